import pytest

from d2d_baselines.algorithm import ALGORITHMS, VARIANTS
from d2d_baselines.catalog import algorithms


@pytest.fixture
def registry():
    """Forgets the policies that a test registers."""
    before = {"algorithms": algorithms(), "variants": dict(VARIANTS)}
    yield
    for table, entries in ((ALGORITHMS, before["algorithms"]), (VARIANTS, before["variants"])):
        table.clear()
        table.update(entries)
