"""ns-2 movement files, which ns-3 reads too. SUMO's traceExporter, BonnMotion and setdest write them."""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from d2d_env.base.errors import InputError
from d2d_env.files.devices import check_count
from d2d_env.files.tables.numbers import Exact
from d2d_env.files.tables.sheet import Record, Sheet
from d2d_env.model.plausibility import listed

_NUMBER = r"[-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:e[-+]?\d\d?)?"
_COMMAND = re.compile(
    rf'(?:\$ns_? at (?P<time>{_NUMBER}) "? ?)?\\?\$node_?\((?P<node>[^()]{{1,100}})\) '
    rf"(?:set (?P<axis>[XYZ])_ (?P<value>{_NUMBER})|setdest (?P<x>{_NUMBER}) (?P<y>{_NUMBER}) (?P<speed>{_NUMBER}))"
    r' ?"? ?(?:;.*)?',
    re.IGNORECASE,
)
_MOVES_A_NODE = re.compile(r"\$node_?\([^()\n]{1,100}\)\s+(set\s+[XY]_|setdest)", re.IGNORECASE)
_JUMP_S = 1e-3
"""How long a node takes to a position that is set at some time."""


class _Command(NamedTuple):
    time_s: float
    line: int
    x_m: float | None
    y_m: float | None
    speed_mps: float | None
    """None if the node is put there at once."""


class _Sample(NamedTuple):
    time_s: float
    line: int
    position_m: complex


@dataclass
class _Node:
    line: int
    start_m: dict[str, float] = field(default_factory=dict)
    commands: list[_Command] = field(default_factory=list)


def is_ns2(text: str) -> bool:
    return bool(_MOVES_A_NODE.search(text))


def _nodes(text: str, warnings: list[str]) -> dict[str, _Node]:
    nodes: dict[str, _Node] = {}
    unread = []
    for line, written in enumerate(text.split("\n"), 1):
        words = " ".join(written.split())
        if not words or words.startswith("#") or "$god_" in words:  # The latter only tells routing the hop counts.
            continue
        match = _COMMAND.fullmatch(words)
        is_cut = words.startswith("$ns") and words.count('"') == 1
        if match is None or is_cut or (match["speed"] and (not match["time"] or float(match["speed"]) < 0)):
            if is_cut or is_ns2(words):
                raise InputError(
                    f'Line {line}: write an ns-2 movement in plain numbers, as $ns_ at 2 "$node_(0) setdest 50 80 1.5".'
                )
            unread.append(line)
            continue
        node = nodes.setdefault(match["node"], _Node(line))
        if match["speed"]:
            numbers = (float(match[name]) for name in ("x", "y", "speed"))
            node.commands.append(_Command(float(match["time"]), line, *numbers))
        elif (axis := match["axis"].lower()) != "z":
            value = float(match["value"])
            if match["time"]:
                x_m, y_m = (value, None) if axis == "x" else (None, value)
                node.commands.append(_Command(float(match["time"]), line, x_m, y_m, None))
            else:
                node.start_m[axis] = value
    check_count(len(nodes))
    for name, node in nodes.items():
        if len(node.start_m) < 2:
            raise InputError(f"Line {node.line}: the ns-2 node {name} has no start: set its X_ and its Y_.")
        node.commands.sort(key=lambda command: command.time_s)
    if unread:
        warnings.append(f"These lines move no node, and are not read: {listed(unread)}.")
    return nodes


def _is_from_sumo(nodes: list[_Node]) -> bool:
    """traceExporter writes where a vehicle is, not where it is going. So its first destination is its start."""
    if any(command.speed_mps is None for node in nodes for command in node.commands):
        return False
    starts_there = all(
        node.commands and (node.commands[0].x_m, node.commands[0].y_m) == (node.start_m["x"], node.start_m["y"])
        for node in nodes
    )
    return starts_there and _keep_one_beat(nodes)


def _keep_one_beat(nodes: list[_Node]) -> bool:
    """Whether each node has a command at every time from its first to its last, as in a simulation by steps."""
    times = sorted({command.time_s for node in nodes for command in node.commands})
    place = {time_s: index for index, time_s in enumerate(times)}
    return all(
        place[node.commands[-1].time_s] - place[node.commands[0].time_s] == len(node.commands) - 1 for node in nodes
    )


def _target_m(command: _Command, here_m: complex) -> complex:
    return complex(
        here_m.real if command.x_m is None else command.x_m, here_m.imag if command.y_m is None else command.y_m
    )


def _waypoints(node: _Node) -> list[_Sample]:
    """As ns-2 plays it: the node goes straight at the given speed, until it arrives or gets another command."""
    here_m = complex(node.start_m["x"], node.start_m["y"])
    samples = [_Sample(0.0, node.line, here_m)]
    ends_s = [command.time_s for command in node.commands[1:]] + [math.inf]
    for command, end_s in zip(node.commands, ends_s, strict=False):
        target_m = _target_m(command, here_m)
        if command.speed_mps is None:
            if command.time_s - _JUMP_S > samples[-1].time_s:
                samples.append(_Sample(command.time_s - _JUMP_S, command.line, here_m))
            here_m = target_m
        samples.append(_Sample(command.time_s, command.line, here_m))
        if command.speed_mps and target_m != here_m:
            needed_s = abs(target_m - here_m) / command.speed_mps
            spent_s = min(needed_s, end_s - command.time_s)
            here_m += (target_m - here_m) * (spent_s / needed_s)
            samples.append(_Sample(command.time_s + spent_s, command.line, here_m))
    return samples


def read_ns2(text: str, warnings: list[str]) -> Sheet:
    """A table of the nodes' positions in time. Nodes are always there, unless the file comes from SUMO."""
    nodes = _nodes(text, warnings)
    if is_from_sumo := _is_from_sumo(list(nodes.values())):
        courses = [
            [_Sample(command.time_s, command.line, _target_m(command, 0j)) for command in node.commands]
            for node in nodes.values()
        ]
    else:
        courses = [_waypoints(node) for node in nodes.values()]
        end_s = max(course[-1].time_s for course in courses)
        courses = [[*course, course[-1]._replace(time_s=end_s)] for course in courses]
    records: list[Record] = [(0, ["time", "id", "x", "y"])]
    for name, course in zip(nodes, courses, strict=True):
        for time_s, sample in {round(sample.time_s, 6): sample for sample in course}.items():
            time, x, y = (Exact(repr(value)) for value in (time_s, sample.position_m.real, sample.position_m.imag))
            records.append((sample.line, [time, name, x, y]))
    sheet = Sheet(records)
    sheet.origin = "SUMO's ns-2 export" if is_from_sumo else "ns-2 movements"
    return sheet
