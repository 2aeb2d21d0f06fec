import numpy as np
import pytest

from d2d_env import InputError
from d2d_env.files import read_network_file

pytestmark = pytest.mark.filterwarnings("error")
STARTS = "".join(
    f"$node_({node}) set {axis}_ {at}\n"
    for node, x in ((0, 0), (1, 50))
    for axis, at in zip("XYZ", (x, 0, 0), strict=True)
)


def read(folder, text, name="moves.tcl"):
    (folder / name).write_text(text)
    return read_network_file(folder / name, pairs="nearest")[0].trace


@pytest.mark.parametrize("name", ["moves.tcl", "walk.ns_movements", "scen-2-0", "moves.txt"])
def test_nodes_go_as_ns2_moves_them(tmp_path, name):
    """Node 0 is turned after 20 m of 100, arrives at 5 s and waits. Node 1 is put elsewhere at 6 s."""
    moves = """# A comment
    $ns_ at 4.0 "$node_(0) setdest 20.0 30.0 30.0"
    $ns_ at 2.0 "$node_(0) setdest 100.0 0.0 10.0"
    $ns_ at 3.0 "$god_ set-dist 0 1 1"
    $ns_ at 6.0 "$node_(1) set Y_ 70"
    """
    trace = read(tmp_path, STARTS + moves, name)
    assert trace.time.tolist() == [0, 2, 4, 5, 5.999, 6]
    assert trace.tx_position_m[:, 0].tolist() == [[0, 0], [0, 0], [20, 0], [20, 30], [20, 30], [20, 30]]
    assert trace.rx_position_m[:, 0].tolist() == [[50, 0]] * 5 + [[50, 70]]
    assert trace.present is None


def test_sumos_export_gives_positions_and_who_is_there(tmp_path):
    moves = [f'$ns_ at {time}.0 "$node_(0) setdest {10 * time} 0 {10 if time else 0}"' for time in range(5)]
    moves += [f'$ns_ at {time}.0 "$node_(1) setdest {46 + 2 * time} 0 2.00"' for time in (2, 3)]
    trace = read(tmp_path, STARTS + "\n".join(moves))
    np.testing.assert_array_equal(trace.tx_position_m[:, 0, 0], 10 * trace.time)
    assert trace.present[:, 0].tolist() == [False, False, True, True, False]


def test_other_commands_are_named(tmp_path):
    with pytest.warns(UserWarning, match="move no node, and are not read: 7"):
        read(tmp_path, STARTS + '$ns_ at 9 "finish"\n$ns_ at 1 "$node_(0) setdest 9 0 1"')


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STARTS + '$ns_ at 1 "$node_(2) setdest 9 0 1"', "Line 7: the ns-2 node 2 has no start"),
        (STARTS + '$ns_ at 1 "$node_(0) setdest $x $y 1"', "Line 7: write an ns-2 movement in plain numbers"),
        (STARTS + '$ns_ at 1 "$node_(0) setdest 9 0 1', "Line 7: write an ns-2 movement"),
        ("set ns [new Simulator]", "read as ns-2 movements"),
    ],
    ids=range(4),
)
def test_what_cannot_be_played_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
