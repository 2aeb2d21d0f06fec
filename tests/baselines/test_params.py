from typing import Annotated, NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import d2d_env
from d2d_baselines import Fit, Params, Tunable, make
from d2d_baselines.algorithm import VARIANTS
from d2d_baselines.catalog import algorithms
from d2d_baselines.options import checked_options, tunable_options
from d2d_baselines.params import Tuning, read_fit, read_fits, write_fit
from d2d_baselines.stepwise import rule

TEXT = st.lists(st.sampled_from(list("a.-='\"\\\n\x00\x7f #[ı")), max_size=5).map("".join)
NAMES = TEXT.filter(lambda name: "." not in name)
VALUES = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-(2**40), 2**40) | st.booleans() | TEXT


class Kind(NamedTuple):
    share: Annotated[float, Tunable(0.01, 1, log=True)]
    spare: float = 0.0


@pytest.fixture
def path(tmp_path, registry):
    """Registers a rule whose constants are in this file."""
    path = tmp_path / "params.toml"
    write_fit(path, "quiet", Fit({"pair.share": 0.25}, Tuning("By hand", "1 episode", 8)))
    write_fit(path, "loud", Fit({"pair.share": 0.5}))
    params = Params(path, "quiet", lambda task: "loud" if task.max_cycles == 1 else "quiet")

    @rule("flat", problems=("sum-rate",), params=params)
    def flat(seen, *, pair: Kind):
        return seen.actions(np.full(seen["gain"].shape, pair.share / seen["gain"].shape[2]))

    return path


def share_sent(policy, steps=2):
    env = d2d_env.parallel_env("Overlay-v0", network=d2d_env.Network.from_gains(np.ones((2, 2, 2))), max_cycles=steps)
    observations, _ = env.reset(seed=0)
    policy.reset(env)
    env.step(policy.act(observations))
    return pytest.approx(env.allocation.power_w[0].sum() / env.network.max_power_w[0], rel=1e-4)


def test_options_come_from_the_spec_then_the_pin_then_the_tasks_table(path):
    assert share_sent(make("flat")) == 0.25
    assert share_sent(make("flat"), steps=1) == 0.5
    assert share_sent(make("flat", fit=Fit({"pair.share": 0.1}))) == 0.1
    assert share_sent(make("flat:pair.share=0.2", fit=Fit({"pair.share": 0.1}))) == 0.2


def test_a_pinned_fit_outlasts_a_refit(path):
    policy = make("flat", "Overlay-v0")
    assert policy.fit == Fit({"pair.share": 0.25}, Tuning("By hand", "1 episode", 8), "quiet")
    assert policy.tunable == {"pair.share": Tunable(0.01, 1, log=True)}
    write_fit(path, "quiet", Fit({"pair.share": 0.75}))
    assert share_sent(make("flat")) == 0.75
    assert share_sent(make("flat", fit=policy.fit)) == 0.25
    assert read_fit(path, "loud").values == {"pair.share": 0.5}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(NAMES, st.dictionaries(NAMES, VALUES, max_size=3), TEXT)
def test_what_is_written_is_read_back(tmp_path_factory, name, values, method):
    path = tmp_path_factory.mktemp("fit") / "params.toml"
    write_fit(path, name, Fit(values, Tuning(method)))
    assert read_fits(path) == {name: Fit(values, Tuning(method), name)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version = 2", "version = 1"),
        ("version = 1\n[a]\nb = 1", r"\[a.values\]"),
        ("version = 1\n[a.values]\n[a.tuning]\nbudget = 'x'", "a.tuning.method"),
        ("version = ", "Cannot read"),
        ("#" * 1_000_001, "more than"),
    ],
    ids=["version", "no values", "no method", "syntax", "size"],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "params.toml").write_text(text)
    with pytest.raises(d2d_env.InputError, match=cause):
        read_fits(tmp_path / "params.toml")


def test_bad_constants_are_refused_and_leave_the_file_as_it_was(path):
    before = path.read_text()
    for attempt, cause in (
        (lambda: write_fit(path, "quiet", Fit({"pair.share": np.nan})), "finite"),
        (lambda: make("flat", "Overlay-v0", Fit({"pair.shar": 1})), "Did you mean 'pair.share'"),
        (lambda: Tunable(1, 1), "low < high"),
        (lambda: Tunable(0, 1, log=True), "positive"),
    ):
        with pytest.raises(d2d_env.InputError, match=cause):
            attempt()
    assert path.read_text() == before


def test_every_installed_table_of_a_local_rule_is_valid_and_says_how_it_was_found():
    algorithms()
    fitted = [each for each in VARIANTS["local-rule"] if each.params]
    assert len(fitted) >= 8
    for algorithm in fitted:
        own = algorithm.params
        tables = read_fits(own.path).values() if own.choose else [read_fit(own.path, own.table)]
        for fit in tables:
            checked_options(algorithm, fit.values)
            assert fit.tuning.budget
            for name, marked in tunable_options(algorithm).items():
                assert marked.low <= fit.values.get(name, marked.low) <= marked.high, (own.path, name)
