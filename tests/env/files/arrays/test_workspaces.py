"""MATLAB and HDF5 files that hold more than gains."""

import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import eye_array

from d2d_env import InputError
from d2d_env.files import read_network_file

pytestmark = pytest.mark.filterwarnings("error")
GAIN = np.arange(1.0, 19).reshape(3, 3, 2) / 20


def tagged(kind, *parts):
    data = b"".join(parts)
    return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, kind):
    """Class 17, which has a name but no sizes."""
    return tagged(14, tagged(6, struct.pack("<2I", 17, 0)), tagged(1, name), tagged(1, b"MCOS"), tagged(1, kind))


def test_a_workspace_may_hold_anything_beside_the_gains(tmp_path):
    path = tmp_path / "workspace.mat"
    savemat(path, {"gain": GAIN, "note": "text", "s": {"a": 1}, "c": np.array([1, "a"], object), "sp": eye_array(3)})
    data, packed = path.read_bytes(), zlib.compress(matlab_object(b"results", b"table"))
    path.write_bytes(
        data[:128] + matlab_object(b"site", b"string") + struct.pack("<2I", 15, len(packed)) + packed + data[128:]
    )
    with pytest.warns(UserWarning, match="not read: 'site', 'results', 'note', 's', 'c', 'sp'"):
        np.testing.assert_array_equal(read_network_file(path, axes="link,receiver,rb")[0].gain, GAIN)
    for name, advice in (("results", "table"), ("s", "'-struct'"), ("sp", r"full\(\)")):
        with pytest.raises(InputError, match=advice):
            read_network_file(path, variable=name)


def test_version_4_is_read(tmp_path):
    savemat(tmp_path / "old.mat", {"gain": GAIN[..., 0]}, format="4")
    np.testing.assert_array_equal(read_network_file(tmp_path / "old.mat")[0].gain, GAIN[..., :1])


def test_text_in_version_7_3_is_not_taken_for_numbers(tmp_path, write_arrays):
    path = write_arrays(tmp_path, ".v73.mat", **{"data/G": GAIN, "data/noise_w": 0.5})
    with h5py.File(path, "r+") as file:
        file["#refs#/a"] = np.ones((4, 4))
        file.create_dataset("names", data=np.full((5, 3), 65, np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
    with pytest.warns(UserWarning, match=r"not read: 'names'\.$"):
        (read,) = read_network_file(path, axes="link,receiver,rb")
    np.testing.assert_array_equal(read.gain, GAIN)
    assert (read.noise_w == 0.5).all()


def test_hdf5_may_state_its_axes_and_units(tmp_path, write_arrays):
    path = write_arrays(tmp_path, ".h5", **{"run/channel": 10 * np.log10(GAIN.T)})
    with h5py.File(path, "r+") as file:
        file["run/channel"].attrs["units"] = "dB"
        for dimension, label in zip(file["run/channel"].dims, ["RB", "rx", "tx"], strict=True):
            dimension.label = label
    np.testing.assert_allclose(read_network_file(path)[0].gain, GAIN)


def test_hdf5_leads_to_no_other_file_and_keeps_the_limits(tmp_path, write_arrays):
    other = write_arrays(tmp_path, ".h5", gain=GAIN)
    with h5py.File(tmp_path / "odd.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "gain")
        file.create_dataset("outside", (3, 3), "f8", external=[(other, 0, 72)])
        file.create_dataset("huge", (10_000, 10_000, 100), "f8", chunks=(10, 10, 10))
    for name, cause in (("linked", "not followed"), ("outside", "other files"), ("huge", "limit of 100,000,000")):
        with pytest.raises(InputError, match=cause):
            read_network_file(tmp_path / "odd.h5", variable=name)
    with h5py.File(tmp_path / "odd.h5", "w") as file:
        file["loop"] = file["/"]
    with pytest.raises(InputError, match="nested too deeply"):
        read_network_file(tmp_path / "odd.h5")
    other.write_bytes(other.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_network_file(other)


def test_hdf5_is_known_by_its_version_whatever_the_header_says(tmp_path, write_arrays):
    path = write_arrays(tmp_path, ".v73.mat", gain=GAIN)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file")
    np.testing.assert_array_equal(read_network_file(path, axes="link,receiver,rb")[0].gain, GAIN)
