import functools
import threading
from pathlib import Path

import numpy as np
import pytest

from d2d_baselines.identity import state_key, task_key
from d2d_env.tasks.overlay import Overlay

NOTEBOOK = """
import functools
import numpy as np
from d2d_env.tasks.overlay import Overlay
VALUE = {value}
def helper(x): return x * VALUE
def closed(value): return lambda x: x * value
class Scaled:
    def __init__(self, value): self.value = np.array([value])
    def __call__(self, x): return x * self.value
class Mine(Overlay):
    def score(self, outcome): return super().score(outcome) * VALUE
"""


@pytest.mark.parametrize(
    "expression",
    [
        "lambda x: x * {value}",
        "lambda x: np.log2(x[..., 0]) * VALUE",
        "lambda x: [helper(each) for each in x]",
        "lambda x, value=VALUE: x * value",
        "closed(VALUE)",
        "functools.partial(np.multiply, VALUE)",
        "functools.cache(helper)",
        "Scaled(VALUE)",
        "Scaled(VALUE).__call__",
        "{{'heading': closed(VALUE)}}",
        "Mine",
    ],
)
def test_code_has_the_same_key_until_a_value_in_it_changes(expression):
    def key(value):
        cell = {"__name__": "notebook"}
        exec(f"{NOTEBOOK}found = {expression}".format(value=value), cell)
        return state_key(cell["found"])

    assert key(2) is not None
    assert key(2) == key(2) != key(3)


def test_what_cannot_be_looked_into_has_no_key():
    assert state_key(functools.partial(print, threading.Lock())) is None


def test_an_option_that_is_set_to_its_default_makes_another_task():
    assert task_key(Overlay()) == task_key(Overlay(memory_limit_gb=9)) != task_key(Overlay(shadowing_db=8))


def loss_from_a_file(distance_m):
    return np.full_like(distance_m, float(Path("db.txt").read_text()))


def test_a_file_that_the_task_reads_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = []
    for loss_db in ("90", "90", "91"):
        Path("db.txt").write_text(loss_db)
        keys.append(task_key(Overlay(path_loss=loss_from_a_file)))
    assert keys[0] == keys[1] != keys[2]
