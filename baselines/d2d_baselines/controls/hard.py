"""The `local-rule` of each hard task: the rule that scores best there, with the constants of `hard.toml`."""

import dataclasses
from pathlib import Path

from d2d_baselines.algorithm import LOCAL_RULE, VARIANTS, register
from d2d_baselines.controls.admission.local_rule import most_headroom
from d2d_baselines.controls.general.starts import linear_rule
from d2d_baselines.params import Params
from d2d_env.tasks.hard import HARD, AdmissionHard

_FILE = Path(__file__).with_name("hard.toml")

for _task in HARD:
    _rule = most_headroom if _task is AdmissionHard else linear_rule
    _declared = next(each for variants in VARIANTS.values() for each in variants if each.function is _rule)
    _params = Params(_FILE, f"{_task.__name__}-v0")
    register(dataclasses.replace(_declared, name=LOCAL_RULE, problems=(_task.problem,), task=_task, params=_params))
