"""Abrardo and Moretti: Table I and Figures 2-9."""

from d2d_train.reproduce.abrardo import comparison, dedicated, reuse
from d2d_train.reproduce.study import Study


def reproduce(study: Study) -> None:
    dedicated.table_and_networks(study)
    dedicated.convergence(study)
    dedicated.random_order(study)
    reuse.against_the_bound(study)
    reuse.interference_over_time(study)
    reuse.budgets_and_limits(study)
    comparison.dedicated_against_reuse(study)
