"""Release 0.1.0 (commit 7f32f26) is a promise. Never record its fixtures again to make a test pass."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

HERE = Path(__file__).parent
RECORD = runpy.run_path(str(HERE / "record.py"))
RELEASED = json.loads((HERE / "surface.json").read_text())
ABSOLUTE = {"observations": 2e-5, "feature_means": 2e-6, "states": 2e-5}


@pytest.mark.parametrize("case", RECORD["CASES"])
def test_a_task_plays_as_released(case):
    with np.load(HERE / "dynamics.npz") as released:
        for name, values in RECORD["play"](case).items():
            expected = released[f"{case}/{name}"]
            np.testing.assert_allclose(values, expected, rtol=2e-6, atol=ABSOLUTE.get(name, 0), err_msg=name)


@pytest.fixture(scope="module")
def present():
    return RECORD["surface"]()


def test_names_keep_their_parameters_in_order(present):
    for name, parameters in RELEASED["names"].items():
        fixed = parameters[:-1] if parameters[-1:] in (["options"], ["more"], ["file_options"]) else parameters
        assert present["names"][name][: len(fixed)] == fixed, name


def test_options_keep_their_defaults(present):
    for task, options in RELEASED["options"].items():
        for name, value in options.items():
            expected = pytest.approx(value, rel=1e-12, abs=0) if isinstance(value, float) else value
            assert present["options"][task][name] == expected, (task, name)


@pytest.mark.parametrize("kind", ["policies", "flags"])
def test_nothing_is_withdrawn(kind, present):
    for owner, names in RELEASED[kind].items():
        assert set(names) <= set(present[kind][owner]), owner
