"""Independent PPO in TorchRL on `batched_env`, with one network shared by all links."""

import sys

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators
from torchrl_links import ACTION, GROUP, OBSERVATION, BatchedLinks

TASK = "Admission-v0"
LOGITS = GROUP, "logits"
VALUE = GROUP, "state_value"


def make_loss(seed: int = 0) -> ClipPPOLoss:
    """It holds the actor and the critic."""
    torch.manual_seed(seed)
    env = BatchedLinks(TASK, 1, training=True)
    inputs = env.observation_spec[OBSERVATION].shape[-1]
    choices = env.full_action_spec[ACTION].space.n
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
    env = BatchedLinks(TASK, 4, seed, training=True)
    optimiser = torch.optim.Adam(loss.parameters(), lr=2e-3)
    for _ in range(updates):
        with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
            steps = env.rollout(env.envs.max_cycles, loss.actor_network)
            for name in ("done", "terminated"):
                steps["next", GROUP, name] = steps["next", name][..., None].expand_as(steps["next", GROUP, "reward"])
            steps = loss.value_estimator(steps).reshape(-1)
        for _ in range(4):
            for indices in torch.randperm(len(steps)).split(32):
                terms = loss(steps[indices])
                optimiser.zero_grad()
                (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
                optimiser.step()


@torch.no_grad()
def mean_score(loss: ClipPPOLoss, networks: int = 50) -> float:
    env = BatchedLinks(TASK, networks, training=False)
    with set_exploration_type(ExplorationType.MODE):
        env.rollout(env.envs.max_cycles, loss.actor_network)
    return float(env.envs.score.mean())


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    loss = make_loss()
    train(loss, int(sys.argv[1]) if sys.argv[1:] else 10)
    print(f"pairs served on unseen networks: {mean_score(loss):.4g}")
