"""LinkScheduling's picture: which links are on, and what each gets."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from d2d_env.base.arrays import Array
from d2d_env.render.frame import Frame
from d2d_env.render.picture import draw_names, draw_title
from d2d_env.tasks.link_scheduling import LinkScheduling

_GREY, _FAINT = "#777777", "#bbbbbb"
_POWER_DECADES = 4


def _draw_links(axes: Axes, frame: Frame, colours: Array, coloured: Array) -> None:
    """A transmitter's area shrinks with its power in dB."""
    layout = frame.network.layout
    share = frame.allocation.power_w[:, 0] / frame.network.max_power_w
    assert layout.tx_position_m is not None
    assert layout.rx_position_m is not None
    tx_m = layout.tx_position_m
    rx_m = layout.rx_position_m[layout.receiver]
    on = share > 0
    area = float(np.clip(3000 / len(on), 10, 50))
    edges = np.where(coloured[:, None], colours, [0.73, 0.73, 0.73, 1])
    widths = np.where(on, 2.0, 0.7) * min(area / 30, 1) ** 0.5
    axes.add_collection(LineCollection(list(np.stack([tx_m, rx_m], axis=1)), colors=edges, linewidths=widths))
    axes.scatter(
        tx_m[~on, 0], tx_m[~on, 1], s=area / 2, c="white", edgecolors=list(edges[~on]), linewidths=0.8, zorder=2
    )
    loudness = np.maximum(1 + np.log10(share[on]) / _POWER_DECADES, 0.15)
    axes.scatter(tx_m[on, 0], tx_m[on, 1], s=area * loudness, c=colours[on], linewidths=0, zorder=4)
    axes.scatter(rx_m[:, 0], rx_m[:, 1], s=area / 6, c=np.where(on, _GREY, _FAINT), marker="s", linewidths=0, zorder=3)
    draw_names(axes, layout)
    keys = [
        Line2D([], [], label="on", marker="o", color=_GREY, linewidth=2),
        Line2D([], [], label="off", marker="o", color=_FAINT, markerfacecolor="white", markersize=5, linewidth=0.7),
        Line2D([], [], label="receiver", marker="s", color=_GREY, markersize=3, linestyle=""),
    ]
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=3, fontsize=8)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")


def draw(task: LinkScheduling, axes: Axes, frame: Frame) -> None:
    """A map or, without positions, a bar per link. The colour scale is the same for every schedule of one network."""
    network = frame.network
    power_w = frame.allocation.power_w
    rate_mbps = task.rate_mbps(network.sinr(power_w)[:, 0])
    label = "rate (Mbit/s)"
    own_w = network.mean_gain[network.paths_to(network.receiver)] * network.max_power_w
    top_mbps = 0.6 * float(task.rate_mbps((own_w / network.noise_w[network.receiver, 0]).max()))
    if task.fairness:
        rate_mbps = frame.state["average_mbps"]
        label = "average rate so far (Mbit/s)"
        top_mbps = top_mbps / 4
    scale = ScalarMappable(Normalize(0, max(top_mbps, 1e-9)), colormaps["viridis"])
    if network.layout.tx_position_m is None or network.layout.rx_position_m is None:
        axes.bar(np.arange(network.num_links), rate_mbps, color=scale.to_rgba(rate_mbps))
        axes.set(xlabel="link", ylabel=label, ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        _draw_links(axes, frame, scale.to_rgba(rate_mbps), (power_w[:, 0] > 0) | task.fairness)
        bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.03, 1)), extend="max")
        bar.set_label(label, size=9)
        bar.ax.tick_params(labelsize=8)
    draw_title(axes, frame.title)
    axes.tick_params(labelsize=8)
