import numpy as np
import pytest

import d2d_env
from d2d_baselines import make
from d2d_train.reproduce.kilic import reproduce
from d2d_train.reproduce.study import Study


@pytest.mark.slow
def test_quick_reproduction(tmp_path):
    study = Study(tmp_path, quick=True)
    reproduce(study)
    claims = {(claim.where, claim.quantity): claim for claim in study.claims}
    for table in ("Table 3", "Table 4"):
        assert claims[table, "mean absolute error of the entries, %"].measured < 15
    assert claims["Table 2", "iaca, 15 users, 50 pairs, as printed: gain_at_1m_db=-2.8"].measured.high < 3
    assert len(study.figures) == len(list(tmp_path.glob("*.png"))) == 6

    networks = [d2d_env.drop("Admission-v0", 0, episode) for episode in range(8)]
    served = [network.satisfied(make("iaca:rounds=3").solve(network).power_w)[15:].sum() for network in networks]
    assert claims["Table 4", "iaca, 15 users, 50 pairs, rounds=3"].measured.mean == np.mean(served)
    faded, flat = (claims[f"Table 3, 50 pairs, {each}", "iaca - cubs, pairs"] for each in ("default", "no fast fading"))
    assert (faded.matches, flat.matches, flat.fitted) == (False, True, True)
    gain = claims["Table 4", "iaca, 15 users, 50 pairs: gain from rounds, %"]
    assert (gain.published, gain.matches) == (20.5, False)  # The paper's 22.42 pairs become 27.02.
