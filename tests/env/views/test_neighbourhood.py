import numpy as np

from d2d_env.features import DB_PER_UNIT
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator
from d2d_env.views.graph import graph_of
from d2d_env.views.neighbourhood import Neighbourhood


def linear(feature):
    return np.ascontiguousarray(10 ** (feature * DB_PER_UNIT / 10) * (feature > -3), np.float32)


def measured(task, neighbours, steps=1, **options):
    simulator = Simulator(make_task(task, **options), 2)
    simulator.reset(0)
    neighbourhood, rng = Neighbourhood(simulator, neighbours), np.random.default_rng(0)
    for _ in range(steps):
        rows = simulator.play(rng.uniform(-1, 1, (*simulator.spans.shape, simulator.num_rbs)).astype("f4")).observations
        result = neighbourhood.measure(*(linear(rows[..., index]) for index in (0, 1, 3)))
    return simulator, *result


def test_among_pairs_the_edges_are_those_of_the_graph():
    simulator, edges, *_ = measured("LinkScheduling-v0", 4, num_links=12)
    graph = graph_of(simulator, 4)
    np.testing.assert_array_equal(edges.source.ravel(), graph.edge_index[0] % 12)
    np.testing.assert_allclose(edges.cross.ravel(), linear(graph.edges[:, 0]), rtol=1e-4)


def test_the_floor_is_the_noise_and_all_links_that_are_no_neighbours():
    simulator, edges, *_ = measured("HetNet-v0", 5, num_cells=2, num_rbs=3, cellular_per_cell=3)
    roster = simulator.roster
    for index, network in enumerate(simulator.networks):
        power_w = simulator.allocation(index).power_w
        for row, link in enumerate(roster.rows):
            home, near = roster.home[link], roster.rows[edges.source[index, row]]
            assert home not in roster.home[near]
            each = network.gain[:, home] * power_w * (roster.home != home)[:, None] / network.noise_w[home]
            rest = 1 + np.delete(each, near, axis=0).sum(axis=0)
            assert (np.abs(edges.floor[index, row] - rest) < 2e-4 * (1 + each.sum(axis=0))).all()


def test_on_a_still_channel_errors_average_out():
    exact = measured("LinkScheduling-v0", 1, num_links=2)[1].cross
    noisy = measured("LinkScheduling-v0", 1, 200, num_links=2, measurement_error_db=1, max_cycles=200)[1].cross
    assert np.abs(10 * np.log10(noisy / exact)).max() < 0.4
