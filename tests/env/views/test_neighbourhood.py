import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from built_in import BASE_TASKS, sized
from d2d_env.views.neighbourhood import Neighbourhood

SMALL = {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 3}


def started(task="Traffic-v0", **options):
    env = d2d_env.batched_env(task, 2, **sized(task, SMALL | options))
    env.reset(seed=0)
    return env


def step(env):
    shape = (*env.simulator.spans.shape, env.simulator.actions.width)
    env.step(env.split(np.random.default_rng(env.simulator.time).uniform(-1, 1, shape)))


@pytest.mark.parametrize("task", BASE_TASKS)
def test_the_edges_are_the_first_of_the_graph_that_join_different_agents(task):
    env = started(task, measurement_error_db=2)
    neighbourhood, roster = Neighbourhood(env, 3), env.simulator.roster
    num_links = env.simulator.num_links
    for _ in range(1 + env.task.moves):
        step(env)
        edges, graph = neighbourhood.measure(), env.graph(None)
    sources = graph.edge_index[0].reshape(2, num_links, -1) % num_links
    gains = graph.edges.reshape(*sources.shape, -1, 3)[..., 0]
    for network, row in np.ndindex(edges.source.shape[:2]):
        link = roster.rows[row]
        source = sources[network, link]
        talks = np.isin(source, roster.rows) & (roster.home[source] != roster.home[link])
        np.testing.assert_array_equal(roster.rows[edges.source[network, row]], source[talks][:3])
        in_units = np.clip(np.log10(edges.gain[network, row]) / 5, -3, 3)
        np.testing.assert_allclose(in_units, gains[network, link, talks][:3], atol=1e-5)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.integers(0, 12), st.sampled_from([(), (3,), (3, 2)]), st.integers(0, 1000))
def test_numpy_and_torch_deliver_along_each_edge_and_the_gradient_of_a_reply_is_a_tell(count, shape, seed):
    edges, rng = Neighbourhood(started(), count).measure(), np.random.default_rng(seed)
    values = rng.standard_normal((2, 10, *shape), np.float32)
    answers = rng.standard_normal((*edges.source.shape, *shape), np.float32)
    heard, total = np.zeros_like(answers), np.zeros_like(values)
    for (network, row, k), other in np.ndenumerate(edges.source):
        heard[network, row, k] = values[network, other]
        total[network, other] += answers[network, row, k]
    for convert in (np.array, torch.tensor):
        np.testing.assert_array_equal(edges.tell(convert(values)), heard)
        np.testing.assert_allclose(edges.reply(convert(answers)), total, atol=1e-5)
    leaf = torch.tensor(answers, requires_grad=True)
    edges.reply(leaf).backward(torch.tensor(values))
    np.testing.assert_array_equal(leaf.grad, heard)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("convert", [np.array, torch.tensor])
def test_a_link_that_is_away_neither_sends_nor_hears(tmp_path, convert):
    """The third pair is there in the second episode, but not in the first."""
    rows = [f"{time},{pair},{99 * pair},0,{99 * pair},20" for time in range(3) for pair in range(3 if time else 2)]
    (tmp_path / "pairs.csv").write_text("\n".join(["time,pair,tx_x,tx_y,rx_x,rx_y", *rows]))
    env = d2d_env.batched_env("Mobility-v0", 2, network=tmp_path / "pairs.csv")
    env.reset(seed=0)
    edges = Neighbourhood(env).measure()
    assert edges.tell(convert([[1.0, 10, 100]] * 2)).sum(axis=2).tolist() == [[10, 1, 0], [110, 101, 11]]
    assert edges.reply(convert(np.ones((2, 3, 2)))).tolist() == [[1, 1, 0], [2, 2, 2]]
    assert edges.gain.any(axis=3).sum(axis=2).tolist() == [[1, 1, 0], [2, 2, 2]]


def test_a_message_is_one_number_per_rb_on_one_edge_between_agents():
    env = started()
    neighbourhood = Neighbourhood(env, 100)
    edges = neighbourhood.measure()
    assert edges.num_edges == 4 * 8 + 6 * 9  # Cellular users do not talk to their own eNB's.
    assert not edges.gain[:, ~edges.real].any()
    edges.tell(np.zeros((2, 10)))
    edges.tell(torch.zeros(2, 10, 3))
    edges.reply(np.zeros((2, 10, 9, 7)))
    assert neighbourhood.meter.messages == (1 + 1 + 3) * 86
    env.reset()
    assert not neighbourhood.meter.used
    assert not np.array_equal(neighbourhood.measure().gain, edges.gain)


@pytest.mark.parametrize(
    ("options", "measurements"), [({}, 1), ({"measurement_error_db": 1}, 4), ({"speed_mps": 3}, 4)]
)
def test_each_fresh_measurement_takes_one_sounding_per_link(options, measurements):
    env = started("HetNet-v0", **options)
    neighbourhood = Neighbourhood(env, 2)
    for _ in range(4):
        assert neighbourhood.measure() is neighbourhood.measure()
        step(env)
    assert neighbourhood.meter.soundings == 10 * measurements


def test_the_interference_is_that_of_the_neighbours_present_powers():
    env = started("HetNet-v0")
    step(env)
    edges, roster = Neighbourhood(env, 4).measure(), env.simulator.roster
    networks, allocations = env.of_each("network"), env.of_each("allocation")
    share = np.array([a.power_w / n.max_power_w[:, None] for a, n in zip(allocations, networks, strict=True)])
    found = edges.interference(share[:, roster.rows])
    for index, row in np.ndindex(found.shape[:2]):
        home, near = roster.home[roster.rows[row]], roster.rows[edges.source[index, row]]
        received_w = (networks[index].gain[near, home] * allocations[index].power_w[near]).sum(axis=0)
        np.testing.assert_allclose(found[index, row], received_w / networks[index].noise_w[home], rtol=1e-5)
    assert found.any()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: Neighbourhood("Traffic-v0"), "takes an environment"),
        (lambda: Neighbourhood(started(), -1), "count must be"),
        (lambda: Neighbourhood(started(), refresh_steps=0), "refresh_steps"),
        (lambda: Neighbourhood(d2d_env.parallel_env()).measure(), "reset"),
        (lambda: Neighbourhood(started()).measure().tell(np.zeros((10, 3))), r"starts with \(2, 10\)"),
        (lambda: Neighbourhood(started()).measure().reply([1.0]), "not this list"),
        (lambda: Neighbourhood(started()).measure().interference(np.zeros((2, 10, 3, 1))), "power must"),
    ],
)
def test_misuse_is_named(misuse, message):
    with pytest.raises(d2d_env.InputError, match=message):
        misuse()
