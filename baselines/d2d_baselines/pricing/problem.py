"""The constants of `neighbour-rule`, by problem. docs/neighbours.md says how they were tuned."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from d2d_env import Task

Neighbours = Annotated[int, Field(ge=0, le=1000)]
Rounds = Annotated[int, Field(ge=1, le=100)]
Toll = Annotated[float, Field(ge=0, le=1000)]
_Positive = Annotated[float, Field(ge=1e-3, le=1000)]
_Slope = Annotated[float, Field(ge=-10, le=10)]
_Share = Annotated[float, Field(gt=0, le=1)]


class Habits(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    neighbours: Neighbours
    """How many of its strongest interferers a link exchanges messages with."""
    rounds: Rounds
    """In each step."""
    first_sharpness: _Positive
    last_sharpness: _Positive
    """The score per nat of net gain. It changes by a constant factor in each step, which anneals the choice."""
    pace: _Share
    """The share of the way that a score moves in a round."""
    move: _Share = 1.0
    """The chance that an agent revises its scores in a round, since agents that all move at once chase each other."""
    heat: _Positive = 0.1
    """The range of the noise on net gains at the start of an episode, in nats. It fades to nothing."""
    step: _Positive = 1.5
    """The most by which ln(power) moves in a round."""
    least_sinr: _Positive = 0.5
    """A link plans no power that gives less, unless its limit does."""
    toll: Toll = 0.0
    """The cost of ln(1 + the link's SNR at its eNB), or where it does not observe that, of ln(1 + power / budget)."""
    aim: _Positive = 1.0
    """A link's SINR is capped at this many times what it needs."""
    worth_per_need: _Slope = 0.0
    worth_per_age: _Slope = 0.0
    worth_per_snr: _Slope = 0.0
    """For packets: the slopes of ln(worth) in ln(need), age and ln(mean SNR)."""
    release: _Share = 1.0
    """On a still channel, `local-rule` takes over at this share of the episode."""


HABITS = {
    "targets": Habits(
        neighbours=40,
        rounds=3,
        first_sharpness=12,
        last_sharpness=77,
        pace=0.98,
        move=0.5,
        heat=0.85,
        step=1.4,
        least_sinr=12,
        toll=0.00025,
        aim=0.9,
        release=0.9,
    ),
    "assignment": Habits(neighbours=48, rounds=3, first_sharpness=9, last_sharpness=6.5, pace=0.9, move=0.93, heat=4.2),
    "link-scheduling": Habits(
        neighbours=16, rounds=3, first_sharpness=3.5, last_sharpness=300, pace=0.6, move=0.84, heat=7.6
    ),
    "v2x": Habits(
        neighbours=8,
        rounds=3,
        first_sharpness=130,
        last_sharpness=130,
        pace=0.5,
        move=0.95,
        heat=0.01,
        step=10,
        least_sinr=0.75,
        toll=0.08,
        aim=5.3,
    ),
    "traffic": Habits(
        neighbours=20,
        rounds=4,
        first_sharpness=17,
        last_sharpness=17,
        pace=0.56,
        move=0.97,
        heat=0.075,
        step=1.76,
        toll=0.046,
        aim=0.124,
        worth_per_need=-0.16,
        worth_per_age=2,
        worth_per_snr=-0.11,
    ),
}


def habits_for(
    task: Task, neighbours: int | None = None, rounds: int | None = None, toll: float | None = None
) -> Habits:
    """The tuned constants, except for those that are given."""
    given = {"neighbours": neighbours, "rounds": rounds, "toll": toll}
    return HABITS[task.problem].model_copy(update={name: value for name, value in given.items() if value is not None})
