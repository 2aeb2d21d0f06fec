"""Independent PPO in TorchRL, through its PettingZoo wrapper, with one network shared by all D2D pairs."""

import sys

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import d2d_env

OPTIONS = {"num_rbs": 3, "cellular_per_cell": 3, "d2d_per_cell": 6, "max_cycles": 8}
OPTIONS |= {"actions": "discrete", "power_levels": 3, "reward": "difference", "homogeneous": True}
GROUP = "d2d"
"""TorchRL groups agents by their names: d2d_0, d2d_1, ... become one tensor."""
OBSERVATION, ACTION, LOGITS, VALUE = ((GROUP, name) for name in ("observation", "action", "logits", "state_value"))


def make_env(training: bool, seed: int = 0) -> PettingZooWrapper:
    return PettingZooWrapper(d2d_env.parallel_env("Admission-v0", training=training, **OPTIONS), seed=seed)


def make_loss(seed: int = 0) -> ClipPPOLoss:
    """It holds the actor and the critic."""
    torch.manual_seed(seed)
    env = make_env(training=True)
    inputs, choices = env.observation_spec[OBSERVATION].shape[-1], env.full_action_spec[ACTION].space.n
    actor = ProbabilisticActor(
        TensorDictModule(MLP(inputs, choices, num_cells=[64, 64]), [OBSERVATION], [LOGITS]),
        in_keys={"logits": LOGITS},
        out_keys=[ACTION],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(inputs, 1, num_cells=[64, 64]), [OBSERVATION], [VALUE])
    loss = ClipPPOLoss(actor, critic, functional=False)
    per_agent = {name: (GROUP, name) for name in ("reward", "done", "terminated")}
    loss.set_keys(action=ACTION, value=VALUE, sample_log_prob=actor.log_prob_keys[0], **per_agent)
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.5, lmbda=0.9)
    return loss


def train(loss: ClipPPOLoss, updates: int, seed: int = 0) -> None:
    env, optimiser = make_env(training=True, seed=seed), torch.optim.Adam(loss.parameters(), lr=3e-3)
    for _ in range(updates):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            steps = loss.value_estimator(env.rollout(128, loss.actor_network, break_when_any_done=False))
        for _ in range(8):
            terms = loss(steps)
            optimiser.zero_grad()
            (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimiser.step()


@torch.no_grad()
def mean_score(loss: ClipPPOLoss, episodes: int = 50) -> float:
    env = make_env(training=False)
    with set_exploration_type(ExplorationType.MODE):
        plays = [env.rollout(OPTIONS["max_cycles"], loss.actor_network) for _ in range(episodes)]
    return sum(play["next", GROUP, "info", "score"][-1, 0].item() for play in plays) / episodes


if __name__ == "__main__":
    loss = make_loss()
    print(f"pairs served before training: {mean_score(loss):.2f}")
    train(loss, int(sys.argv[1]) if sys.argv[1:] else 12)
    print(f"pairs served after training: {mean_score(loss):.2f}")
