"""For tests that loop over the built-in tasks."""

from d2d_env.options import SIZE_OPTIONS
from d2d_env.tasks import BASE_TASKS, BUILT_IN

OWN_SIZES = {
    "LinkScheduling-v0": lambda links, rbs: {"num_links": links},
    "V2X-v0": lambda links, rbs: {"num_vehicles": max(links // 2, 2), "num_rbs": rbs},
    "Sidelink-v0": lambda links, rbs: {"road_m": max(links, 2) * 1000 / 60, "slots": rbs, "subchannels": 1},
}
"""For each task that is not sized by cells, pairs and RBs: its options for about so many links and RBs."""
CELLULAR = list(BUILT_IN)[:7]
"""The five papers' tasks, which take all common options."""
WITH_RATES = [name for name, task in BASE_TASKS.items() if task.has_rates]
"""All but broadcasts, in which nothing is known but what is sensed."""


def sized(task, options):
    """`options` as `task` takes them: in its own sizes, and without those that it has no use for."""
    if task not in OWN_SIZES:
        return options
    kind, options = BUILT_IN[task], dict(options)
    if options.keys() & SIZE_OPTIONS:
        cells, cellular, pairs = (options.pop(name, each) for name, each in zip(SIZE_OPTIONS, (1, 0, 8), strict=True))
        options |= OWN_SIZES[task](cells * (cellular + pairs), options.pop("num_rbs", 4))
    if options.get("power") in ("ofpc", "closed-loop"):
        del options["power"]
    return {name: value for name, value in options.items() if name not in kind.unused_options}
