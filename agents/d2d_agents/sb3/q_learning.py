"""The equivariant policy for DQN."""

from typing import Any

from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor

from d2d_agents.head import Head
from d2d_agents.sb3.network import Equivariant, choice_scores


class _QNetwork(QNetwork):
    def __init__(self, head: Head, network: Equivariant, **rest: Any) -> None:
        super().__init__(**rest)
        del self.q_net
        self.head, self.network = head, network

    def forward(self, obs: Any) -> Tensor:
        return choice_scores(self.head, *self.network(obs))


class EquivariantQ(DQNPolicy):
    def __init__(self, *spaces: Any, head: Head, num_inputs: int, width: int, depth: int, **rest: Any) -> None:
        self.head, self.sizes = head, (num_inputs, width, depth)
        super().__init__(*spaces, **rest)

    def make_q_net(self) -> QNetwork:
        network = Equivariant(*self.sizes, *self.head.outputs, output_gain=0.1)
        return _QNetwork(self.head, network, **self._update_features_extractor(self.net_args)).to(self.device)

    @property
    def network(self) -> Any:
        return self.q_net.network
