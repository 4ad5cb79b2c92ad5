"""Running notebooks through papermill, each in a folder of its own, here or on a Dask cluster.

A `Job` and its `JobResult` hold file contents and no paths, so they can travel to another machine.
"""

import errno
import hashlib
import logging
import os
import re
import site
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from lnp_helpers.support import core_count, integer
from lnp_helpers.support.atomic import write_atomically
from lnp_helpers.workflow.chapter import DEFAULT_FORMATS, FORMATS_VARIABLE
from lnp_helpers.workflow.folders import scratch_folder
from lnp_helpers.workflow.records import read_outcome

THREAD_VARIABLES = (
    "LNP_WORKERS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
INSTABILITIES = {"UnstableNetworkError", "RunawayError"}
MACHINE_ERRORS = ("ENOSPC", "EDQUOT", "ENOMEM", "EMFILE", "ENFILE", "EIO", "ESTALE")
MACHINE_FAULT = "|".join(
    [
        *(rf"errno\W+{getattr(errno, name)}\b" for name in MACHINE_ERRORS if hasattr(errno, name)),
        r"^\w*MemoryError|^KeyboardInterrupt|no space left|not enough (free )?space|quota exceeded",
        r"\d+ requested and \d+ written|disk is full",  # NumPy and SQLite
    ]
)
"""Errors that say nothing about the notebook, and may be gone at the next attempt."""

PACKAGE = Path(__file__).parents[1]
EXECUTED_NOTEBOOK = "notebook.ipynb"
KERNEL_LOG = "kernel.log"
LOG_TAIL = 300  # characters of the log that a crash's reason quotes
MAX_SOCKET_FOLDER = 90  # bytes; macOS allows 104 for a socket's whole path


@dataclass(frozen=True)
class Job:
    """A notebook as JSON, its parameters, the files it reads by name, and its figures' formats."""

    notebook: str
    parameters: dict[str, Any]
    inputs: dict[str, bytes] = field(default_factory=dict)
    formats: tuple[str, ...] = DEFAULT_FORMATS


@dataclass(frozen=True)
class JobResult:
    """How a job ended, what it recorded, its figures' captions, and the files that it wrote.

    The status is `ok`, `unstable`, `failed` (any other error in a cell) or `crashed` (the kernel
    or its machine died). `package` is the `package_digest` of the machine that ran it.
    """

    status: str
    reason: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    package: str = ""
    warnings: tuple[str, ...] = ()


Results = Generator[tuple[str, JobResult], None, None]


def package_digest() -> str:
    """A hash of this package's source as it is on disk now, whatever its line endings."""
    names = sorted(file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py"))
    sources = [(PACKAGE / name).read_bytes() for name in names if not re.search(r"(^|/)\.", name)]
    return hashlib.sha256(b"\0".join(sources).replace(b"\r\n", b"\n")).hexdigest()


def _crash(error: Exception) -> JobResult:
    """The result of a job that this error kept from running."""
    return JobResult("crashed", " ".join(f"{type(error).__name__}: {error}".split()))


def run_locally(work: Mapping[str, Job], jobs: int | None) -> Results:
    """Each name and result as it finishes. The kernels that run at once divide the cores."""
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


def run_on_cluster(work: Mapping[str, Job], scheduler: str) -> Results:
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
                result = future.result()
            except Exception as error:  # a lost worker, or one without this package
                result = _crash(error)
            yield names.pop(future), result


def execute(job: Job, threads: int = 1, on_start: Callable[[Any], None] | None = None) -> JobResult:
    """Run the job on that many threads. `on_start` is given the kernel's process."""
    try:
        with scratch_folder() as scratch:
            (folder := scratch / "work").mkdir()
            for path, content in job.inputs.items():
                write_atomically(folder / path, content)
            manager = _manager(scratch, folder, _variables(job, threads), on_start)
            ending = _run(job, scratch, folder, manager)
            paths = filter(Path.is_file, folder.rglob("*"))
            files = ((path.relative_to(folder).as_posix(), path.read_bytes()) for path in paths)
            written = {name: content for name, content in files if content != job.inputs.get(name)}
            import nbformat

            found = read_outcome(nbformat.read(folder / EXECUTED_NOTEBOOK, as_version=4))
            reported: dict[str, Any] = {"values": found.values, "figures": found.figures}
            return replace(ending, files=written, package=package_digest(), **reported)
    except OSError as error:  # the temporary folder is full, or no process can be started
        return _crash(error)


def _run(job: Job, scratch: Path, folder: Path, manager: type) -> JobResult:
    """The status and its reason."""
    import papermill

    write_atomically(source := scratch / "in.ipynb", job.notebook)
    paths = (source, folder / EXECUTED_NOTEBOOK)
    try:
        executed = papermill.execute_notebook(
            *(re.sub("[{}]", r"\g<0>\g<0>", str(path)) for path in paths),  # it calls format()
            job.parameters,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            request_save_on_cell_execute=False,
            start_timeout=300,
            kernel_manager_class=manager,
            shutdown_kernel="immediate",
        )
    except papermill.PapermillExecutionError as error:
        reason = " ".join(f"{error.ename}: {error.evalue}".split())
        if error.ename in INSTABILITIES:
            return JobResult("unstable", reason)
        # Libraries wrap the system's error in their own, and then only the traceback names it.
        parts = (re.sub(r"\x1b\[[\d;]*m", "", part) for part in error.traceback)
        errors = [reason, *(part for part in parts if re.match(r"\w+: ", part))]
        is_fault = any(re.search(MACHINE_FAULT, text, re.I) for text in errors)
        return JobResult("crashed" if is_fault else "failed", reason)
    except RuntimeError as error:  # the kernel did not start, or died
        log, reason = scratch / KERNEL_LOG, _crash(error).reason
        if log.exists() and (words := log.read_text("utf-8", "replace").split()):
            write_atomically(folder / KERNEL_LOG, log.read_bytes())
            reason += f"; {KERNEL_LOG} ends with: {' '.join(words)[-LOG_TAIL:]}"
        return JobResult("crashed", reason)
    outputs = [output for cell in executed.cells for output in cell.get("outputs", [])]
    if any(output.get("ename") == "SystemExit" for output in outputs):
        return JobResult("failed", "SystemExit: the notebook called exit before its end")
    said = "\n".join(output["text"] for output in outputs if output.get("name") == "stderr")
    return JobResult("ok", warnings=tuple(re.findall(r"^\w*Warning: .*", said, re.M)))


def _variables(job: Job, threads: int) -> dict[str, str]:
    """What the kernel's environment has beyond this process's."""
    variables = dict.fromkeys(THREAD_VARIABLES, str(threads)) | {"LNP_PROGRESS": "0"}
    variables |= {FORMATS_VARIABLE: " ".join(job.formats)}
    if cache := os.environ.get("LNP_CACHE_DIR"):
        variables["LNP_CACHE_DIR"] = str(Path(cache).expanduser().absolute())
    # The kernel must import the copy of the package that is hashed, also from another folder.
    if (home := str(PACKAGE.parent)) not in [*site.getsitepackages(), site.getusersitepackages()]:
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, [home, os.getenv("PYTHONPATH")]))
    return variables


def _manager(
    scratch: Path, folder: Path, variables: dict[str, str], on_start: Callable[[Any], None] | None
) -> type:
    """A kernel manager that starts this very interpreter, whatever kernels are registered."""
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager

    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the result says what went wrong
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    # IPython's own exit() lets the cells run on, so nothing would show that it was called.
    command.append("--IPKernelApp.code_to_run=from sys import exit, exit as quit")
    spec = KernelSpec(argv=command, language="python")

    class Manager(AsyncKernelManager):
        kernel_spec = spec

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.connection_file = str(scratch / "kernel.json")
            # Kernels that start together can race for a TCP port, but not for a socket file.
            if os.name == "posix" and len(os.fsencode(scratch)) < MAX_SOCKET_FOLDER:
                self.transport, self.ip = "ipc", str(scratch / "s")
            options |= {"cwd": str(folder), "env": os.environ | variables}
            with (scratch / KERNEL_LOG).open("ab") as log:
                await super().start_kernel(stdout=subprocess.DEVNULL, stderr=log, **options)
            if on_start:
                on_start(cast(Any, self.provisioner).process)

    return Manager
