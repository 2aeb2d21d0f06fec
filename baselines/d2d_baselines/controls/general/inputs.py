"""What `linear-rule` reads: a link's own observations, and what it remembers of them.

Steps form a cycle of `period` slots. A link reads the interference, the price and its own power as they were in the
same slot of the last cycle, because the same links are likely to send again. With a period of 1, that is the last step.
"""

from typing import Any

import numpy as np

from d2d_baselines.stepwise import Seen
from d2d_env.base.arrays import Array
from d2d_env.features import BOUND, FEATURES
from d2d_env.model.rate import LN2
from d2d_env.views.decoder import Decoder

NEPERS_PER_DB = np.float32(np.log(10) / 10)
_VIA_ENB = {"gain": "enb_gain", "interference": "enb_interference", "busy": "enb_busy"}
"""The features that take the place of the standard ones when a pair sends to its eNB."""
_LEAST_TIME = 0.01
_LEAST_NATS = np.float32(0.3)
_SILENT_DB = -150


def linear(db: Any) -> Array:
    return np.exp(db * NEPERS_PER_DB, dtype=np.float32)


def is_cellular(seen: Seen) -> Array:
    """[row, 1] bool"""
    return seen.is_enb.repeat(np.diff(seen.starts))[:, None]


def chooses_modes(seen: Seen) -> bool:
    """Whether pairs may send to their eNB, and observe what that would give."""
    return "via_enb" in seen and seen.width > seen.rows.shape[2]


def _options(seen: Seen) -> Decoder:
    """Return the observations of each link's options. They are its RBs or, with two modes, the RBs in each mode."""
    if "via_enb" not in seen:
        return seen
    direct, relayed = (Decoder(seen.rows.copy(), seen.features) for _ in range(2))
    for name, replacement in _VIA_ENB.items():
        relayed[name][:] = seen[replacement]
    via_enb = seen["via_enb"] > 0
    if not chooses_modes(seen):
        return Decoder(np.where(via_enb[..., None], relayed.rows, direct.rows), seen.features)
    direct["power"][via_enb] = relayed["power"][~via_enb] = -BOUND
    direct["via_enb"][:], relayed["via_enb"][:] = 0, 1
    relayed["limit"][is_cellular(seen) | (seen["enb_busy"] > 0)] = -BOUND
    return Decoder(np.concatenate([direct.rows, relayed.rows], axis=2), seen.features)


class Reader:
    """Turns each step's observations into named inputs, which broadcast to `[network, row, option]`."""

    def __init__(self, period: int, recall: Any) -> None:
        self._period = period
        self._recall = recall
        self._step = 0

    def _begin(self, seen: Seen, now: Decoder) -> None:
        self._opening = Decoder(now.rows, now.features)
        zeros = np.zeros(now.rows.shape[:3], np.float32)
        self._slots = [
            {"interference": zeros, "price": zeros, "power": zeros - np.inf, "fresh": zeros + 1}
        ] * self._period
        self._features = [name for name in seen.features[len(FEATURES) :] if name not in _VIA_ENB.values()]

    def _remember(self, now: Decoder, sounding: bool) -> None:
        """Store the last step's measurements. Where the link heard no one, the share `recall` of the old ones stays."""
        slot = (self._step - 1) % self._period
        old = self._slots[slot]
        interference_db = np.maximum(now.db("interference"), 0)  # A residual policy may shift it below the noise.
        # Without sounding the price is a guess, since whoever is heard also hears.
        price = np.float32(LN2) * linear(now.db("price")) if sounding else 1 - linear(-interference_db)
        was_quiet = ~now.sending & (interference_db == 0)
        kept = was_quiet * np.float32(self._recall)
        self._slots[slot] = {
            "interference": interference_db + kept * old["interference"],
            "price": price + kept * old["price"],
            "power": np.where(now.sending, now.db("power"), np.float32(-np.inf)),
            "fresh": old["fresh"] * was_quiet,
        }

    def _turns(self, shape: tuple[int, ...]) -> Array:
        """[row, option] bool: a round robin that gives each link one option in each cycle."""
        _, rows, options = shape
        places = self._step % self._period * options + np.arange(options)
        return np.arange(rows)[:, None] % (self._period * options) == places

    def read(self, seen: Seen) -> dict[str, Any]:
        """Call once in each step. docs/controls.md lists the inputs."""
        now = _options(seen)
        if self._step:
            self._remember(now, seen.task.sounding)
        else:
            self._begin(seen, now)
        then = self._slots[self._step % self._period]
        limit_db = now.db("limit")
        sinr_db = now.db("gain") - then["interference"] + limit_db
        turn = self._turns(sinr_db.shape)
        held = np.isfinite(then["power"])
        time = np.float32(seen.time)
        last_nats = np.log(1 + linear(sinr_db - limit_db + np.maximum(then["power"], _SILENT_DB)))
        inputs = {
            "sinr": sinr_db,
            "gap": sinr_db - sinr_db.max(axis=2, keepdims=True),
            "interference": then["interference"],
            "limit": limit_db,
            "target": now.db("target"),
            "price": then["price"],
            "last_power": then["power"],
            "achieved": np.log(_LEAST_NATS + last_nats.sum(axis=2, keepdims=True)),
            "cellular": is_cellular(seen),
            "time": time,
            "held": held,
            "held_late": held * time,
            "turn": turn,
            "first_cycle": self._step < self._period,
            "fresh": then["fresh"],
            "waiting": then["fresh"] * ~turn,
        }
        for name in self._features:
            inputs[f"feature.{name}"] = now[name]
            inputs[f"drift.{name}"] = (now[name] - self._opening[name]) / max(time, np.float32(_LEAST_TIME))
        self._step += 1
        return inputs
