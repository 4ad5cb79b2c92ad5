"""Running many jobs: on this machine's cores, or on a Dask cluster."""

import threading
from collections.abc import Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from lnp_helpers.support import core_count, integer
from lnp_helpers.workflow.execution import Job, Outcome, crash, execute

Outcomes = Generator[tuple[str, Outcome], None, None]


def run_locally(work: Mapping[str, Job], jobs: int | None = None) -> Outcomes:
    """Each name and outcome as it finishes. The kernels that run at once share out the cores."""
    import papermill  # noqa: F401  (threads that import it at the same time can deadlock)

    at_once = core_count() if jobs is None else integer("jobs", jobs, minimum=1)
    at_once = max(1, min(at_once, len(work)))
    threads = max(1, core_count() // at_once)
    stop, pool = threading.Event(), ThreadPoolExecutor(at_once)
    kernels: list[Any] = []

    def on_start(process: Any) -> None:
        kernels.append(process)
        if stop.is_set():
            process.kill()

    try:
        names = {pool.submit(execute, job, threads, on_start): name for name, job in work.items()}
        for future in as_completed(names):
            yield names.pop(future), future.result()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
        for process in kernels:
            process.kill()  # does nothing to one that has ended
        pool.shutdown()


def run_on_cluster(work: Mapping[str, Job], scheduler: str) -> Outcomes:
    """The same on a Dask cluster: one single-threaded kernel for each thread of each worker."""
    try:
        import distributed
    except ImportError:
        raise ImportError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        names = {client.submit(execute, job, pure=False): name for name, job in work.items()}
        for future in distributed.as_completed(names, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # a lost worker, or one without this package
                outcome = crash(error)
            yield names.pop(future), outcome
