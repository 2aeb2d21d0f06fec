import runpy
from pathlib import Path

import pytest
from torchrl.envs import PettingZooWrapper, check_env_specs

import d2d_env
from d2d_env.tasks import BUILT_IN

EXAMPLE = Path(__file__).parents[1] / "examples" / "heavy" / "torchrl_ippo.py"
pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")


@pytest.mark.parametrize("task", BUILT_IN)
@pytest.mark.parametrize("actions", ["continuous", "discrete"])
def test_every_task_meets_its_specs(task, actions):
    env = d2d_env.parallel_env(task, actions=actions, num_cells=2, d2d_per_cell=2)
    check_env_specs(PettingZooWrapper(env, return_state=True, seed=0))


def test_a_few_updates_raise_the_score_on_unseen_networks():
    example = runpy.run_path(str(EXAMPLE))
    loss = example["make_loss"]()
    before = example["mean_score"](loss)
    example["train"](loss, 5)
    assert example["mean_score"](loss) > before + 0.3
