"""Running notebooks through papermill, each in a folder of its own, here or on a Dask cluster.

A `Job` and its `Outcome` hold the contents of their files, so they can travel to another machine.
"""

import hashlib
import logging
import os
import re
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from lnp_helpers.support import core_count, integer
from lnp_helpers.support.atomic import write_atomically
from lnp_helpers.workflow.chapter import DEFAULT_FORMATS, FORMATS_VARIABLE
from lnp_helpers.workflow.records import Outcome, read_outcome

THREAD_VARIABLES = (
    "LNP_WORKERS",
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
PACKAGE = Path(__file__).parents[1]
EXECUTED_NOTEBOOK = "notebook.ipynb"
KERNEL_LOG = "kernel.log"
LOG_TAIL = 300  # characters of the log that a crash's reason quotes
MAX_SOCKET_FOLDER = 90  # bytes; macOS allows 104 for a socket's whole path
OTHER_PACKAGE = (
    "refused: it ran on a different source of lnp-helpers than this sweep began with; "
    "install the same one on every worker"
)


@dataclass(frozen=True)
class Job:
    """A notebook as JSON, its parameters, the files it reads by name, and its figures' formats.

    `origin` is the folder in which those files were looked for, and `package` the `package_digest`
    that the machine which runs the job must have.
    """

    notebook: str
    parameters: dict[str, Any]
    inputs: dict[str, bytes] = field(default_factory=dict)
    formats: tuple[str, ...] = DEFAULT_FORMATS
    origin: str = field(default_factory=os.getcwd)
    package: str | None = None


Results = Generator[tuple[str, Outcome], None, None]


def package_digest() -> str:
    """A hash of this package's source as it is on disk now, whatever its line endings."""
    names = sorted(file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py"))
    sources = [(PACKAGE / name).read_bytes() for name in names if not re.search(r"(^|/)\.", name)]
    return hashlib.sha256(b"\0".join(sources).replace(b"\r\n", b"\n")).hexdigest()


def _crash(error: Exception) -> Outcome:
    """The result of a job that this error kept from running."""
    return Outcome("crashed", " ".join(f"{type(error).__name__}: {error}".split()))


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


def execute(job: Job, threads: int = 1, on_start: Callable[[Any], None] | None = None) -> Outcome:
    """Run the job on that many threads. `on_start` is given the kernel's process."""
    try:
        with tempfile.TemporaryDirectory(prefix="lnp-", ignore_cleanup_errors=True) as scratch:
            (folder := Path(scratch, "work")).mkdir()
            for path, content in job.inputs.items():
                write_atomically(folder / path, content)
            outcome = _run(job, folder, _manager(folder, _variables(job, threads), on_start))
            if job.package and job.package != package_digest():
                return Outcome("crashed", OTHER_PACKAGE)
            paths = filter(Path.is_file, folder.rglob("*"))
            files = ((path.relative_to(folder).as_posix(), path.read_bytes()) for path in paths)
            written = {name: content for name, content in files if content != job.inputs.get(name)}
            return replace(outcome, files=written)
    except OSError as error:  # the temporary folder is full, or no process can be started
        return _crash(error)


def _run(job: Job, folder: Path, manager: type) -> Outcome:
    """Execute the notebook, and save it in the folder however it ends."""
    import nbformat
    import papermill

    write_atomically(source := folder.with_name("in.ipynb"), job.notebook)
    started: list[Any] = []  # the notebook that papermill fills in, and keeps if it raises
    try:
        with suppress(papermill.PapermillExecutionError):
            papermill.execute_notebook(
                re.sub("[{}]", r"\g<0>\g<0>", str(source)),  # it calls format()
                None,
                job.parameters,
                kernel_name="python3",
                language=_exact_python(),
                progress_bar=False,
                start_timeout=300,
                kernel_manager_class=manager,
                shutdown_kernel="immediate",
                on_notebook_start=lambda notebook: started.append(notebook),
            )
        reason = ""
    except RuntimeError as error:  # the kernel did not start, or died
        log, reason = folder.with_name(KERNEL_LOG), _crash(error).reason
        if log.exists() and (words := log.read_text("utf-8", "replace").split()):
            write_atomically(folder / KERNEL_LOG, log.read_bytes())
            reason += f"; {KERNEL_LOG} ends with: {' '.join(words)[-LOG_TAIL:]}"
    if not started:
        return Outcome("crashed", reason)
    for output in (output for cell in started[0].cells for output in cell.get("outputs", [])):
        if output.get("ename") == "FileNotFoundError":
            output["evalue"] = output["evalue"].replace(str(folder.resolve()), job.origin)
    write_atomically(folder / EXECUTED_NOTEBOOK, nbformat.writes(started[0]))
    outcome = read_outcome(started[0])
    return replace(outcome, status="crashed", reason=reason) if reason else outcome


def _exact_python() -> str:
    """Register a language in which papermill makes text of neither tuples nor a dict's keys."""
    from papermill.translators import PythonTranslator, papermill_translators

    class Exact(PythonTranslator):
        @classmethod
        def translate(cls, value: Any) -> str:
            if isinstance(value, tuple):
                return f"({''.join(f'{cls.translate(item)}, ' for item in value)})"
            if isinstance(value, dict):
                items = (f"{cls.translate(key)}: {cls.translate(x)}" for key, x in value.items())
                return f"{{{', '.join(items)}}}"
            return super().translate(value)

    papermill_translators.register(language := "exact-python", Exact)
    return language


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
    folder: Path, variables: dict[str, str], on_start: Callable[[Any], None] | None
) -> type:
    """A kernel manager that starts this very interpreter, whatever kernels are registered."""
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager

    scratch = folder.parent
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
