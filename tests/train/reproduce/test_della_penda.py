import pytest

from d2d_train.reproduce.della_penda import reproduce
from d2d_train.reproduce.study import Study


@pytest.mark.slow
def test_the_quick_reproduction_draws_every_figure_and_orders_the_schemes(tmp_path):
    study = Study(tmp_path, quick=True)
    reproduce(study)
    assert {path.name for path in tmp_path.iterdir()} == {f"fig{number}.png" for number in range(4, 8)}
    measured = {claim.quantity: claim.measured for claim in study.claims}
    assert measured["utility of TReMP(4) less TReMP(1)"].low > 0
    assert measured["networks, of 10, not solved to optimality"] == 0
    assert measured["Best: mean loss (%)"].high < measured["Random: mean loss (%)"].low
    assert measured["rounds of TReMP(4) less TReMP(1)"].mean == pytest.approx(
        measured["TReMP(4): rounds"].mean - measured["TReMP(1): rounds"].mean
    )
    assert 0 < measured["Best: networks at the optimum (%)"].mean < 100
    assert [claim.key for claim in study.fitted.claims] == [claim.key for claim in study.claims]
