import tomllib
from pathlib import Path

import pytest
from numba.np.random import generator_core

from d2d_env import _accel


def test_a_missing_internal_is_named_with_the_remedy(monkeypatch):
    monkeypatch.delattr(generator_core, "next_float")
    with pytest.raises(ImportError, match=r'generator_core\.next_float, which numba .* lacks.*pip install "numba>='):
        _accel.check_internals()


def test_the_remedy_is_the_declared_dependency():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    assert f"numba{_accel.TESTED_NUMBA}" in project["dependencies"]
