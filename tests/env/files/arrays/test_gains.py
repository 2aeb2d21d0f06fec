import io
import itertools
import pickle
import zipfile

import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

from d2d_env import InputError, Network, load_network
from d2d_env.files import read_network_file
from d2d_env.files.arrays import array_file

RNG = np.random.default_rng(0)
GAIN = 10 ** RNG.uniform(-12, -6, (3, 3, 2))
DB = 10 * np.log10(GAIN)
SUFFIXES = [".npy", ".npz", ".mat"]


def write(folder, suffix=".npz", **arrays):
    path = folder / f"channel{suffix}"
    if suffix == ".mat":
        savemat(path, arrays, do_compression=True)
    elif suffix == ".npz":
        np.savez_compressed(path, **arrays)
    else:
        np.save(path, *arrays.values())
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("shape", [(3, 3, 2), (3, 3, 3), (3, 3, 1), (1, 1, 1)])
def test_plain_gains_are_what_from_gains_makes_of_them(tmp_path, suffix, shape):
    gain = np.random.default_rng(1).exponential(size=shape)
    network, expected = load_network(write(tmp_path, suffix, gain=gain)), Network.from_gains(gain)
    for name in ("gain", "mean_gain", "noise_w", "max_power_w", "receiver", "target_sinr", "quota", "mask_w"):
        np.testing.assert_array_equal(getattr(network, name), getattr(expected, name), strict=True)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    ("values", "units"),
    [
        (DB, "dB"),
        (-DB, "loss_db"),
        (np.sqrt(GAIN), "amplitude"),
        (np.sqrt(GAIN) * np.exp(7j * DB), None),
        (GAIN.astype(">f4"), None),
    ],
)
def test_every_unit_gives_linear_power_gains(tmp_path, suffix, values, units):
    np.testing.assert_allclose(read_network_file(write(tmp_path, suffix, gain=values), units=units)[0].gain, GAIN, 1e-6)


@pytest.mark.parametrize("suffix", [".npy", ".mat"])
def test_a_stack_is_read_in_every_stated_order(tmp_path, suffix):
    stack, names = RNG.random((5, 4, 3, 2)), np.array(["drop", "tx", "receiver", "RB"])
    for order in map(list, itertools.permutations(range(4))):
        path = write(tmp_path, suffix, G=stack.transpose(order))
        networks = load_network(path, axes=",".join(names[order]), receiver="0,0,1,2")
        np.testing.assert_array_equal([network.gain for network in networks], stack)
        assert networks[0].layout.is_enb.tolist() == [True, False, False]


def test_matlab_needs_its_axes_stated_and_may_drop_the_last(tmp_path):
    path = write(tmp_path, ".mat", G=GAIN[..., 0], K=3, note="text")
    with pytest.raises(InputError, match=r"name its axes.*network\.axes="):
        read_network_file(path)
    np.testing.assert_array_equal(read_network_file(path, axes=["rx", "tx", "rb"])[0].gain[..., 0], GAIN[..., 0].T)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_variables_beside_the_gains_are_read_unless_options_replace_them(tmp_path, suffix):
    path = write(tmp_path, suffix, gain=GAIN, noise_w=1e-9, max_power_w=[1, 2, 3], receiver=[0, 2, 1], enbs=[0])
    network = load_network(path, "Multicell-v0")
    assert (network.receiver.tolist(), network.layout.is_enb.tolist()) == ([0, 2, 1], [True, False, False])
    assert (network.max_power_w.tolist(), network.noise_w.max()) == ([1, 2, 3], 1e-9)
    network = load_network(path, noise_w="0 dBm", max_power_w=np.array([3, 2, 1]), enbs="2")
    assert (network.max_power_w.tolist(), network.noise_w.max(), network.layout.is_enb[2]) == ([3, 2, 1], 1e-3, True)


def test_minus_infinity_in_db_is_no_link(tmp_path):
    path = write(tmp_path, gain=np.where(np.eye(2), -60, -np.inf))
    np.testing.assert_allclose(read_network_file(path, units="db")[0].gain[..., 0], 1e-6 * np.eye(2))


def test_gains_relative_to_the_noise_are_read_once_that_is_stated(tmp_path):
    np.testing.assert_array_equal(load_network(write(tmp_path, gain=GAIN * 1e13), units="linear").gain, GAIN * 1e13)
    np.testing.assert_allclose(load_network(write(tmp_path, gain=DB + 130), units="db", noise_w=1).gain, GAIN * 1e13)


def test_likely_oversights_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="'sigma2' is not read"):
        read_network_file(write(tmp_path, gain=GAIN, sigma2=1e-9))
    with pytest.warns(UserWarning, match="noise is 1 W"):
        load_network(write(tmp_path, gain=GAIN))


def spoiled(value):
    gain = GAIN.copy()
    gain[1, 2, 0] = value
    return {"gain": gain}


@pytest.mark.parametrize(
    ("arrays", "options", "cause"),
    [
        (spoiled(np.nan), {}, r"finite, but gain\[1, 2, 0\] is nan"),
        (spoiled(np.inf), {}, "finite"),
        (spoiled(-1e-9), {}, "Linear gains cannot be negative.* dB"),
        (spoiled(1e300), {}, "absurd for linear gains.* dB"),
        (spoiled(1e300), {"units": "amplitude"}, "absurd"),
        ({"gain": DB}, {}, r"negative.*network\.units=db"),
        ({"gain": DB}, {"units": "amplitude"}, "look like dB"),
        ({"gain": -DB}, {}, "absurd for linear gains.* path losses in dB"),
        ({"gain": -DB}, {"units": "db"}, "units=loss-db"),
        ({"gain": DB}, {"units": "loss-db"}, "units=db"),
        ({"gain": GAIN}, {"units": "db"}, "look linear"),
        ({"gain": GAIN * 1j}, {"units": "db"}, "complex"),
        ({"gain": GAIN * 0}, {}, "Every gain is zero"),
        ({"gain_db": GAIN}, {}, "suggests"),
        ({"H": GAIN}, {}, "units=amplitude"),
        ({"a": GAIN, "b": GAIN}, {}, "'a', 'b' could be"),
        ({"gain": GAIN}, {"variable": "gian"}, "Did you mean 'gain'"),
        ({}, {}, "no array of gains"),
        ({"gain": GAIN.ravel()}, {}, "2 to 5 non-empty axes"),
        ({"gain": GAIN[:0]}, {}, "non-empty"),
        ({"gain": GAIN.T}, {}, "link=2, receiver=3, rb=3, so links and receivers differ"),
        ({"gain": GAIN}, {"axes": "link,receiver"}, "names 2 axes"),
        ({"gain": GAIN}, {"axes": "link,link,rb"}, "once each"),
        ({"gain": GAIN}, {"receiver": "0,1"}, "2 entries"),
        ({"gain": GAIN}, {"receiver": [1, 2, 3]}, "from 0 to 2"),
        ({"gain": GAIN}, {"receiver": [0, 0, 1], "enbs": 0}, "Receiver 2 has no link"),
        ({"gain": GAIN}, {"noise_w": "-114"}, "-114 dBm"),
        ({"gain": GAIN}, {"max_power_w": 1e300}, "1e100 W"),
        ({"gain": 1 / GAIN}, {}, "units=loss;"),
        ({"gain": GAIN}, {"max_power_w": "1,5"}, "decimal point"),
        ({"gain": GAIN, "noise_w": -114}, {}, "Is it in dB"),
        ({"gain": GAIN}, {"decimal": ","}, "does not apply to gains"),
        ({"gain": GAIN}, {"unit": "db"}, "Did you mean 'units'"),
        ({"gain": np.array([["a"]])}, {}, "text"),
        ({"gain": np.ones((100_001, 1, 1, 1))}, {}, "limit of 100,000"),
    ],
)
def test_errors_name_the_cause(tmp_path, arrays, options, cause):
    with pytest.raises(InputError, match=cause) as error:
        read_network_file(write(tmp_path, **arrays), **options)
    assert "\n" not in str(error.value)


def test_matlab_files_that_cannot_be_read_say_what_to_do(tmp_path):
    with pytest.raises(InputError, match=r"count from 1.*network\.receiver=0,0,1"):
        read_network_file(write(tmp_path, ".mat", gain=GAIN, receiver=[1, 1, 2]))
    with pytest.raises(InputError, match="struct data"):
        read_network_file(write(tmp_path, ".mat", data={"gain": GAIN}))
    (tmp_path / "new.mat").write_bytes(b"# Created by Octave 8".ljust(600))
    with pytest.raises(InputError, match="'-v7'"):
        read_network_file(tmp_path / "new.mat")


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


@pytest.mark.parametrize("suffix", [".npy", ".npz"])
def test_no_pickle_is_loaded(tmp_path, suffix):
    path = write(tmp_path, suffix, gain=np.array([[Tripwire()]]))
    with pytest.raises(InputError, match="pickled objects"):
        read_network_file(path)
    path.write_bytes(pickle.dumps(Tripwire()))
    with pytest.raises(InputError, match="not a NumPy file"):
        read_network_file(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_file_cut_anywhere_is_refused(tmp_path, suffix):
    path = write(tmp_path, suffix, gain=GAIN)
    data = path.read_bytes()
    for length in range(len(data)):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"cut short|empty|no array"):
            read_network_file(path)


def test_sizes_are_refused_from_the_header_alone(tmp_path):
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10_000, 10_000, 100)})
    (tmp_path / "big.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "big.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gain.npy", header.getvalue())
    for name in ("big.npy", "big.npz"):
        with pytest.raises(InputError, match="10,000,000,000 numbers, over the limit of 100,000,000"):
            read_network_file(tmp_path / name)
    with open(tmp_path / "big.mat", "wb") as file:
        file.truncate(array_file.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1000 MB"):
        read_network_file(tmp_path / "big.mat")


def test_a_compressed_matlab_file_is_measured_before_it_is_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(array_file, "MAX_NUMBERS", 1000)
    monkeypatch.setattr("scipy.io.loadmat", lambda *args, **options: pytest.fail("It was loaded."))
    with pytest.raises(InputError, match="10,000 numbers"):
        read_network_file(write(tmp_path, ".mat", gain=np.ones((100, 100))))
