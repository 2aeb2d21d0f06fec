"""The settings of the general PPO that follow from the problem. The others are in tasks/general.toml."""

from typing import Any

from d2d_env import Task
from d2d_env.problem import problem_of
from d2d_env.world.episodes import Episodes

_TRAINING_WORK = 20_000_000
_VALIDATION_WORK = 2_000_000
"""Work is decisions times (RBs + 3), because a decision's cost is about proportional to that sum."""
_FEWEST_VALIDATED, _MOST_VALIDATED = 1, 32

# An episode's score may show a step's effect only much later, as a deadline does. So one entrant has the step's reward.
_RACE_IN_TIME = ({"gamma": 0.0}, {"gamma": 0.9}, {"gamma": 0.99, "reward": "difference"})
_RACE_WITHOUT_STATE = ({"gamma": 0.0}, {"gamma": 0.5})
_TRACKING = {"gamma": 0.5, "reference": "needed", "offsets_db": [-6, -3, 0.3, 3, 6]}
"""Steps of 6 dB from the limit are too coarse to just meet an SINR target, so this entrant starts from the target."""
_FOR_THE_LEAST_RATE = {"objective": "proportional-fair"}
"""Silencing any link makes the least rate zero, so all links get the same difference reward, and none learns what it
adds. The sum of log rates also favours the weakest links, but it gives each its own credit."""


def suited_to(task: Task, network: Any) -> dict[str, Any]:
    """Return sizes at which rollouts, validations and runs cost about the same on any network, and the race.

    Without state, a step matters little to later ones, and no score gains from taking turns. Its rewards are then less
    noisy too, so smaller and more frequent updates learn faster.
    """
    episodes = Episodes(task, network)
    links, _, rbs, _ = episodes.size()
    links = max(links, 1)
    has_state = problem_of(task).has_state
    race: list[dict[str, Any]] = list(_RACE_IN_TIME if has_state else _RACE_WITHOUT_STATE)
    if task.power == "agent" and episodes.network(0, 0).target_sinr.any():
        race.append(_TRACKING)
    if task.objective == "max-min":
        race.append(race[-1] | _FOR_THE_LEAST_RATE)
    validated = _VALIDATION_WORK // (links * task.max_cycles * (rbs + 3))
    return {
        "steps": round(_TRAINING_WORK // (rbs + 3), -3),
        "networks": max((640 if has_state else 400) // links, 1),
        "batch_size": 1024 if has_state else 512,
        "validation_networks": min(max(validated, _FEWEST_VALIDATED), _MOST_VALIDATED),
        "start_in_turns": has_state,
        "race": race,
    }
