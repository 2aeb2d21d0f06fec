"""BenchMARL's algorithms on `batched_env`, with one policy for all links.

python examples/heavy/benchmarl_links.py Overlay-v0 --algo qmix
d2d evaluate Overlay-v0 --set interface=compact --policy examples/heavy/benchmarl_links.py:qmix --policy compact-random
"""

import argparse
from functools import partial
from pathlib import Path

import torch
from benchmarl.algorithms import algorithm_config_registry
from benchmarl.environments import TaskClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.experiment.callback import Callback
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl_links import ACTION, GROUP, OBSERVATION, SCORE, BatchedLinks, menu_choices

from d2d_env import InputError

OUT = Path("runs/benchmarl")
REWARDS = {
    # These learn from each link's own reward.
    "ippo": "difference",
    "mappo": "difference",
    "iql": "difference",
    "maddpg": "difference",
    # These maximise the mean of all rewards, which follows the score only if the reward is the score.
    "qmix": "score",
    "vdn": "score",
}
VALIDATION_EPISODE = 10**9
"""Where the networks of BenchMARL's own evaluations start. Training starts at episode 0, and never gets this far."""


class D2DTask(TaskClass):
    """`name` is a task's, and `config` holds its options."""

    def __init__(self, name, config):
        super().__init__(name, config)
        self.validation_is_next = True

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        """An experiment asks for its evaluation environment and then for its training one, both with the same seed."""
        first_episode = VALIDATION_EPISODE if self.validation_is_next else 0
        self.validation_is_next = not self.validation_is_next
        arguments = self.name, num_envs, seed, first_episode, continuous_actions
        return lambda: BatchedLinks(*arguments, training=True, **self.config).to(device)

    def supports_continuous_actions(self):
        return True

    def supports_discrete_actions(self):
        return True

    def max_steps(self, env):
        return env.envs.max_cycles

    def has_render(self, env):
        return False

    def group_map(self, env):
        """BenchMARL has a loss for each group, so QMIX and VDN mix only within one."""
        return {GROUP: env.envs.possible_agents}

    def observation_spec(self, env):
        spec = env.full_observation_spec_unbatched.clone()
        del spec[SCORE]
        return spec

    def action_spec(self, env):
        return env.full_action_spec_unbatched

    def state_spec(self, env):
        """Without one, critics and mixers read the observations of all links."""
        return None

    def info_spec(self, env):
        return None

    def action_mask_spec(self, env):
        return None

    @staticmethod
    def env_name():
        return "d2d"

    @staticmethod
    def log_info(batch):
        scores = batch["next", SCORE][batch["next", "done"]]
        return {"collection/score": scores.mean().item()} if len(scores) else {}


class LogScore(Callback):
    """BenchMARL logs the sum of an episode's rewards, which is not the task's score."""

    def on_evaluation_end(self, rollouts):
        score = torch.stack([episode["next", SCORE][-1] for episode in rollouts]).mean().item()
        self.experiment.logger.log({"eval/score": score}, step=self.experiment.n_iters_performed)
        print(f"\n{self.experiment.total_frames} frames: score {score:.4g} on validation networks")


def make_experiment(task, algo, iterations, seed=0, **options):
    """An iteration plays 1,024 frames. A frame is one step of one network."""
    frames = 1024
    config = ExperimentConfig.get_from_yaml()
    config.loggers = ["csv"]  # The default also logs to wandb, over the network.
    config.save_folder = OUT
    config.prefer_continuous_actions = False
    config.max_n_frames = iterations * frames
    config.evaluation_interval = 10 * frames
    config.evaluation_episodes = 16
    config.evaluation_static = True
    config.gamma = 0.5
    config.lr = 0.002

    config.on_policy_collected_frames_per_batch = frames
    config.on_policy_n_envs_per_worker = 16
    config.on_policy_n_minibatch_iters = 4
    config.on_policy_minibatch_size = 128

    config.off_policy_collected_frames_per_batch = frames
    config.off_policy_n_envs_per_worker = 16
    config.off_policy_n_optimizer_steps = 50
    config.off_policy_memory_size = 50 * frames
    config.polyak_tau = 0.02

    model = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
    algorithm = algorithm_config_registry[algo].get_from_yaml()
    OUT.mkdir(parents=True, exist_ok=True)
    d2d_task = D2DTask(task, {"reward": REWARDS[algo]} | options)
    return Experiment(d2d_task, algorithm, model, seed, config, callbacks=[LogScore()])


class Policy:
    """Plays a saved policy, without exploring. The file holds a pickle, so load only your own."""

    reads = "own observations"
    batched = True

    def __init__(self, path):
        saved = torch.load(path, map_location="cpu", weights_only=False)
        self.module = saved["policy"]
        self.shape = saved["links and features"]

    def reset(self, env):
        links = env.possible_agents
        if (len(links), env.observation_space(links[0]).shape[-1]) != self.shape:
            raise InputError("The model needs the task and size that it was trained on, with --set interface=compact.")
        self.env = env.unwrapped

    @torch.no_grad()
    def act(self, observations):
        rows = torch.as_tensor(self.env.join(observations))
        inputs = TensorDict({GROUP: TensorDict({"observation": rows}, rows.shape[:-1])}, rows.shape[:-2])
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            return self.env.split(menu_choices(self.module(inputs)[ACTION]))


# The names for `d2d evaluate --policy`.
ippo = partial(Policy, OUT / "ippo.pt")
mappo = partial(Policy, OUT / "mappo.pt")
iql = partial(Policy, OUT / "iql.pt")
maddpg = partial(Policy, OUT / "maddpg.pt")
qmix = partial(Policy, OUT / "qmix.pt")
vdn = partial(Policy, OUT / "vdn.pt")


def train(task, algo, iterations, seed=0, out=None, **options):
    out = out or OUT / f"{algo}.pt"
    out.parent.mkdir(parents=True, exist_ok=True)
    experiment = make_experiment(task, algo, iterations, seed, **options)
    experiment.run()
    shape = tuple(experiment.observation_spec[OBSERVATION].shape)
    torch.save({"policy": experiment.policy, "links and features": shape}, out)
    print(f"Saved {out}, and the logs in {experiment.folder_name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("task", nargs="?", default="Overlay-v0")
    parser.add_argument("--algo", choices=REWARDS, default="mappo")
    parser.add_argument("--iterations", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help=f"by default {OUT}/ALGO.pt")
    args = parser.parse_args()
    torch.set_num_threads(1)  # More threads only slow a network this small.
    train(args.task, args.algo, args.iterations, args.seed, args.out)
