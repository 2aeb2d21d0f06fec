"""The records that the simulator hands to its kernels. B is the batch; a *row* is a link that an agent owns."""

from typing import NamedTuple

from d2d_env.base.arrays import Array
from d2d_env.base.jit import inlined


class Rules(NamedTuple):
    """What is legal, and how to read a request."""

    orthogonal: bool
    one_rb_each: bool
    may_be_silent: bool
    enforce_limits: bool
    agents_set_power: bool
    choose_mode: bool
    force_cellular: bool


class Tables(NamedTuple):
    """The networks of a batch, stacked and read-only. Fields mean what they mean in `Network`.

    Index `noise_w`, `mask_w` and `limit_w` with `place_in`: if all networks share one, it is stored once.
    """

    gain: Array
    noise_w: Array
    max_power_w: Array
    mask_w: Array
    limit_w: Array
    weight: Array
    quota: Array
    serving_enb: Array
    log_span: Array
    """[B, link]: ln(most power / least power) on the action scale."""
    steady_features: Array
    """[B, 3, row, rb or 1] float32: the gain, limit and target features."""
    rows: Array
    """[row]: each row's link."""
    row_of_link: Array
    """[link]: the inverse; -1 for a link that no agent owns."""
    home: Array
    """[link]: each link's own receiver."""


class State(NamedTuple):
    """What a step changes in place."""

    asked_w: Array
    """[B, link, rb]: powers before the eNBs' limits. It is `power_w` itself where no limit is enforced."""
    power_w: Array
    """[B, link, rb]"""
    receiver: Array
    """[B, link]"""
    rule_power_w: Array
    """[B, link, 2]: the power rule's value towards the link's own receiver, and towards its eNB."""
    interference_w: Array
    """[B, receiver, rb]"""


class Scratch(NamedTuple):
    """One thread's working space."""

    taken: Array
    """[receiver, rb] bool"""
    refused: Array
    """[row] int64: how many of the row's first choices were taken."""
    ranks: Array
    """[row, rb (+ mode)] int32: integers in the same order as the request's wishes."""
    earlier: Array
    """[link x rb + rb] int64: for each entry the one before it on its RB, then for each RB its latest; -1 for none."""
    price: Array
    """[link, rb]"""
    busy: Array
    """[receiver x rb] float32"""
    features: Array
    """[(2 x link + receiver) x rb] float32: prices, powers and interference on their way into observations."""


@inlined
def place_in(table: Array, b: int) -> int:
    """Network `b`'s index in a table that may be shared."""
    return b if len(table) > 1 else 0
