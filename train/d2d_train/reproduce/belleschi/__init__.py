"""Belleschi et al., "Benchmarking practical RRM algorithms for D2D communications in LTE Advanced": Figures 6-13."""

from d2d_train.reproduce.belleschi.claims import judge
from d2d_train.reproduce.belleschi.figures import draw
from d2d_train.reproduce.belleschi.samples import simulate
from d2d_train.reproduce.study import Study


def reproduce(study: Study) -> None:
    """Simulate every curve on the same networks, then compare with the paper's statements and draw its figures."""
    samples = simulate(study)
    judge(study, samples)
    draw(study, samples)
