import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_env import Allocation, Network
from d2d_env.render.picture import Viewer, draw_network
from d2d_env.tasks.overlay import Overlay

BAD_MATH = r"$\nope{$"


@pytest.fixture
def network(tmp_path):
    rows = f"enb,0,0,e\ncellular,50,0,{BAD_MATH}\n" + "".join(f"tx,{x},90,\nrx,{x},99,\n" for x in (0, 100, 200))
    (tmp_path / "p.csv").write_text("type,x,y,name\n" + rows)
    return d2d_env.load_network(tmp_path / "p.csv", "Multicell-v0", num_rbs=3)


def drawn(network, allocation):
    axes = Figure().subplots()
    draw_network(axes, network, allocation)
    return axes, [text.get_text() for text in axes.get_legend().get_texts()]


def test_links_show_their_rb_their_mode_and_missed_targets(network):
    power_w = np.array([[1, 0, 0], [0, 0.1, 0], [1e-20, 0, 0], [0, 0, 0]])
    axes, legend = drawn(network, Allocation(power_w, np.array([0, 0, 2, 3])))
    assert legend == ["eNB", "cellular user", "D2D transmitter", "D2D via eNB", "silent", "target missed"]
    colours = {
        tuple(segment.ravel()): tuple(colour[:3])
        for lines in axes.collections
        if isinstance(lines, LineCollection)
        for segment, colour in zip(lines.get_segments(), lines.get_colors(), strict=True)
    }
    assert colours[50, 0, 0, 0] == colours[100, 90, 100, 99] != colours[0, 90, 0, 0]
    assert colours[200, 90, 200, 99] == (0.8, 0.8, 0.8)
    assert axes.collections[-1].get_offsets().tolist() == [[100, 90]]


def test_a_network_without_positions_is_a_grid_of_links_and_rbs():
    axes, legend = drawn(Network.from_gains(np.ones((3, 3, 2))), Allocation(np.array([[0.25, 0.75], [0, 0], [0, 1]])))
    assert legend == ["D2D transmitter", "silent"]
    (markers,) = (each for each in axes.collections if len(each.get_offsets()) == 3)
    assert markers.get_offsets().tolist() == [[0, 0], [1, 0], [1, 2]]
    np.testing.assert_allclose(markers.get_sizes() / markers.get_sizes().max(), [0.25, 0.75, 1])


def test_names_and_titles_are_not_read_as_mathematics(network):
    silence = Allocation(np.zeros((4, 3)))
    assert BAD_MATH in [text.get_text() for text in drawn(network, silence)[0].texts]
    assert Viewer("rgb_array", 8).show(network, silence, BAD_MATH).std() > 0


@pytest.mark.parametrize("name", ["iadrmpic:" + "step=0.1," * 9 + "slack_db=1", "W" * 500])
def test_a_long_title_keeps_both_ends_inside_the_picture(network, name):
    viewer = Viewer("rgb_array", 8)
    viewer.show(network, Allocation(np.zeros((4, 3))), f"{name}\nstep 3")
    title = viewer._figure.axes[0].title
    assert title.get_text().startswith(name[:15])
    assert title.get_text().endswith(f"{name[-8:]}\nstep 3")
    assert 0 < title.get_window_extent().x0 < title.get_window_extent().x1 < 640


@pytest.mark.slow
@pytest.mark.parametrize("task", BASE_TASKS)
def test_frames_follow_the_allocation(task):
    env = d2d_env.parallel_env(task, render_mode="rgb_array", **sized(task, {"num_cells": 1, "d2d_per_cell": 3}))
    env.reset(seed=0)
    first = env.render()
    env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})
    second = env.render()
    assert (first.shape, first.dtype, second.shape) == ((640, 640, 3), np.uint8, (640, 640, 3))
    assert (first[60:] != second[60:]).any()


def test_a_task_draws_its_own_picture_from_its_state(monkeypatch):
    class Counting(Overlay):
        metric_names = {"count": "steps counted"}  # noqa: RUF012

        def start_state(self, batch, streams):
            return {"count": np.zeros(len(batch))}

        def advance_state(self, measured, streams):
            measured.state["count"] += 1

        def episode_metrics(self, state):
            return state

    frames = []
    monkeypatch.setitem(
        sys.modules, "own_picture", SimpleNamespace(draw=lambda task, axes, frame: frames.append(frame))
    )
    Counting.picture = "own_picture:draw"
    env = d2d_env.parallel_env(Counting(), render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(2):
        env.step({agent: np.ones((1, 8)) for agent in env.agents})
        env.render()
    assert [frame.state["count"] for frame in frames] == [1, 2]
    assert frames[1].title.endswith("\nsteps counted: 2")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_the_human_mode_keeps_one_window_until_it_is_closed(network):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before, viewer = len(pyplot.get_fignums()), Viewer("human", 1000)
    assert [viewer.show(network, Allocation(np.ones((4, 3)))) for _ in range(2)] == [None, None]
    assert len(pyplot.get_fignums()) == before + 1
    viewer.close()
    assert len(pyplot.get_fignums()) == before


@pytest.mark.slow
def test_heavy_libraries_load_only_when_needed():
    script = """
import sys, d2d_env
assert not {"matplotlib", "scipy.io"} & set(sys.modules)
env = d2d_env.parallel_env(render_mode="rgb_array")
env.reset(seed=0)
env.render()
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
