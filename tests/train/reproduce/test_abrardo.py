import numpy as np
import pytest

from d2d_train.reproduce.abrardo import reproduce
from d2d_train.reproduce.abrardo.comparison import equal_cost_limit_dbw
from d2d_train.reproduce.study import Study


@pytest.mark.slow
def test_the_quick_run_finds_the_papers_orderings(tmp_path):
    study = Study(tmp_path, quick=True)
    reproduce(study)
    claims = {(claim.where, claim.quantity): claim for claim in study.claims}
    for cells in (1, 3, 7):
        multi, single, iwf = (
            claims[f"Table I, B={cells}", f"{name} sum rate"] for name in ("iadrmp-ms", "iadrmp", "iwf")
        )
        assert multi.measured.mean >= single.measured.mean > iwf.measured.mean
        assert claims[f"Table I, B={cells}", "iwf / iadrmp"].matches
    assert claims["Fig. 6", "iadrmpic / bound"].matches
    assert claims["Fig. 9, 12 RBs", "least ratio of reuse to dedicated"].matches
    ratio = "Fig. 6, Table I", "reuse / dedicated, B=1"
    unmasked = {claim.key: claim for claim in study.fitted.claims}
    assert unmasked[ratio].measured.mean < claims[ratio].measured.mean < 1
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"figure-{number}.png" for number in range(2, 10)]


def test_the_limit_of_equal_cellular_rate_by_hand():
    # Each of 8 users has 2 RBs at an SNR of 63, worth 12 bit/s/Hz; so are 3 RBs at an SINR of 15: 42 / (1 + Q) = 15.
    assert equal_cost_limit_dbw(np.full((8, 24), 126e-13), 1e-13, 8) == pytest.approx(10 * np.log10(1.8e-13), abs=0.01)
