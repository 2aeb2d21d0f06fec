"""Sidelink's picture: the road, and below it the slot in which each car sends."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from d2d_env.render.frame import Frame
from d2d_env.render.picture import draw_title
from d2d_env.tasks.sidelink.task import Sidelink

_ROAD = (0, 0.76, 1, 0.24)
_RESOURCES = (0, 0, 1, 0.7)
"""Left, bottom, width and height, as shares of the given axes."""
_MARKERS = "osD^v"


def draw(task: Sidelink, axes: Axes, frame: Frame) -> None:
    """Two cars on one row of the lower panel cannot hear each other. With the same marker, they also interfere."""
    assert frame.network.layout.tx_position_m is not None
    x_m, y_m = frame.network.layout.tx_position_m.T
    present = np.ones(x_m.size, bool) if frame.network.present is None else frame.network.present
    scale = ScalarMappable(Normalize(0, 1), colormaps["viridis"])
    colours = scale.to_rgba(frame.state["own_ratio"])
    area = float(np.clip(3000 / max(present.sum(), 1), 5, 30))
    axes.set_axis_off()

    road = axes.inset_axes(_ROAD)
    road.scatter(x_m[present], y_m[present], s=area, c=colours[present], linewidths=0)
    road.set_ylabel("y (m)", size=9)
    road.margins(y=0.15)
    road.tick_params(labelsize=8, labelbottom=False)
    draw_title(road, frame.title)

    resources = axes.inset_axes(_RESOURCES, sharex=road)
    resource = frame.state["sent_on"]
    slot, subchannel = np.divmod(resource, task.subchannels)
    for index, marker in enumerate(_MARKERS[: task.subchannels]):
        shown = present & (resource >= 0) & (subchannel == index)
        resources.scatter(x_m[shown], slot[shown], s=area, c=colours[shown], marker=marker, linewidths=0)
        resources.scatter([], [], s=25, c="#777777", marker=marker, linewidths=0, label=f"subchannel {index}")
    listening = present & (resource < 0)
    resources.scatter(x_m[listening], slot[listening], s=area, c="#777777", marker="x", linewidths=1, label="silent")
    resources.set(xlabel="x (m)", ylabel="slot", ylim=(-2, task.slots))
    resources.yaxis.set_major_locator(MaxNLocator(integer=True))
    resources.tick_params(labelsize=8)
    resources.legend(loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.2, ncols=3, fontsize=8)
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.03, 1)))
    bar.set_label(f"cars within {task.range_m:g} m that got its packet", size=9)
    bar.ax.tick_params(labelsize=8)
