"""Every expected count is worked out by hand from docs/controls.md."""

import pytest

import d2d_env
from d2d_baselines import make
from d2d_train.evaluation import play_episode

CELLS = {"num_cells": 2, "num_rbs": 3, "cellular_per_cell": 2, "d2d_per_cell": 3}
"""10 links, and 8 receivers that are all players."""
PAIRS = {"num_cells": 1, "d2d_per_cell": 4}
"""4 links and 5 receivers."""


def played(task, policy, **options):
    metrics = play_episode(d2d_env.parallel_env(task, max_cycles=30, **options), policy, 0, 0).metrics
    return metrics.get("messages"), metrics.get("soundings"), metrics.get("rounds")


@pytest.mark.parametrize(
    ("task", "options", "spec", "messages", "soundings"),
    [
        ("Overlay-v0", PAIRS, "iwf", 4, 0),
        ("Overlay-v0", PAIRS, "iadrmp", 4, 4),
        ("Overlay-v0", PAIRS, "iadrmp:online=true,order=random", 4, 4),
        ("Overlay-v0", PAIRS, "wmmse", 4, 1),
        ("Underlay-v0", PAIRS, "iadrmpic", 4, 4),
        ("Mobility-v0", PAIRS, "iadrmpic:online=false", 4, 4),
        ("Mobility-v0", PAIRS, "iadrmp", 4, 4),
        ("Multicell-v0", CELLS, "best-response", 10, 8),
        ("HetNet-v0", CELLS, "tremp:iterations=4", 10 + 2 * 4 * 4, 8),
        ("HetNet-v0", CELLS, "tremp:iterations=4,online=true", 10 + 2 * 4 * 4, 8),
    ],
)
def test_an_iterative_method_pays_for_each_round(task, options, spec, messages, soundings):
    *counts, rounds = played(task, make(spec), **options)
    assert rounds > 1
    assert counts == [messages * rounds, soundings * rounds]


@pytest.mark.parametrize(
    ("task", "options", "spec", "expected"),
    [
        ("Overlay-v0", PAIRS, "random", (0, 0)),
        ("Overlay-v0", PAIRS, "local-rule", (30 * 4, 30)),
        ("Overlay-v0", PAIRS | {"sounding": False}, "local-rule", (30 * 4, 0)),
        ("Overlay-v0", PAIRS, "iadrmp-ms:starts=2", (4 * 5 + 4, 4)),
        ("Overlay-v0", PAIRS, "iadrmp-ms:starts=2,online=true", (4 * 5 + 4, 4)),
        ("Mobility-v0", PAIRS, "iadrmpic-ms:starts=2", (30 * 24, 30 * 4)),
        ("Mobility-v0", PAIRS, "iadrmp:instant=true", (30 * 24, 30 * 4)),
        ("ModeSelection-v0", CELLS, "bra+ofpc", (20, 0)),
        ("ModeSelection-v0", CELLS, "bra:balanced=false", (4, 0)),
        ("ModeSelection-v0", CELLS | {"modes": "direct"}, "cpa+closed-loop:steps=5", (20 + 10 + 5 * 6, 0)),
        ("ModeSelection-v0", CELLS, "bra+utility-max:schedule=printed,outer=2", (10 + 2 * 10 * 10, 2 * 10)),
    ],
)
def test_other_counts(task, options, spec, expected):
    assert played(task, make(spec), **options)[:2] == expected


def test_a_lone_pair_is_admitted_with_a_report_a_grant_and_two_readings_of_its_sinr():
    options = {"num_rbs": 1, "d2d_per_cell": 1, "target_db": -10, "neighbour_db": 40, "level_range_db": 100}
    assert played("Admission-v0", make("iaca:rounds=1"), **options)[:2] == (2 + 2, 2)


@pytest.mark.parametrize(
    ("task", "declared", "expected"),
    [
        ("Overlay-v0", {}, (None, None)),
        ("Overlay-v0", {"reads": "own observations"}, (30 * 4, 30)),
        ("Overlay-v0", {"reads": "sounding"}, (30 * 4, 30)),
        ("Overlay-v0", {"reads": "neighbours", "neighbours": 2}, (30 * (4 + 2 * 8), 30 + 4)),
        ("Mobility-v0", {"reads": "neighbours"}, (30 * (4 + 2 * 12), 30 + 30 * 4)),
        ("Overlay-v0", {"reads": "all observations"}, (30 * 8, 30)),
    ],
)
def test_an_agent_pays_for_what_it_reads(task, declared, expected):
    class Agent:
        def reset(self, env):
            self.actions = {agent: env.action_space(agent).low for agent in env.agents}

        def act(self, observations):
            return self.actions

    assert played(task, type("Declared", (Agent,), declared)(), **PAIRS)[:2] == expected
