import json
from pathlib import Path

import numpy as np
import pytest

from d2d_env import InputError, load_network

SAVED_BY_GYM_D2D = Path(__file__).parent / "data" / "gym_d2d_devices.json"
"""From `save_device_config` of gym-d2d 0.0.3, with num_cues=3 and num_due_pairs=3."""
TEXT = SAVED_BY_GYM_D2D.read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_gym_d2d_keeps_its_devices_in_any_order(tmp_path, encoding):
    devices = json.loads(TEXT)
    (tmp_path / "d.json").write_text(json.dumps(dict(reversed(devices.items())), indent=2), encoding)
    with pytest.warns(UserWarning, match="Only positions and budgets are read.*'noise_figure_db'"):
        network = load_network(tmp_path / "d.json")
    layout = network.layout
    assert layout.link_names == ("cue00", "cue01", "cue02", "due00", "due02", "due04")
    assert [layout.receiver_names[index] for index in layout.receiver] == ["mbs"] * 3 + ["due01", "due03", "due05"]
    assert layout.tx_position_m.tolist() == [devices[name]["position"] for name in layout.link_names]
    assert layout.rx_position_m.tolist() == [devices[name]["position"] for name in layout.receiver_names]
    np.testing.assert_allclose(network.max_power_w, [0.19952623] * 3 + [0.1] * 3)


def test_ids_count_as_numbers_and_every_user_gets_an_rb(tmp_path):
    names = ["mbs", *(f"cue{index:02d}" for index in range(25)), *(f"due{index:02d}" for index in range(104))]
    devices = {name: {"position": [x, 0], "config": {"max_tx_power_dBm": 0}} for x, name in enumerate(names)}
    (tmp_path / "d.json").write_text(json.dumps(devices, sort_keys=True))
    network = load_network(tmp_path / "d.json")
    assert (network.layout.link_names[-3:], network.num_rbs) == (("due98", "due100", "due102"), 25)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (TEXT, TEXT[:500], "Line 1, column .* cut short"),
        (TEXT, "[1, 2]", "is an object"),
        (TEXT, "[" * 100_000, "nested too deeply"),
        ('"due05"', '"due07"', "'due04' lacks its partner 'due05'"),
        ('"cue01"', '"cue00"', "'cue00' appears twice"),
        ('"cue01"', '"cue0"', "same number"),
        ('"cue01"', '"relay"', "Unknown device 'relay'"),
        ("[0, 0]", "[0, NaN]", "'mbs': x and y must be finite"),
        ("[0, 0]", "[0, 0, 25]", "'mbs' needs .*two numbers"),
        ('"max_tx_power_dBm": 20', '"max_tx_power_dBm": null', "'due00' needs a number"),
        ('"max_tx_power_dBm": 20', '"max_tx_power_dBm": 1e9', "'due00': .*dBm and linear"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_device_and_the_cause(tmp_path, old, new, cause):
    (tmp_path / "d.json").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_network(tmp_path / "d.json")
