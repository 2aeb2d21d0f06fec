import numpy as np
import pytest
from scipy import stats

from built_in import WITH_RATES
from d2d_env.registry import make_task
from d2d_env.sim.simulator import Simulator


def played(task, steps=2, **options):
    simulator, rng = Simulator(make_task(task, **options), 2), np.random.default_rng(0)
    simulator.reset(0)
    shape = (2, simulator.roster.rows.size, simulator.actions.width)
    return simulator, [simulator.step(rng.uniform(0.5, 1, shape)) for _ in range(steps)]


@pytest.mark.parametrize("task", WITH_RATES)
@pytest.mark.parametrize("options", [{"measurement_error_db": 3}, {"sounding": False}])
def test_knowledge_changes_no_score_or_reward(task, options):
    exact, rough = played(task, measurement_error_db=0, sounding=True)[1], played(task, **options)[1]
    for truth, step in zip(exact, rough, strict=True):
        np.testing.assert_array_equal(step.score, truth.score)
        np.testing.assert_array_equal(step.rewards, truth.rewards)


def test_errors_are_log_normal_and_fresh_at_each_step():
    errors_db = []
    for steps in (1, 2):
        simulator, _ = played("Overlay-v0", steps, num_cells=3, measurement_error_db=2)
        errors_db.append(10 * np.log10(simulator.known_networks[0].gain / simulator.networks[0].gain).ravel())
    assert stats.kstest(errors_db[0] / 2, "norm").pvalue > 0.01
    assert abs(np.corrcoef(errors_db)[0, 1]) < 0.05


@pytest.mark.parametrize("task", ["Multicell-v0", "Mobility-v0"])
def test_agents_observe_the_very_network_that_classical_policies_are_given(task):
    simulator, steps = played(task, measurement_error_db=2)
    known, rows = simulator.known_networks[1], simulator.roster.rows
    interference_w, price = known.interference_and_price(simulator.allocation(1).power_w)
    own_w = known.gain[rows, known.receiver[rows]] * known.max_power_w[rows, None]
    expected = own_w / 1e-13, 1 + interference_w[known.receiver[rows]] / 1e-13, (price.T * known.max_power_w).T[rows]
    for index, ratio in enumerate(expected):
        np.testing.assert_allclose(10 ** (5.0 * steps[-1].observations[1, ..., index]), ratio, rtol=1e-4, atol=1e-15)
    assert not np.allclose(known.mean_gain, simulator.networks[1].mean_gain, atol=0)


def test_without_sounding_only_the_price_is_hidden():
    heard, deaf = (played("Underlay-v0", sounding=each)[1][-1].observations for each in (True, False))
    assert (deaf[..., 2] == -3).all()
    assert (heard[..., 2] > -3).all()
    np.testing.assert_array_equal(np.delete(deaf, 2, axis=-1), np.delete(heard, 2, axis=-1))
