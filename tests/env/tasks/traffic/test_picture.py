import numpy as np
from matplotlib.figure import Figure

import d2d_env
from d2d_env.render.picture import Frame, draw_frame


def test_the_bars_are_the_queues():
    env = d2d_env.parallel_env("Traffic-v0", num_cells=1)
    env.reset(seed=0)
    for _ in range(4):
        env.step({agent: -np.ones(env.action_space(agent).shape) for agent in env.agents})
    axes = Figure().add_subplot()
    draw_frame(axes, Frame.of(env.simulator))
    heights = np.zeros(16)
    for bar in axes.child_axes[1].patches:
        link = round(bar.get_center()[0])
        heights[link] = max(heights[link], bar.get_y() + bar.get_height())
    assert heights.any()
    np.testing.assert_array_equal(heights, env.simulator.task_state["queued"][0])
