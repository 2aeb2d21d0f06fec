import pytest

from d2d_train.reproduce.katsinis import reproduce
from d2d_train.reproduce.study import Study


@pytest.mark.slow
def test_the_quick_reproduction_draws_every_figure_and_reports_matches_and_misses(tmp_path):
    study = Study(tmp_path, quick=True)
    reproduce(study)
    assert {path.name for path in tmp_path.iterdir()} == {f"fig{number}.png" for number in range(2, 13)}
    claims = {claim.quantity: claim for claim in study.claims}
    assert claims["users satisfied, Alg. 1 + 2"].measured.mean == pytest.approx(61.19, rel=0.05)
    assert claims["turns that raise the total interference"].measured == 0
    assert not claims["users satisfied, initial"].matches
    first, second = (claims[f"users satisfied, initial{each}"] for each in ("", ", second placement"))
    assert 29.15 < second.measured.mean < first.measured.low
    assert second.fitted
    lead = "users satisfied above Rate Max + Alg. 2 (%), second placement"
    from_silence = {claim.quantity: claim for claim in study.fitted.claims}
    assert from_silence[lead].measured.low > claims[lead].measured.high
