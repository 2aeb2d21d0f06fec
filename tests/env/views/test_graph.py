import gymnasium
import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_env import Allocation, InputError, Network
from d2d_env.features import FEATURES
from d2d_env.views.graph import EDGE_FEATURES, NODE_FEATURES


def test_three_pairs_by_hand():
    gain = 10 ** (np.array([[50.0, 10, 30], [20, 40, 0], [5, 25, 60]]) / 10)[..., None] * [1, 0.1]
    env = d2d_env.parallel_env("Overlay-v0", network=Network.from_gains(gain, weight=[1, 2, 3], mask_w=[1, 0.1]))
    env.reset(seed=0)
    env.step(env.actions_for(Allocation(np.array([[0.5, 0], [0, 0.1], [0.2, 0]]))))
    graph = env.unwrapped.graph(neighbours=1)
    assert graph.edge_index.tolist() == [[1, 2, 0], [0, 1, 2]]
    edges = dict(zip(EDGE_FEATURES, graph.edges.reshape(3, 2, -1).transpose(2, 0, 1), strict=True))
    np.testing.assert_allclose(50 * edges["interference"], [[20, 10], [25, 15], [30, 20]], atol=1e-4)
    np.testing.assert_allclose(50 * edges["reverse"], [[10, 0], [0, -10], [5, -5]], atol=1e-4)
    nodes = dict(zip(NODE_FEATURES, graph.nodes.reshape(3, 2, -1).transpose(2, 0, 1), strict=True))
    np.testing.assert_allclose(50 * nodes["gain"], [[50, 40], [40, 30], [60, 50]], atol=1e-4)
    np.testing.assert_allclose(10 ** (5 * nodes["interference"][2]), [1 + 500, 1 + 0.01], rtol=1e-4)
    np.testing.assert_allclose(nodes["power"], [[0.5, 0], [0, 0.1], [0.2, 0]], rtol=1e-4)
    np.testing.assert_allclose(50 * nodes["limit"], [[0, -10]] * 3, atol=1e-4)
    assert nodes["weight"][:, 0].tolist() == [1, 2, 3]
    assert [env.graph(count).edges.shape for count in (0, 8, None)] == [(0, 6), (6, 6), (6, 6)]


@pytest.mark.parametrize("task", BASE_TASKS)
def test_a_batch_is_its_networks_graphs_side_by_side(task):
    envs, env = gymnasium.make_vec(f"d2d/{task}", 2), d2d_env.parallel_env(task)
    envs.reset(seed=0)
    rows = env.join(env.reset(seed=0, options={"episode": 1})[0])
    both, second, network = envs.unwrapped.graph(), env.graph(), env.network
    assert both.batch.tolist() == [0] * network.num_links + [1] * network.num_links
    np.testing.assert_array_equal(both.nodes[both.batch == 1], second.nodes)
    np.testing.assert_array_equal(both.edges[len(second.edges) :], second.edges)
    np.testing.assert_array_equal(both.edge_index[:, len(second.edges) :] - network.num_links, second.edge_index)
    assert (both.nodes.dtype, both.edges.dtype, both.edge_index.dtype) == (np.float32, np.float32, np.int64)
    assert max(np.abs(both.nodes).max(), np.abs(both.edges).max()) <= 10
    source, target = second.edge_index
    assert (source != target).all()
    same = second.edges[:, EDGE_FEATURES.index("same_receiver")]
    np.testing.assert_array_equal(same, network.receiver[source] == network.receiver[target])
    nodes = second.nodes.reshape(network.num_links, network.num_rbs, -1)[env.simulator.roster.rows]
    np.testing.assert_array_equal(nodes[..., len(NODE_FEATURES) :], rows[..., len(FEATURES) :])
    for name in ("gain", "target"):
        np.testing.assert_allclose(nodes[..., NODE_FEATURES.index(name)], rows[..., FEATURES.index(name)], atol=1e-5)


def test_bad_calls_are_refused():
    env = d2d_env.parallel_env("Overlay-v0")
    with pytest.raises(InputError, match="reset"):
        env.graph()
    for count in (-1, 2.5, True):
        with pytest.raises(InputError, match="neighbours"):
            env.graph(count)


def test_the_graph_holds_measured_gains():
    env = d2d_env.parallel_env("Overlay-v0", measurement_error_db=3)
    measured, gain = env.join(env.reset(seed=0)[0])[..., 0], env.graph().nodes.reshape(8, 8, -1)[..., 0]
    np.testing.assert_allclose(gain, measured, atol=1e-5)
