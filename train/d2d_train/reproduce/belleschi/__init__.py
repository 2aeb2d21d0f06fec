"""Belleschi et al., "Benchmarking practical RRM algorithms for D2D communications in LTE Advanced": Figures 6-13."""

from d2d_train.reproduce.belleschi.claims import judge
from d2d_train.reproduce.belleschi.figures import draw
from d2d_train.reproduce.belleschi.samples import simulate
from d2d_train.reproduce.study import Study

FITTED = {"target_db": 17}
"""The paper gives no SNR target. This one was chosen so that utility maximisation spends less power than OFPC."""


def reproduce(study: Study) -> None:
    """Record the paper's statements in `study` and draw its figures, then judge them again with the fitted target."""
    samples = simulate(study, {})
    judge(study, samples, {})
    draw(study, samples)
    with study.fitted_setup("target_db=17") as fitted:
        judge(fitted, simulate(fitted, FITTED), FITTED)
