"""Runs that overlap, and runs that are interrupted."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lnp_helpers as lnp


def blas_threads():
    return {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }


@pytest.fixture
def two_blas_threads():
    # threadpoolctl obeys only the thread that set a limit, for as long as that thread lives.
    def in_a_new_thread(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    limits = in_a_new_thread(threadpool_limits, 2, "blas")
    try:
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no number of threads for the whole process")
        yield
    finally:
        in_a_new_thread(limits.restore_original_limits)


def test_overlapping_runs_restore_blas_when_the_first_to_start_ends_first(two_blas_threads):
    def start(pool):
        inside, leave, caller = threading.Event(), threading.Event(), Future()

        def baseline(t):
            if threading.current_thread() is not caller.result():
                inside.set()
                assert leave.wait(120)
            return 0.1

        def run():
            caller.set_result(threading.current_thread())
            lnp.simulate(lnp.Network([[0]]), 100, baseline=baseline)

        future = pool.submit(run)
        assert inside.wait(120)
        return lambda: leave.set() or future.result()

    with ThreadPoolExecutor(2) as pool:
        finish_first, finish_second = start(pool), start(pool)
        during = blas_threads()
        finish_first(), finish_second()
    assert (during, blas_threads()) == ({1}, {2})


INTERRUPTED = """
import threading, lnp_helpers as lnp
busy, all_busy = set(), threading.Barrier(3, lambda: print("running", flush=True))
def baseline(t):
    if threading.get_ident() not in {*busy, threading.main_thread().ident}:
        busy.add(threading.get_ident())
        all_busy.wait()
    return 0.1
try:
    lnp.simulate(lnp.paper_network(), 1e11, workers=3, segments=3, baseline=baseline)
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_all_of_several_busy_workers():
    with subprocess.Popen([sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == b"running\n"
            process.send_signal(signal.SIGINT)
            # Python waits for its threads at exit, and each has hours of work left.
            assert process.wait(60) == 0
            assert process.stdout.read() == b"interrupted\n"
        finally:
            process.kill()
