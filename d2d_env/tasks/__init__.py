"""The built-in tasks, each in a file or a folder."""

from d2d_env.task import BUILT_IN
from d2d_env.tasks.admission import Admission
from d2d_env.tasks.hard import HARD
from d2d_env.tasks.hetnet import HetNet
from d2d_env.tasks.link_scheduling import LinkScheduling
from d2d_env.tasks.mobility import Mobility
from d2d_env.tasks.mode_selection import ModeSelection
from d2d_env.tasks.multicell import Multicell
from d2d_env.tasks.overlay import Overlay
from d2d_env.tasks.sidelink import Sidelink
from d2d_env.tasks.traffic import Traffic
from d2d_env.tasks.underlay import Underlay
from d2d_env.tasks.v2x import V2X

__all__ = ["BUILT_IN"]

_ALL = Multicell, Overlay, Underlay, HetNet, ModeSelection, Admission, Mobility, LinkScheduling, V2X, Traffic, Sidelink
BUILT_IN.update({f"{task.__name__}-v0": task for task in (*_ALL, *HARD)})
BASE_TASKS = {name: task for name, task in BUILT_IN.items() if task not in HARD}
"""All but the hard tasks, which differ from their parents only in options."""
