"""Drawing a network and its allocation."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, RegularPolygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from d2d_env.base.arrays import Array
from d2d_env.model.layout import Layout
from d2d_env.model.network import Allocation, Network
from d2d_env.options import import_object
from d2d_env.render.frame import Frame

_INK, _GREY, _FAINT = "#222222", "#777777", "#cccccc"
_MOST_NAMES = 30
_LONGEST_NAME = 16
_MOST_PIES = 400
_TITLE_PT = 11
_TITLE_SHARE = 0.85
_LINE_SHARE = 0.03
_SIZE_IN = (6.4, 6.4)
_DPI = 100
_BOX = (0.13, 0.18, 0.74, 0.75)
_KEYS: dict[str, dict[str, Any]] = {
    "eNB": {"marker": "^", "color": _INK, "linestyle": ""},
    "cellular user": {"marker": "s", "color": _GREY, "linewidth": 0.7},
    "D2D transmitter": {"marker": "o", "color": _GREY, "linewidth": 1.6},
    "D2D via eNB": {"marker": "D", "color": _GREY, "linestyle": "--"},
    "silent": {"marker": "o", "color": _FAINT, "markerfacecolor": "white"},
    "target missed": {"marker": "x", "color": _INK, "linestyle": ""},
}


def rb_colours(num_rbs: int) -> Array:
    """[rb, 4]. Grey is kept for silence."""
    paired = colormaps["tab20"](np.arange(20))
    distinct = np.delete(np.concatenate([paired[::2], paired[1::2]]), [7, 17], axis=0)
    return distinct[:num_rbs] if num_rbs <= len(distinct) else colormaps["turbo"](np.linspace(0.05, 0.95, num_rbs))


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "\u2026"


def fitted(text: str, width_in: float, size_pt: float) -> str:
    """One line of text, less as much of its middle as is too wide. The start, which names a policy, keeps the most."""
    font = FontProperties(size=size_pt)
    kept = min(len(text), 200)
    shown = text
    while kept > 3:
        shown = text if kept == len(text) else f"{text[: kept - kept // 3]}\u2026{text[-(kept // 3) :]}"
        excess = text_to_path.get_text_width_height_descent(shown, font, ismath=False)[0] / (72 * width_in)
        if excess <= 1:
            break
        kept = min(kept - 1, max(int(kept / excess), 4))
    return shown


def _scatter(axes: Axes, position_m: Array, **style: Any) -> PathCollection:
    return axes.scatter(position_m[:, 0], position_m[:, 1], **style)


def _draw_cells(axes: Axes, layout: Layout) -> None:
    assert layout.rx_position_m is not None
    style: dict[str, Any] = {"facecolor": "#f4f6f8", "edgecolor": "#b8c0c8", "linewidth": 0.8, "zorder": 0}
    cells = () if layout.cell_radius_m is None else np.c_[layout.rx_position_m, layout.cell_radius_m][layout.is_enb]
    for x_m, y_m, radius_m in cells:
        if layout.hexagonal:
            axes.add_patch(RegularPolygon((x_m, y_m), 6, radius=radius_m, orientation=np.pi / 6, **style))
        else:
            axes.add_patch(Circle((x_m, y_m), radius_m, **style))
    _scatter(axes, layout.rx_position_m[layout.is_enb], s=80, marker="^", color=_INK, edgecolors="white", zorder=5)


def _draw_pies(axes: Axes, position_m: Array, power_w: Array, colours: Array, area: float) -> None:
    """One pie per row, whose slices are the shares of its power on the RBs."""
    ends = 360 * power_w.cumsum(axis=1) / power_w.sum(axis=1, keepdims=True)
    starts = np.pad(ends[:, :-1], ((0, 0), (1, 0)))
    rows, rbs = np.nonzero(ends - starts > 1)
    pies = _scatter(axes, position_m[rows], s=area, c=colours[rbs], linewidths=0, zorder=4)
    pies.set_paths([Path.wedge(*angles) for angles in zip(starts[rows, rbs], ends[rows, rbs], strict=True)])


def draw_names(axes: Axes, layout: Layout) -> None:
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    named = list(zip(layout.link_names or (), layout.tx_position_m, strict=False))
    enbs = zip(layout.receiver_names or (), layout.rx_position_m, layout.is_enb, strict=False)
    named += [(name, position_m) for name, position_m, is_enb in enbs if is_enb]
    for name, position_m in named if len(named) <= _MOST_NAMES else ():
        axes.annotate(
            _short(name), position_m, (0, 7), textcoords="offset points", ha="center", size=7, parse_math=False
        ).set_zorder(7)


def _draw_map(axes: Axes, layout: Layout, power_w: Array, receiver: Array, kinds: dict[str, Array]) -> None:
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    tx_m = layout.tx_position_m
    rx_m = layout.rx_position_m
    palette = rb_colours(power_w.shape[1])
    colours = palette[power_w.argmax(axis=1)]
    segments = np.stack([tx_m, rx_m[receiver]], axis=1)
    area = float(np.clip(2400 / len(tx_m), 6, 40))
    _draw_cells(axes, layout)
    spread = (np.count_nonzero(power_w, axis=1) > 1) & (len(tx_m) <= _MOST_PIES)
    for kind, opacity in (("cellular user", 0.6), ("D2D via eNB", 0.9), ("D2D transmitter", 1.0)):
        links, key = kinds[kind], _KEYS[kind]
        style = {"linewidths": key.get("linewidth", 1.0), "linestyles": key.get("linestyle", "-"), "alpha": opacity}
        if links.any():
            axes.add_collection(LineCollection(list(segments[links]), colors=colours[links], **style))
        dots = links & ~spread
        _scatter(axes, tx_m[dots], s=0.8 * area, c=colours[dots], marker=key["marker"], linewidths=0, zorder=3)
    if spread.any():
        _draw_pies(axes, tx_m[spread], power_w[spread], palette, area)
    silent = kinds["silent"]
    axes.add_collection(LineCollection(list(segments[silent]), colors=_FAINT, linewidths=0.6, zorder=1))
    for marker, links in (("s", silent & layout.is_cellular), ("o", silent & ~layout.is_cellular)):
        _scatter(axes, tx_m[links], s=0.6 * area, marker=marker, c="white", edgecolors=_FAINT, zorder=2)
    _scatter(axes, rx_m[~layout.is_enb], s=area / 7, c=_GREY, linewidths=0, zorder=3)
    _scatter(axes, tx_m[kinds["target missed"]], s=1.1 * area, marker="x", c=_INK, linewidths=0.9, zorder=6)
    draw_names(axes, layout)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08 if layout.link_names else 0.04)


def _draw_grid(axes: Axes, network: Network, power_w: Array, kinds: dict[str, Array]) -> None:
    """Links against RBs, with a marker's area growing with the share of the budget."""
    num_links, num_rbs = power_w.shape
    palette = rb_colours(num_rbs)
    area = float(np.clip((250 / max(num_links, num_rbs + 1)) ** 2, 4, 300))
    for kind in ("cellular user", "D2D via eNB", "D2D transmitter"):
        links, rbs = np.nonzero(power_w * kinds[kind][:, None])
        share = np.clip(power_w[links, rbs] / network.max_power_w[links], 0.05, 1)
        axes.scatter(rbs, links, s=area * share, c=palette[rbs], marker=_KEYS[kind]["marker"], linewidths=0)
    axes.hlines(np.flatnonzero(kinds["silent"]), -0.5, num_rbs - 0.5, colors=_FAINT, linewidths=0.8)
    missed = np.flatnonzero(kinds["target missed"])
    axes.scatter(power_w.argmax(axis=1)[missed], missed, s=max(area / 3, 12), marker="x", c=_INK, linewidths=0.9)
    axes.set(xlabel="RB (marker area: share of the power budget)", ylabel="link")
    axes.set(xlim=(-0.5, num_rbs - 0.5), ylim=(num_links - 0.5, -0.5))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if network.layout.link_names and num_links <= _MOST_NAMES:
        axes.set_yticks(range(num_links), [_short(name) for name in network.layout.link_names], parse_math=False)


def draw_rb_scale(axes: Axes, num_rbs: int, spread: bool) -> None:
    scale = ScalarMappable(Normalize(-0.5, num_rbs - 0.5), ListedColormap(rb_colours(num_rbs)))
    ticks = MaxNLocator(16, integer=True, min_n_ticks=1)
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.03, 1)), ticks=ticks)
    bar.set_label("RB (pies: shares of a link's power)" if spread else "RB", size=9)
    bar.ax.tick_params(labelsize=8, length=0)


def draw_network(axes: Axes, network: Network, allocation: Allocation, title: str = "") -> None:
    """A map of the links, coloured by RB. A network without positions is drawn as a grid of links against RBs."""
    layout = network.layout
    power_w = np.asarray(allocation.power_w)
    receiver = network.receiver if allocation.receiver is None else np.asarray(allocation.receiver)
    missed = (network.target_sinr > 0) & ~network.satisfied(power_w, receiver)
    sending = power_w.any(axis=1)
    to_enb = layout.is_enb[receiver]
    kinds: dict[str, Any] = {
        "cellular user": sending & layout.is_cellular,
        "D2D transmitter": sending & ~to_enb,
        "D2D via eNB": sending & to_enb & ~layout.is_cellular,
        "silent": ~sending,
        "target missed": sending & missed,
    }
    shown = [kind for kind, links in kinds.items() if links.any()]
    keys = dict(_KEYS)
    if layout.tx_position_m is None or layout.rx_position_m is None:
        _draw_grid(axes, network, power_w, kinds)
        keys = {kind: key | {"linestyle": ""} for kind, key in keys.items()} | {"silent": {"color": _FAINT}}
    else:
        _draw_map(axes, layout, power_w, receiver, kinds)
        draw_rb_scale(axes, network.num_rbs, bool((np.count_nonzero(power_w, axis=1) > 1).any()))
        shown = ["eNB", *shown] if layout.is_enb.any() else shown
    handles = [Line2D([], [], label=kind, markersize=6, **keys[kind]) for kind in shown]
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=3, fontsize=8)
    draw_title(axes, title)
    axes.tick_params(labelsize=8)


def draw_title(axes: Axes, title: str) -> None:
    width_in = _TITLE_SHARE * axes.figure.bbox.width / axes.figure.dpi
    lines = [fitted(line, width_in, _TITLE_PT) for line in title.split("\n")]
    axes.set_title("\n".join(lines), size=_TITLE_PT, parse_math=False)


def draw_frame(axes: Axes, frame: Frame) -> None:
    """The task's own picture if it has one, and otherwise the map."""
    if frame.task is None or frame.task.picture is None:
        draw_network(axes, frame.network, frame.allocation, frame.title)
    else:
        import_object(frame.task.picture)(frame.task, axes, frame)


class Viewer:
    """Draws frames: as arrays for "rgb_array", which needs no display, or in a window for "human"."""

    def __init__(self, mode: str, fps: float) -> None:
        self.mode, self.fps = mode, fps
        self._figure: Figure | None = None

    def _new_figure(self) -> Figure:
        if self.mode != "human":
            return FigureCanvasAgg(Figure(_SIZE_IN, _DPI)).figure
        from matplotlib import pyplot  # It picks a window system, which arrays do not need.

        figure = pyplot.figure(figsize=_SIZE_IN, dpi=_DPI)
        figure.show()
        return figure

    def show(self, *parts: Any) -> Array | None:
        """Draw the parts of a `Frame`. Returns [height, width, 3] uint8, or None in a window."""
        if self._figure is None:
            self._figure = self._new_figure()
        frame, (left, bottom, width, height) = Frame(*parts), _BOX
        height -= _LINE_SHARE * max(frame.title.count("\n") - 1, 0)
        self._figure.clear()
        draw_frame(self._figure.add_axes((left, bottom, width, height)), frame)
        canvas: Any = self._figure.canvas
        if self.mode == "human":
            canvas.draw_idle()
            canvas.start_event_loop(1 / self.fps)
            return None
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._figure is not None and self.mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None
