"""Which of a user's own drops an episode plays."""

from collections.abc import Sequence

from d2d_env.model.deployment import Deployment
from d2d_env.model.network import Network


def drop_of(own: Sequence[Network | Deployment], episode: int, training: bool) -> int:
    return episode % len(own)
