"""Tables that could mean two things."""

import re
import zipfile

import numpy as np
import pytest

from d2d_env import InputError
from d2d_env.files import read_network_file

pytestmark = pytest.mark.filterwarnings("error")
PAIR = [["a", "tx", 90, 40, ""], ["b", "rx", 110, 40, ""]]
HEADER = ["name", "type", "x", "y", "receiver"]


@pytest.mark.parametrize("names", [("", "", ""), ("m", "m", "m"), ("m1", "m2", "m3")])
def test_a_mast_that_is_listed_for_each_sector_is_one_enb(tmp_path, write_rows, names):
    rows = [HEADER, *([name, "enb", 0, 0, ""] for name in names), ["far", "enb", 500, 0, ""], *PAIR]
    with pytest.warns(UserWarning, match="Line 3.*sector.*2 such rows"):
        (site,) = read_network_file(write_rows(tmp_path, rows))
    assert site.layout.rx_position_m[site.layout.is_enb].tolist() == [[0, 0], [500, 0]]


def test_sectors_that_users_name_stay_apart(tmp_path, write_rows):
    rows = [
        HEADER,
        ["m1", "enb", 0, 0, ""],
        ["m2", "enb", 0, 0, ""],
        ["u", "cu", 50, 0, "m2"],
        ["v", "cu", -50, 0, "m1"],
    ]
    with pytest.warns(UserWarning, match="as sectors of one mast do: 'm1', 'm2'"):
        assert read_network_file(write_rows(tmp_path, rows))[0].layout.receiver.tolist() == [1, 0]


def test_sectors_on_one_roof_are_named(tmp_path, write_rows):
    with pytest.warns(UserWarning, match="within 10 m of another"):
        read_network_file(write_rows(tmp_path, [HEADER, ["m1", "enb", 0, 0, ""], ["m2", "enb", 3, 2, ""], *PAIR]))


def with_results(path, results, calculated):
    """As a program that stores those results for the formulas would write the workbook."""
    with zipfile.ZipFile(path) as old:
        members = {name: old.read(name) for name in old.namelist()}
    values = iter(results)
    with zipfile.ZipFile(path, "w") as new:
        for name, data in members.items():
            data = re.sub(rb"</f>(<v ?/>|<v></v>)", lambda _: b"</f><v>%d</v>" % next(values), data)
            new.writestr(name, data.replace(b'fullCalcOnLoad="1"', b"") if calculated else data)
    return path


def test_a_formula_counts_only_if_it_was_calculated(tmp_path, write_rows):
    def receiver(results, calculated):
        path = write_rows(tmp_path, [["type", "x", "y"], ["tx", 100, 0], ["rx", "=B2+30", "=C2"]], ".xlsx")
        return read_network_file(with_results(path, results, calculated))[0].layout.rx_position_m[0].tolist()

    with pytest.raises(InputError, match="B3 holds a formula that was never calculated"):
        receiver([0, 0], calculated=False)
    with pytest.warns(UserWarning, match="C3 is read as 0, but may be uncalculated"):
        assert receiver([130, 0], calculated=False) == [130, 0]
    assert receiver([130, 0], calculated=True) == [130, 0]


def test_an_uncalculated_formula_in_a_spare_column_does_no_harm(tmp_path, write_rows):
    path = write_rows(tmp_path, [["type", "x", "y", "length"], ["tx", 0, 0, "=B3-B2"], ["rx", 30, 0]], ".xlsx")
    with pytest.warns(UserWarning, match="never calculated|not read: 'length'"):
        assert read_network_file(with_results(path, [0], False))[0].layout.rx_position_m.tolist() == [[30, 0]]


def gains_db(folder, write_rows, rows, header=("time", "tx", "rx", "gain_db")):
    with np.errstate(divide="ignore"):
        return 10 * np.log10(read_network_file(write_rows(folder, [header, *rows]))[0].trace.gain)


def test_gains_measured_in_turn_hold_their_latest_value(tmp_path, write_rows):
    rows = [[time, time % 2, rx, -60 - time if rx == time % 2 else -90 - time] for time in range(4) for rx in (0, 1)]
    with pytest.warns(UserWarning, match="measured at different times"):
        gain_db = gains_db(tmp_path, write_rows, [*rows, [4, 0, 1, "-inf"]])[..., 0]
    np.testing.assert_allclose(gain_db[:, 0, 0], [-60, -60, -62, -62, -62])
    np.testing.assert_allclose(gain_db[:, 1, 1], [-61, -61, -61, -63, -63])
    np.testing.assert_allclose(gain_db[:, 0, 1], [-90, -90, -92, -92, -np.inf])


def test_rbs_swept_in_turn_hold_too(tmp_path, write_rows):
    rows = [[time, time % 2, tx, rx, -60 - time - 30 * (tx != rx)] for time in range(3) for tx, rx in np.ndindex(2, 2)]
    with pytest.warns(UserWarning, match="measured at different times"):
        gain_db = gains_db(tmp_path, write_rows, rows, ("time", "rb", "tx", "rx", "gain_db"))
    np.testing.assert_allclose(gain_db[:, 1, 1], [[-60, -61], [-60, -61], [-62, -61]])


def test_a_path_that_a_snapshot_leaves_out_has_no_gain(tmp_path, write_rows):
    rows = [[time, link, link, -60] for time in (0, 1) for link in (0, 1)]
    with pytest.warns(UserWarning, match="3 of the 8 gains are not listed"):
        np.testing.assert_allclose(gains_db(tmp_path, write_rows, [*rows, [0, 0, 1, -90]])[:, 0, 1, 0], [-90, -np.inf])
