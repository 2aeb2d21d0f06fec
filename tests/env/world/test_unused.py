import warnings

import numpy as np
import pytest

import d2d_env


def warnings_of(path, task, **options):
    with warnings.catch_warnings(record=True, action="always") as said:
        d2d_env.load_network(path, task, **options)
    return " ".join(str(each.message) for each in said)


@pytest.mark.parametrize(
    ("task", "options", "ignored"),
    [
        ("Multicell-v0", {}, {"weight"}),
        ("Admission-v0", {}, {"weight"}),
        ("Overlay-v0", {}, {"target_sinr"}),
        ("HetNet-v0", {}, {"target_sinr"}),
        ("LinkScheduling-v0", {"fairness": True}, {"target_sinr"}),
        ("Overlay-v0", {"objective": "max-min"}, {"weight", "target_sinr"}),
        ("Multicell-v0", {"objective": "sum-rate"}, {"target_sinr"}),
        ("Overlay-v0", {"objective": lambda outcome: outcome.rate.sum(axis=-1)}, set()),
        ("V2X-v0", {}, {"weight", "target_sinr"}),
        ("Traffic-v0", {}, {"weight", "target_sinr"}),
    ],
)
def test_a_column_that_the_score_ignores_is_named(tmp_path, task, options, ignored):
    rows = "enb,0,0,,\ncellular,0,50,1,3\ntx,40,0,100,5\nrx,70,0,,\n"
    (tmp_path / "site.csv").write_text("type,x,y,weight,target_sinr\n" + rows)
    said = warnings_of(tmp_path / "site.csv", task, **options)
    assert {name for name in ("weight", "target_sinr") if f"states {name}, which the score" in said} == ignored


def test_a_limit_that_is_not_enforced_is_named(tmp_path):
    gain = np.array([[1e-9, 1e-6, 1e-11], [1e-9, 1e-11, 1e-6]])
    np.savez(tmp_path / "g.npz", gain=gain, receiver=[1, 2], limit_w=[[1e-12], [np.inf], [np.inf]])
    assert "limit_w, which this task does not enforce" in warnings_of(tmp_path / "g.npz", "Overlay-v0")
    assert "limit_w" not in warnings_of(tmp_path / "g.npz", "Underlay-v0")


def test_a_power_rule_that_silences_gains_relative_to_the_noise_is_named():
    """OFPC sends (10 x 2.5e-15 W / 100)^0.8 x (1 W)^0.2 = 3.3e-13 W, which is an SNR of -105 dB."""
    network = d2d_env.Network.from_gains([[[100.0], [1.0]], [[1.0], [100.0]]])
    with pytest.warns(UserWarning, match='an SNR of -105 dB.*power="fixed"'):
        d2d_env.parallel_env("HetNet-v0", network=network).reset(seed=0)
    d2d_env.parallel_env("HetNet-v0", network=network, power="fixed").reset(seed=0)
