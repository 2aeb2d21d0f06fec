import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(("name", "steps"), [("sb3_central.py", 4096), ("sb3_supersuit.py", 6400)])
def test_a_few_updates_raise_the_score_on_unseen_networks(name, steps):
    example = runpy.run_path(str(EXAMPLES / name))
    model = example["make_model"]()
    before = example["mean_score"](model)
    model.learn(steps)
    assert example["mean_score"](model) > before + 0.3
