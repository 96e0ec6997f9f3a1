import os
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.machine import on_one_core


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a thread choose its cores")
def test_threads_started_on_one_core_stay_there_and_the_caller_gets_its_cores_back():
    before = os.sched_getaffinity(0)
    with on_one_core(), ThreadPoolExecutor(1) as pool:
        assert len(pool.submit(os.sched_getaffinity, 0).result()) == 1
    assert os.sched_getaffinity(0) == before
