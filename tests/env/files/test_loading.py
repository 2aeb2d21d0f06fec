from pathlib import Path

import numpy as np
import pytest

import d2d_env
from built_in import CELLULAR
from d2d_env import InputError, load_network
from d2d_env.registry import make_task

POSITIONS = Path(__file__).parents[3] / "examples" / "positions.csv"
PAIRS = "d2d_tx,100,0\nd2d_rx,120,0\nd2d_tx,0,200\nd2d_rx,0,230\n"
ONLY_PAIRS_DECIDE = {"Overlay-v0", "Underlay-v0", "Mobility-v0", "Admission-v0"}
AN_RB_FOR_EACH_USER = {"Multicell-v0", "ModeSelection-v0", "Admission-v0"}


def positions(folder, rows):
    (folder / "p.csv").write_text("type,x,y\n" + rows)
    return folder / "p.csv"


def play(task, path, **options):
    """Random actions give finite observations, rewards and scores."""
    env = d2d_env.parallel_env(task, network=path, max_cycles=3, **options)
    env.reset(seed=0)
    for index, agent in enumerate(env.agents):
        env.action_space(agent).seed(index)
    while env.agents:
        observations, rewards, *_ = env.step({agent: env.action_space(agent).sample() for agent in env.agents})
        assert all(np.isfinite(each).all() for each in (*observations.values(), *rewards.values(), env.score))
    return env.network


@pytest.mark.parametrize("task", CELLULAR)
class TestEveryTask:
    def test_the_example_loads_as_it_plays(self, task):
        env = d2d_env.parallel_env(task, network=POSITIONS, num_rbs=4)
        env.reset(seed=3)
        network = load_network(POSITIONS, task, seed=3, num_rbs=4)
        for name in ("gain", "noise_w", "max_power_w", "target_sinr", "mask_w", "limit_w"):
            np.testing.assert_array_equal(getattr(network, name), getattr(env.network, name))
        assert play(task, POSITIONS).layout.link_names[-1] == "car5"

    def test_devices_on_one_spot_count_as_a_metre_apart(self, task, tmp_path):
        path = positions(tmp_path, "enb,5,5\ncellular,5,5\n" + "d2d_tx,5,5\nd2d_rx,5,5\n" * 2)
        network = play(task, path, shadowing_db=0)
        assert network.mean_gain[-1, -1] == pytest.approx(10 ** (make_task(task).gain_at_1m_db / 10))

    def test_zero_pairs(self, task, tmp_path):
        path = positions(tmp_path, "enb,0,0\ncellular,50,0\ncellular,0,70\n")
        if task in ONLY_PAIRS_DECIDE:
            with pytest.raises(InputError, match="at least one D2D pair"):
                play(task, path)
        else:
            assert play(task, path).layout.is_cellular.tolist() == [True, True]

    def test_no_enb(self, task, tmp_path):
        if task == "ModeSelection-v0":
            with pytest.raises(InputError, match="needs an eNB"):
                play(task, positions(tmp_path, PAIRS))
        else:
            assert play(task, positions(tmp_path, PAIRS)).num_receivers == 2

    def test_one_rb(self, task, tmp_path):
        assert play(task, positions(tmp_path, "enb,0,0\ncellular,50,0\n" + PAIRS), num_rbs=1).num_rbs == 1

    def test_more_cellular_users_than_rbs(self, task, tmp_path):
        path = positions(tmp_path, "enb,0,0\n" + "cellular,50,0\n" * 3 + PAIRS)
        if task in AN_RB_FOR_EACH_USER:
            with pytest.raises(InputError, match=r"3 cellular users .* num_rbs=2"):
                play(task, path, num_rbs=2)
        else:
            assert play(task, path, num_rbs=2).num_links == (5 if task == "HetNet-v0" else 2)

    @pytest.mark.parametrize("shape", [(3, 3, 2), (3, 3, 1), (3, 3)])
    def test_gains_get_the_noise_of_the_task(self, task, tmp_path, shape):
        gain = 1e-9 * np.random.default_rng(0).random(shape)
        np.savez(tmp_path / "g.npz", gain=gain, enbs=[0])
        network = play(task, tmp_path / "g.npz", speed_mps=0)
        np.testing.assert_array_equal(network.gain[-2:, :, -1], gain.reshape(3, 3, -1)[-2:, :, -1])
        assert network.num_rbs == (shape[2] if shape[2:] else make_task(task).num_rbs)
        assert (network.noise_w == make_task(task).noise_w).all()


def test_episodes_go_through_a_stack_in_turn(tmp_path):
    stack = np.random.default_rng(0).random((3, 2, 2, 2))
    np.save(tmp_path / "g.npy", stack)
    env = d2d_env.parallel_env("Overlay-v0", network=str(tmp_path / "g.npy"))
    for episode in range(4):
        env.reset(seed=0, options={"episode": episode})
        np.testing.assert_array_equal(env.network.gain, stack[episode % 3])


def test_without_a_task_positions_get_no_rules():
    network = load_network(POSITIONS)
    np.testing.assert_array_equal(network.gain, load_network(POSITIONS, "Multicell-v0").gain)
    assert not network.target_sinr.any()
    assert (network.quota == network.num_rbs).all()


def test_wrong_calls_are_refused(tmp_path):
    np.save(tmp_path / "g.npy", np.ones((2, 2, 2)))
    (tmp_path / "g.xls").write_bytes(b"PK")
    for arguments, options, cause in [
        ([tmp_path / "g.xls"], {}, r"must be one of \.npz.* Save the sheet as \.xlsx"),
        ([tmp_path / "absent.npz"], {}, "No such file"),
        ([np.ones(3)], {}, "by its path"),
        ([tmp_path / "g.npy"], {"num_rbs": 2}, "give load_network a task"),
        ([tmp_path / "g.npy", "Mobility-v0"], {}, "cannot move"),
        ([POSITIONS, "Overlay"], {}, "Did you mean 'Overlay-v0'"),
        ([POSITIONS], {"seed": -1}, "seed"),
        ([POSITIONS], {"units": "db"}, "does not apply to positions"),
        ([POSITIONS], {"num_rbs": 10**9}, "memory_limit_gb"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_network(*arguments, **options)
