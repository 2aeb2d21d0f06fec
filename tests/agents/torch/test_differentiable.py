import math

import gymnasium
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from built_in import BASE_TASKS, WITH_RATES
from d2d_agents.torch.differentiable import TorchNetworks, torch_rate
from d2d_env import InputError, Network, Shannon
from d2d_env.tasks.overlay import Overlay

SMALL = {"num_cells": 2, "num_rbs": 4, "cellular_per_cell": 2, "d2d_per_cell": 3}
OF_POWERS = [name for name in WITH_RATES if name not in ("V2X-v0", "Traffic-v0")]


def started(task, seed=0, **options):
    envs = gymnasium.make_vec(
        f"d2d/{task}", 3, **SMALL if "num_links" not in BASE_TASKS[task].model_fields else {}, **options
    )
    envs.reset(seed=seed)
    envs.action_space.seed(seed)
    return envs


def random_step(envs):
    """The score, and the powers and receivers that the simulator made of random actions."""
    score = envs.unwrapped.simulator.step(
        envs.action_space.sample().reshape(3, -1, envs.unwrapped.simulator.actions.width)
    ).score
    measured = envs.unwrapped.simulator.measured
    return (
        score,
        torch.tensor(measured.power_w, dtype=torch.float32, requires_grad=True),
        torch.tensor(measured.receiver),
    )


@pytest.mark.parametrize("task", OF_POWERS)
@settings(derandomize=True, deadline=None, max_examples=8)
@given(seed=st.integers(0, 1000))
def test_rates_and_scores_are_the_simulators(task, seed):
    envs = started(task, seed)
    networks = TorchNetworks(envs)
    score, power_w, receiver = random_step(envs)
    rate = networks.rate(power_w, receiver).detach()
    np.testing.assert_allclose(rate, envs.unwrapped.simulator.measured.rate, rtol=1e-5, atol=1e-12)
    np.testing.assert_allclose(networks.score(power_w, receiver).detach(), score, rtol=1e-5, atol=1e-4)
    networks.score(power_w, receiver, softness_db=3).sum().backward()
    assert power_w.grad.isfinite().all()
    assert power_w.grad.any()


@pytest.mark.parametrize("task", ["Multicell-v0", "Admission-v0"])
def test_a_soft_count_tends_to_the_count(task):
    envs = started(task, target_db=0)
    networks = TorchNetworks(envs)
    score, power_w, _ = random_step(envs)
    assert score.any()
    np.testing.assert_allclose(networks.score(power_w, softness_db=1e-3).detach(), score, atol=1e-3)


@pytest.mark.parametrize("task", OF_POWERS)
def test_everything_stays_on_its_device(task):
    networks = TorchNetworks(started(task), device="meta")
    power_w = torch.ones(networks.shape, device="meta", requires_grad=True)
    score = networks.score(networks.legal(power_w), softness_db=1)
    score.sum().backward()
    assert (score.device.type, score.shape, power_w.grad.device.type) == ("meta", (3,), "meta")


def test_float32_keeps_interference_and_gradients_at_90_db():
    env = d2d_env.parallel_env("Overlay-v0", network=Network.from_gains([[[2e-4], [1e-13]], [[1e-13], [2e-4]]], 1e-13))
    env.reset(seed=0)
    networks, power_w = TorchNetworks(env), torch.ones(1, 2, 1, requires_grad=True)
    np.testing.assert_allclose(networks.sinr(power_w).detach(), 1e9, rtol=1e-6)
    networks.score(power_w).backward()
    np.testing.assert_allclose(power_w.grad, (1 - 1 / 2) / np.log(2), rtol=1e-5)


def test_fixed_links_keep_their_powers():
    envs = started("Admission-v0")
    networks, first = TorchNetworks(envs), envs.unwrapped.network
    legal = networks.legal(torch.zeros(networks.shape))
    np.testing.assert_allclose(legal[0], first.fixed_power_w, rtol=1e-6)


def test_what_it_cannot_do_is_refused():
    class Fair(Overlay):
        def score(self, outcome):
            return np.log1p(outcome.rate).sum(axis=-1)

    env = d2d_env.parallel_env(Fair())
    with pytest.raises(InputError, match="reset"):
        TorchNetworks(env)
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"write your loss with rate\(\)"):
        TorchNetworks(env).score(torch.ones(1, 8, 8, requires_grad=True))
    with pytest.raises(InputError, match=r"\(1, 8, 8\), not \(8, 8\)"):
        TorchNetworks(env).rate(torch.ones(8, 8))
    with pytest.raises(InputError, match="overflow"):
        TorchNetworks(env, dtype=torch.float16)


def square_root_rates(outcome):
    return ((outcome.rate + 1) ** 0.5 * (1 + outcome.is_cellular)).sum(axis=-1)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("Multicell-v0", {"objective": "sum-rate"}),
        ("Multicell-v0", {"objective": square_root_rates}),
        ("ModeSelection-v0", {"objective": "sum-rate"}),
        ("Overlay-v0", {"rate": Shannon(gap=4, max_sinr=100)}),
        ("Overlay-v0", {"rate": lambda sinr: 6 * sinr / (sinr + 50) - 0.5}),
        ("LinkScheduling-v0", {"objective": "sum-rate"}),
    ],
)
def test_rates_and_scores_follow_the_tasks_objective_and_rate_model(task, options):
    envs = started(task, **options)
    networks = TorchNetworks(envs)
    score, power_w, receiver = random_step(envs)
    rate = envs.unwrapped.simulator.measured.rate
    np.testing.assert_allclose(networks.rate(power_w, receiver).detach(), rate, rtol=1e-4, atol=1e-5)
    modelled = networks.score(power_w, receiver)
    np.testing.assert_allclose(modelled.detach(), score, rtol=1e-4)
    modelled.sum().backward()
    assert power_w.grad.isfinite().all()


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(1, 100), st.floats(1, 1e4), st.floats(0, 1e9))
def test_the_rate_in_torch_is_the_formula_and_the_rate_in_numpy(gap, max_sinr, sinr):
    model = Shannon(gap, max_sinr)
    rate = torch_rate(model, torch.tensor(sinr, dtype=torch.float64)).item()
    assert rate == pytest.approx(math.log2(1 + min(sinr, max_sinr) / gap), abs=1e-12)
    assert rate == pytest.approx(model(np.array(sinr)), rel=1e-12)


@pytest.mark.parametrize("options", [{"objective": "interference"}, {"cellular_rate_floor": 1}, {"rate": np.log1p}])
def test_a_score_that_has_no_form_in_torch_is_refused_and_not_replaced_by_the_default(options):
    networks = TorchNetworks(started("Multicell-v0", **options))
    with pytest.raises(InputError, match="write your loss"):
        networks.score(torch.ones(networks.shape, requires_grad=True))


def test_the_nr_table_is_refused_by_name():
    envs = gymnasium.make_vec("d2d/Overlay-v0", num_envs=2, rate="nr")
    envs.reset(seed=0)
    networks = TorchNetworks(envs)
    with pytest.raises(InputError, match='rate="nr" is a table'):
        networks.score(networks.mask_w / 100)


def test_a_task_of_ones_own_can_give_its_score_in_torch():
    class Roots(Overlay):
        def score(self, outcome):
            return np.sqrt(np.asarray(outcome.rate)).sum(axis=-1)

        def torch_score(self, outcome):
            return outcome.rate.sqrt().sum(dim=-1)

    envs = d2d_env.batched_env(Roots(), num_envs=2)
    envs.reset(seed=0)
    envs.step({agent: np.ones(envs.action_space(agent).shape) for agent in envs.agents})
    power_w = torch.tensor(envs.simulator.measured.power_w, dtype=torch.float32)
    np.testing.assert_allclose(TorchNetworks(envs).score(power_w), envs.scores, rtol=1e-4)


def test_legal_powers_keep_to_the_tasks_caps():
    class Capped(Overlay):
        def power_cap_w(self, state):
            return np.array([0.0, 0.01, np.inf])

    envs = d2d_env.batched_env(Capped(), 2, d2d_per_cell=3, num_rbs=2)
    envs.reset(seed=0)
    networks = TorchNetworks(envs)
    asked_w = networks.max_power_w.expand(networks.shape).clone().requires_grad_()
    legal_w = networks.legal(asked_w)
    legal_w.sum().backward()
    envs.simulator.step(np.ones(networks.shape))
    assert legal_w.detach().numpy() == pytest.approx(envs.simulator.measured.power_w, rel=1e-5)
    assert asked_w.grad.isfinite().all()
