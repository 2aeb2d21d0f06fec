import os
import threading

import numpy as np
import pytest

from d2d_env._accel import threads
from d2d_env._accel.jit import kernel
from d2d_env._accel.threads import next_network, run_shares


@kernel
def visit(thread, work, visits):
    b = next_network(work, thread, -1)
    while b >= 0:
        visits[b] += 1
        b = next_network(work, thread, b)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_every_network_is_done_once(count):
    for size in [*range(1, 8), 31, 64, 97, 1000, 100_003]:
        visits = np.zeros(size, np.int64)
        run_shares(visit, size, count, visits)
        assert (visits == 1).all()


def test_a_thread_that_falls_behind_holds_one_job_and_survives_frozen_arrays():
    helper, busy, gate, done = threads._helper(os.getpid(), 5), *(threading.Event() for _ in range(3))
    helper.post(lambda: (busy.set(), gate.wait()), ())
    busy.wait()
    for _ in range(3):
        run_shares(visit, 9, 6, visits := np.zeros(9, np.int64))
        visits.setflags(write=False)
    assert helper._jobs.qsize() == 1
    helper._jobs.put((done.set, ()))
    gate.set()
    assert done.wait(60)
