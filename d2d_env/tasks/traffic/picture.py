"""Traffic's picture: the map, and below it every link's queue."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from d2d_env.render.picture import Frame, draw_network
from d2d_env.tasks.traffic import Traffic

_MAP = (0, 0.32, 1, 0.68)
_QUEUES = (0, -0.15, 1, 0.19)
"""Left, bottom, width and height, as shares of the given axes."""
_LEAST_HEIGHT = 10


def _draw_queues(axes: Axes, task: Traffic, frame: Frame) -> None:
    """One bar per link, cellular users first. The oldest packets are at the bottom."""
    is_cellular = frame.state["cellular"]
    step_ms = 1e3 * task.step_s
    waiting = frame.state["waiting"][np.argsort(~is_cellular, kind="stable"), ::-1]
    scale = ScalarMappable(Normalize(0, task.deadline_steps * step_ms), colormaps["viridis"])
    links, steps_left = np.nonzero(waiting)
    counts = waiting[links, steps_left]
    tops = waiting.cumsum(axis=1)[links, steps_left]
    axes.bar(links, counts, 0.8, tops - counts, color=scale.to_rgba((steps_left + 0.5) * step_ms), linewidth=0)
    cellular = int(is_cellular.sum())
    total = len(waiting)
    groups = [("cellular users", 0, cellular), ("D2D pairs", cellular, total)]
    shown = {(first + stop - 1) / 2: name for name, first, stop in groups if stop > first}
    axes.axvline(cellular - 0.5, color="#777777", linewidth=0.8)
    axes.set_xticks(list(shown), list(shown.values()))
    axes.set(xlim=(-0.5, total - 0.5), ylim=(0, max(tops.max(initial=0), _LEAST_HEIGHT)))
    axes.set_ylabel("packets waiting", size=9)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.tick_params(labelsize=8)
    axes.tick_params(axis="x", length=0)
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.03, 1)), ticks=MaxNLocator(2))
    bar.set_label("time left (ms)", size=9)
    bar.ax.tick_params(labelsize=8, length=0)


def draw(task: Traffic, axes: Axes, frame: Frame) -> None:
    axes.set_axis_off()
    draw_network(axes.inset_axes(_MAP), frame.network, frame.allocation, frame.title)
    _draw_queues(axes.inset_axes(_QUEUES), task, frame)
