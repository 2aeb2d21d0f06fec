"""V2X's picture: the streets, the cars' links, and how much of each payload has arrived."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Rectangle

from d2d_env.base.arrays import Array
from d2d_env.model.layout import Layout
from d2d_env.model.roster import Roster
from d2d_env.render.picture import Frame, draw_network, draw_rb_scale, draw_title, rb_colours
from d2d_env.tasks.v2x import V2X
from d2d_env.tasks.v2x.streets import BLOCK_M, ENB_M, LANE_M

_INK, _SILENT, _STREET, _BLOCK, _TRACK = "#222222", "#999999", "#c9ced4", "#f4f6f8", "#e3e6ea"
_MOST_LABELS = 16
_LEAST_BAR_ROWS = 10
"""The progress bars keep their spacing down to this many links, so that few links do not fill the panel."""
_PLATE = {"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
_KEYS: dict[str, dict[str, Any]] = {
    "eNB": {"marker": "^", "color": _INK, "linestyle": ""},
    "car": {"marker": "o", "color": _INK, "markerfacecolor": "white", "linestyle": ""},
    "V2I link": {"color": "tab:blue", "linewidth": 0.8, "linestyle": "--"},
    "V2V link, sending": {"color": "tab:blue", "linewidth": 1.8},
    "V2V link, silent": {"color": _SILENT, "linewidth": 1.8},
    "V2V link, delivered": {"color": _INK, "linewidth": 1.8},
}


def _draw_streets(axes: Axes) -> None:
    width_m, height_m = BLOCK_M
    kerb_m = 2 * LANE_M
    axes.add_patch(Rectangle((0, 0), 3 * width_m, 3 * height_m, color=_STREET, zorder=0))
    for column, row in np.ndindex(3, 3):
        corner = (column * width_m + kerb_m, row * height_m + kerb_m)
        axes.add_patch(Rectangle(corner, width_m - 2 * kerb_m, height_m - 2 * kerb_m, fc=_BLOCK, zorder=0))


def _draw_map(axes: Axes, layout: Layout, v2i: Array, v2v: dict[int, str], colours: Array) -> None:
    """`v2v` has each V2V link's label. The grid is drawn only under its own eNB: a user's site has other streets."""
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    enbs_m = layout.rx_position_m[layout.is_enb]
    if enbs_m.tolist() == [[ENB_M.real, ENB_M.imag]]:
        _draw_streets(axes)
    ends_m = np.stack([layout.tx_position_m, layout.rx_position_m[layout.receiver]], axis=1)
    are_few = len(v2v) <= _MOST_LABELS
    axes.add_collection(
        LineCollection(list(ends_m[v2i]), colors=colours[v2i], lw=0.8, ls="--", alpha=0.8 if are_few else 0.3)
    )
    arrow: dict[str, Any] = {
        "connectionstyle": "arc3,rad=0.25",
        "arrowstyle": "-|>",
        "mutation_scale": 11 if are_few else 6,
        "linewidth": 1.8 if are_few else 1,
        "zorder": 4,
    }
    for link, label in v2v.items():
        axes.add_patch(FancyArrowPatch(*ends_m[link], color=colours[link], **arrow))
        if are_few:
            text = axes.annotate(label, ends_m[link, 0], (-6, 6), textcoords="offset points", size=8, bbox=_PLATE)
            text.set(horizontalalignment="right", zorder=7, parse_math=False)
    cars_m = np.concatenate([ends_m[v2i, 0], ends_m[list(v2v)].reshape(-1, 2)])
    size = 24 if are_few else 8
    axes.scatter(cars_m[:, 0], cars_m[:, 1], s=size, c="white", edgecolors=_INK, linewidths=0.8, zorder=3)
    axes.scatter(enbs_m[:, 0], enbs_m[:, 1], s=90, marker="^", color=_INK, edgecolors="white", zorder=5)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.04)
    axes.tick_params(labelsize=8)


def _draw_progress(axes: Axes, labels: list[str], sent: Array, colours: Array) -> None:
    """A thin bar for each V2V link, under its label and the share that it has sent."""
    places = np.arange(len(labels))
    are_few = len(labels) <= _MOST_LABELS
    thickness = 0.1 if are_few else 0.5
    axes.barh(places, 100, thickness, color=_TRACK)
    axes.barh(places, 100 * sent, thickness, color=colours)
    if are_few:
        for place, label, share in zip(places, labels, sent, strict=True):
            words = "delivered" if share == 1 else f"{np.floor(100 * share):.0f}%"
            axes.text(0, place - thickness, f"{label}: {words}", size=8, verticalalignment="bottom", parse_math=False)
    axes.set(xlim=(0, 100), ylim=(max(len(labels), _LEAST_BAR_ROWS) - 0.5, -1.3))
    axes.text(0, 1, "Payload sent, by car", size=9, verticalalignment="top", transform=axes.transAxes)
    axes.set_axis_off()


def draw(task: V2X, axes: Axes, frame: Frame) -> None:
    network = frame.network
    layout = frame.network.layout
    if layout.tx_position_m is None or layout.rx_position_m is None:
        draw_network(axes, network, frame.allocation, frame.title)
        return
    is_there = np.ones(network.num_links, bool) if network.present is None else network.present
    link_of_row = Roster(network).rows
    rows = np.flatnonzero(is_there[link_of_row])
    links = link_of_row[rows]
    sent = 1 - frame.state["left"][rows] / task.payload
    labels = [
        f"{layout.link_names[link]:.12}" if layout.link_names else str(row)
        for row, link in zip(rows, links, strict=True)
    ]

    power_w = np.asarray(frame.allocation.power_w)
    colours = rb_colours(network.num_rbs)[power_w.argmax(axis=1)]
    colours[~power_w.any(axis=1)] = to_rgba(_SILENT)
    colours[links[sent == 1]] = to_rgba(_INK)

    axes.set_axis_off()
    _draw_progress(axes.inset_axes((-0.1, 0, 0.27, 1)), labels, sent, colours[links])
    streets = axes.inset_axes((0.31, 0, 0.69, 1))
    v2i = np.flatnonzero(is_there & network.is_fixed)
    _draw_map(streets, layout, v2i, dict(zip(links.tolist(), labels, strict=True)), colours)
    draw_rb_scale(streets, network.num_rbs, False)
    handles = [Line2D([], [], label=label, markersize=6, **key) for label, key in _KEYS.items()]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=3, fontsize=8)
    draw_title(axes, frame.title)
