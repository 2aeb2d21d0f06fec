"""Abrardo and Moretti: Table I and Figures 2-9."""

from typing import Any

from d2d_train.reproduce.abrardo import comparison, dedicated, reuse
from d2d_train.reproduce.study import Study


def _dedicated_mode(study: Study, options: dict[str, Any]) -> None:
    dedicated.table_and_networks(study, options)
    dedicated.convergence(study, options)
    dedicated.random_order(study, options)
    comparison.cost_of_the_limit(study, options)


def reproduce(study: Study) -> None:
    """Record every claim in `study`, and those on dedicated mode again without its mask."""
    _dedicated_mode(study, {})
    reuse.against_the_bound(study)
    reuse.interference_over_time(study)
    reuse.budgets_and_limits(study)
    comparison.dedicated_against_reuse(study)
    with study.fitted_setup("no mask in dedicated mode: limit_w=1e6") as fitted:
        _dedicated_mode(fitted, dedicated.NO_MASK)
