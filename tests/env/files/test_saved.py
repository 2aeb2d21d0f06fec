import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

import d2d_env
from built_in import BASE_TASKS
from d2d_env import InputError, Network, load_network, save_network
from d2d_env.files.saved import HEADER
from d2d_env.model.layout import Layout

VERSION_1 = Path(__file__).parent / "data" / "version_1.npz"


def with_every_field():
    layout = Layout(
        receiver=np.array([0, 0, 1]),
        is_enb=np.array([True, False]),
        serving_enb=np.zeros(3, np.int64),
        tx_position_m=np.array([[1.0, 2], [3, 4], [5, 6]]),
        rx_position_m=np.array([[0.0, 0], [7, 8]]),
        cell_radius_m=np.array([100.0, 0]),
        hexagonal=True,
        link_names=("a", "<script>", "Kılıç"),
        receiver_names=("enb", "=1+1"),
    )
    return Network.from_gains(
        np.arange(1, 13).reshape(3, 2, 2) / 64,
        noise_w=[[1, 2], [3, 4]],
        max_power_w=[0.5, 0.25, 0.125],
        receiver=layout.receiver,
        layout=layout,
        min_power_w=1 / 1024,
        mask_w=[[np.inf, 0.5], [0.25, 0.25], [1, 1]],
        limit_w=[[8, np.inf], [np.inf, np.inf]],
        target_sinr=[1, 2, 3],
        weight=[3, 2, 1],
        quota=[1, 1, 2],
        rule_power_w=1 / 16,
        fixed_power_w=[[0.5, 0], [0, 0], [0, 0]],
        neighbours=[[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        modes="adaptive",
        power_cost=0.1,
    )


def assert_same(loaded, original):
    for field in dataclasses.fields(original):
        got, wanted = getattr(loaded, field.name), getattr(original, field.name)
        if isinstance(wanted, Layout):
            assert_same(got, wanted)
        elif isinstance(wanted, np.ndarray):
            np.testing.assert_array_equal(got, wanted, field.name, strict=True)
            assert (got.flags.c_contiguous, got.flags.writeable) == (True, False), field.name
        else:
            assert got == wanted, field.name


def test_every_field_survives_and_version_1_stays_readable(tmp_path):
    plain = with_every_field()
    wrapped = plain.replace(layout=dataclasses.replace(plain.layout, periods_m=np.array([[90.0, 0], [0, 90]])))
    network = wrapped.replace(present=[True, False, True])
    for part in (network, network.layout):
        assert all(getattr(part, field.name) is not field.default for field in dataclasses.fields(part))
    save_network(network, tmp_path / "new" / "n.npz")
    assert_same(load_network(tmp_path / "new" / "n.npz"), network)
    assert_same(load_network(VERSION_1), plain)
    for version, each in ((1, plain), (2, wrapped), (3, network)):
        save_network(each, tmp_path / "n.npz")
        with np.load(tmp_path / "n.npz") as arrays:
            assert json.loads(arrays[HEADER].tobytes())["version"] == version


@pytest.mark.parametrize("task", BASE_TASKS)
@pytest.mark.parametrize("count", [1, 3])
def test_a_list_of_any_task_comes_back_as_that_list(tmp_path, task, count):
    networks = [d2d_env.drop(task, 5, episode) for episode in range(count)]
    save_network(networks, tmp_path / "n.npz")
    for loaded, original in zip(load_network(tmp_path / "n.npz"), networks, strict=True):
        assert_same(loaded, original)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    path = tmp_path / "n.npz"
    save_network(with_every_field(), path)
    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        save_network(d2d_env.drop(), path)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(load_network(path), with_every_field())


def test_what_cannot_be_saved_is_refused(tmp_path):
    network, path = with_every_field(), tmp_path / "n.npz"
    for arguments, cause in [
        (([], path), "a Network or a list"),
        ((path, network), "a Network or a list"),
        ((network, tmp_path / "n.csv"), r"\.npz"),
        (([network, d2d_env.drop()], path), "must be alike"),
    ]:
        with pytest.raises(InputError, match=cause):
            save_network(*arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        (HEADER, np.frombuffer(json.dumps({"version": 4}).encode(), np.uint8), "version 4"),
        (HEADER, np.zeros(3), "damaged"),
        ("noise_w", None, "lacks its array noise_w"),
        ("receiver", [[0, 0, 7]], "from 0 to 1"),
        ("serving_enb", [[0, 0, 1]], "must name an eNB"),
        ("stored_gain", np.ones((1, 3, 2, 5)), "shape"),
        ("stored_gain", np.full((1, 3, 2, 2), np.nan), "finite"),
        ("weight", np.ones((2, 3)), "damaged"),
        ("tx_position_m", np.ones((1, 2, 2)), "3 finite positions"),
    ],
)
def test_an_edited_file_is_checked_again(tmp_path, name, value, cause):
    with np.load(VERSION_1) as archive:
        arrays = dict(archive) | {name: value}
    np.savez(tmp_path / "n.npz", **{key: array for key, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=cause):
        load_network(tmp_path / "n.npz")


def test_a_changed_byte_is_noticed(tmp_path):
    data = bytearray(VERSION_1.read_bytes())
    data[data.index(with_every_field().stored_gain.tobytes())] ^= 1
    (tmp_path / "n.npz").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load_network(tmp_path / "n.npz")
