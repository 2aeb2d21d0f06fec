import pytest
import torchrl_ippo
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl_links import BatchedLinks

import d2d_env
from d2d_env.tasks import BUILT_IN

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")


@pytest.mark.parametrize("task", BUILT_IN)
@pytest.mark.parametrize("kind", [{}, {"actions": "discrete"}, {"interface": "compact"}], ids=str)
def test_every_task_meets_its_specs(task, kind):
    small = {"num_cells": 2, "d2d_per_cell": 2}
    env = d2d_env.parallel_env(task, **kind, **{} if small.keys() & set(BUILT_IN[task].unused_options) else small)
    check_env_specs(PettingZooWrapper(env, return_state=True, seed=0))


def test_the_stock_wrapper_plays_through_the_ends_of_episodes():
    env = PettingZooWrapper(d2d_env.parallel_env("Overlay-v0", max_cycles=2), seed=0)
    steps = env.rollout(5, break_when_any_done=False)
    assert steps["next", "done"].flatten().tolist() == [False, True, False, True, False]
    assert (steps["next", "d2d", "info", "score"] > 0).all()


@pytest.mark.parametrize("continuous", [False, True])
def test_the_batched_env_meets_its_specs(continuous):
    check_env_specs(BatchedLinks("Admission-v0", 2, continuous=continuous))


def test_a_few_updates_on_the_batched_env_raise_the_score_on_unseen_networks():
    loss = torchrl_ippo.make_loss()
    before = torchrl_ippo.mean_score(loss, 5)
    torchrl_ippo.train(loss, 3)
    assert torchrl_ippo.mean_score(loss, 5) > max(before, 35)
