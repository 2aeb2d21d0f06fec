"""A paper's second set-up, from the study to the tables."""

import numpy as np
import pytest

import d2d_env
from d2d_baselines import make
from d2d_train.reproduce import della_penda, verdicts
from d2d_train.reproduce.abrardo.dedicated import NO_MASK
from d2d_train.reproduce.study import HELD_OUT_SEED, Study


@pytest.fixture
def study(tmp_path):
    """Three comparisons, of which one matches. The fitted set-up repeats the two others, and one then matches."""
    study = Study(tmp_path)
    for quantity, measured in (("rate", 10.0), ("rounds", 20.0), ("power", 30.0)):
        study.near("Table 1", quantity, 10, measured, 0.1)
    with study.fitted_setup("radius_m=200") as fitted:
        fitted.near("Table 1", "power", 10, 10.5, 0.1)
        fitted.near("Table 1", "rounds", 10, 15.0, 0.1)
    return study


def test_the_json_keeps_the_fitted_claims_apart(study):
    document = verdicts.document("paper", study)
    assert (document["seed"], document["mismatches"]) == (0, 2)
    assert [(each["measured"]["mean"], each["fitted"]) for each in document["claims"]] == [
        (10, False),
        (20, False),
        (30, False),
    ]
    fitted = document["fitted_setup"]
    assert (fitted["changes"], fitted["seed"], fitted["mismatches"]) == ("radius_m=200", HELD_OUT_SEED, 1)
    assert [(each["matches"], each["fitted"]) for each in fitted["claims"]] == [(True, True), (False, True)]


def test_tables_put_each_fitted_value_beside_its_own_claim(study, capsys):
    verdicts.save_verdicts("paper", study)
    page = (study.out / "results.md").read_text()
    assert "| power | 10 | 30 | within 10% | NO | 10.5 | yes, fitted |" in page
    assert "| rounds | 10 | 20 | within 10% | NO | 15 | NO, fitted |" in page
    verdicts.show_verdicts(study)
    printed = " ".join(capsys.readouterr().out.split())
    assert "power 10 30 NO - fitted set-up 10.5 yes, fitted" in printed
    for text in (page, printed):
        assert "1 of 3 comparisons match." in text
        assert "repeats 2 of the comparisons, on seed 100. Of those, 1 match, against 0 without" in text


@pytest.mark.parametrize(("seed", "played"), [(0, HELD_OUT_SEED), (7, 7)])
def test_a_fitted_setup_avoids_seed_0_and_leaves_the_figures_alone(tmp_path, seed, played):
    study = Study(tmp_path, seed=seed)
    with study.fitted_setup("") as fitted, fitted.figure("line", "A line") as axes:
        axes.plot([0, 1])
    assert (fitted.seed, study.seed) == (played, seed)
    assert study.figures == list(tmp_path.iterdir()) == []


def test_a_fitted_claim_needs_a_released_one(tmp_path):
    with pytest.raises(ValueError, match="rounds"), Study(tmp_path).fitted_setup("") as fitted:
        fitted.claim("Table 1", "rounds", 1, 1.0)


def test_a_fraction_of_the_networks_is_never_fewer_than_the_quick_runs(tmp_path):
    study = Study(tmp_path, fraction=0.1)
    assert (study.size(500, 20), study.size(100, 20)) == (50, 20)


def test_abrardos_fitted_setup_equals_having_no_mask():
    masked = d2d_env.drop("Overlay-v0")
    networks = d2d_env.drop("Overlay-v0", **NO_MASK), masked.replace(mask_w=np.inf), masked
    fitted_w, unmasked_w, masked_w = (make("iadrmp").solve(network).power_w for network in networks)
    np.testing.assert_allclose(fitted_w, unmasked_w, rtol=1e-6, atol=1e-12)
    assert not np.allclose(fitted_w, masked_w)


def test_della_pendas_fitted_setup_reaches_both_the_task_and_the_policy():
    network = d2d_env.drop("HetNet-v0", 3, micro_radius_m=200, target_db=20)
    solution = make("tremp:rho=0.65").solve(network)
    played = della_penda._play_games(della_penda.FITTED, 3, 0)[della_penda.GAMES.index((None, "nia"))]
    assert tuple(played[:3]) == (solution.trace[-1], solution.rounds, solution.details["messages"])
