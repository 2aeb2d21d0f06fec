import copy
import runpy
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[1] / "examples" / "heavy" / "rllib_two_policies.py"


def test_cellular_links_and_pairs_each_train_a_policy_of_their_own():
    example = runpy.run_path(str(EXAMPLE))
    with example["private_cluster"]():
        import ray

        assert [node["NodeManagerAddress"] for node in ray.nodes()] == ["127.0.0.1"]
        algorithm = example["make_algorithm"]()
        modules = {name: algorithm.get_module(name) for name in ("cellular", "d2d")}
        first = {name: copy.deepcopy(module.get_state()) for name, module in modules.items()}
        before = example["mean_score"](algorithm, 5)
        for _ in range(3):
            algorithm.train()
        after = example["mean_score"](algorithm, 5)
        algorithm.stop()
    for name, module in modules.items():
        assert any(not np.array_equal(value, first[name][key]) for key, value in module.get_state().items()), name
    assert after > max(before, 450)
