"""The quick reproduction of Belleschi's figures."""

import pytest

from d2d_train.reproduce.belleschi import reproduce
from d2d_train.reproduce.study import Study


@pytest.mark.slow
def test_quick_reproduction(tmp_path):
    study = Study(tmp_path, quick=True)
    reproduce(study)
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"figure-{number:02}.png" for number in range(6, 14)]
    claims = {(claim.where, claim.quantity): claim for claim in study.claims}
    assert len(claims) == len(study.claims)
    assert all(claim.measured.low <= claim.measured.high for claim in study.claims)
    assert 5 < claims["Fig. 6-7", "D2D SINR, median: utility-max - OFPC (dB)"].measured.mean < 10
    orderings = [claim.matches for (_, quantity), claim in claims.items() if quantity.startswith("total rate: MS")]
    assert orderings == [True] * 8
    assert claims["Fig. 8", "cellular SINR, median: hybrid at I* 500 - OFPC (dB)"].matches is False
    power = "Fig. 11-12", "total power: utility-max / OFPC, MS reuse, 50-100 m"
    fitted = {claim.key: claim for claim in study.fitted.claims}
    assert fitted[power].measured.mean < 1 < claims[power].measured.mean
