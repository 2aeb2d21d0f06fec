"""V2X's picture: the streets, the cars' links, and how much of each payload has arrived."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle
from matplotlib.ticker import MaxNLocator

from d2d_env.base.arrays import Array
from d2d_env.model.layout import Layout
from d2d_env.model.roster import Roster
from d2d_env.render.picture import Frame, draw_names, draw_network, draw_rb_scale, draw_title, rb_colours
from d2d_env.tasks.v2x import V2X
from d2d_env.tasks.v2x.streets import BLOCK_M, ENB_M, LANE_M

_INK, _WAITING, _STREET, _BLOCK = "#222222", "#999999", "#c9ced4", "#f4f6f8"
_MOST_NUMBERS = 24
_PLATE = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
_KEYS: dict[str, dict[str, Any]] = {
    "eNB": {"marker": "^", "color": _INK, "linestyle": ""},
    "car": {"marker": "o", "color": _INK, "markerfacecolor": "white", "linestyle": ""},
    "V2I link": {"color": "tab:blue", "linewidth": 0.8, "linestyle": "--"},
    "V2V link, sending": {"color": "tab:blue", "linewidth": 1.8},
    "V2V link, silent": {"color": _WAITING, "linewidth": 1.8},
    "V2V link, delivered": {"color": _INK, "linewidth": 1.8},
}


def _draw_streets(axes: Axes) -> None:
    (width_m, height_m), kerb_m = BLOCK_M, 2 * LANE_M
    axes.add_patch(Rectangle((0, 0), 3 * width_m, 3 * height_m, color=_STREET, zorder=0))
    for column, row in np.ndindex(3, 3):
        corner = (column * width_m + kerb_m, row * height_m + kerb_m)
        axes.add_patch(Rectangle(corner, width_m - 2 * kerb_m, height_m - 2 * kerb_m, fc=_BLOCK, zorder=0))


def _draw_map(axes: Axes, layout: Layout, rows: Array, colours: Array) -> None:
    """The grid is drawn only under its own eNB: a user's site has other streets."""
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    tx_m, rx_m = layout.tx_position_m, layout.rx_position_m
    if rx_m[layout.is_enb].tolist() == [[ENB_M.real, ENB_M.imag]]:
        _draw_streets(axes)
    ends_m, few = np.stack([tx_m, rx_m[layout.receiver]], axis=1), len(rows) <= _MOST_NUMBERS
    v2i = np.setdiff1d(np.arange(len(tx_m)), rows)
    axes.add_collection(
        LineCollection(list(ends_m[v2i]), colors=colours[v2i], lw=0.8, ls="--", alpha=0.8 if few else 0.3)
    )
    style: dict[str, Any] = {
        "connectionstyle": "arc3,rad=0.25",
        "arrowstyle": "-|>",
        "mutation_scale": 11 if few else 6,
        "zorder": 4,
    }
    for row, link in enumerate(rows):
        axes.add_patch(FancyArrowPatch(*ends_m[link], color=colours[link], lw=1.8 if few else 1, **style))
        if few and not layout.link_names:
            axes.annotate(str(row), tx_m[link], (5, 5), textcoords="offset points", size=8, zorder=7, bbox=_PLATE)
    cars_m, enbs_m = np.concatenate([tx_m, rx_m[~layout.is_enb]]), rx_m[layout.is_enb]
    axes.scatter(cars_m[:, 0], cars_m[:, 1], s=24 if few else 8, c="white", edgecolors=_INK, linewidths=0.8, zorder=3)
    axes.scatter(enbs_m[:, 0], enbs_m[:, 1], s=90, marker="^", color=_INK, edgecolors="white", zorder=5)
    draw_names(axes, layout)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.04)


def draw(task: V2X, axes: Axes, frame: Frame) -> None:
    network, power_w = frame.network, np.asarray(frame.allocation.power_w)
    if network.layout.tx_position_m is None or network.layout.rx_position_m is None:
        draw_network(axes, network, frame.allocation, frame.title)
        return
    rows, arrived = Roster(network).rows, 1 - frame.state["left"] / task.payload
    colours = rb_colours(network.num_rbs)[power_w.argmax(axis=1)]
    colours[~power_w.any(axis=1)], colours[rows[arrived == 1]] = to_rgba(_WAITING), to_rgba(_INK)
    axes.set_axis_off()
    bars, streets = axes.inset_axes((-0.04, 0, 0.22, 1)), axes.inset_axes((0.31, 0, 0.69, 1))
    _draw_map(streets, network.layout, rows, colours)
    draw_rb_scale(streets, network.num_rbs, False)
    bars.barh(np.arange(len(rows)), 100 * arrived, 0.5, color=colours[rows])
    bars.set(xlabel="payload sent (%)", ylabel="V2V link", xlim=(0, 100), ylim=(len(rows) - 0.5, -0.5))
    bars.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for panel in (bars, streets):
        panel.tick_params(labelsize=8)
    handles = [Line2D([], [], label=label, markersize=6, **key) for label, key in _KEYS.items()]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=3, fontsize=8)
    draw_title(axes, frame.title)
