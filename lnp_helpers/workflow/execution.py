"""Running notebooks through papermill, each in a folder of its own, here or on a Dask cluster.

A `Job` and its `Outcome` hold the contents of their files, so they can travel to another machine.
"""

import hashlib
import logging
import os
import re
import shutil
import site
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from lnp_helpers.support import core_count, integer
from lnp_helpers.support.atomic import write_atomically
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.workflow.chapter import DEFAULT_FORMATS, FORMATS_VARIABLE
from lnp_helpers.workflow.records import Outcome, outputs_of, read_outcome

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


def package_digest() -> str:
    """A hash of this package's source as it is on disk now, whatever its line endings."""
    names = sorted(file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py"))
    sources = [(PACKAGE / name).read_bytes() for name in names if not re.search(r"(^|/)\.", name)]
    return hashlib.sha256(b"\0".join(sources).replace(b"\r\n", b"\n")).hexdigest()


def run_all(
    work: Mapping[str, Job],
    collect: Callable[[str, Outcome], None],
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> None:
    """Run the jobs, and give `collect` each name and outcome as soon as it is there.

    Kernels that run here at once divide the cores. On a Dask cluster, each has one thread.
    """
    import papermill  # noqa: F401  (threads that import it at the same time can deadlock)

    with ExitStack() as stack:
        if scheduler and work:
            try:
                from distributed import Client
            except ImportError:
                raise ImportError("a scheduler needs Dask: pip install dask[distributed]") from None
            client = stack.enter_context(Client(scheduler, set_as_default=False))
            pool, run = client.get_executor(pure=False), execute
        else:
            at_once = core_count() if jobs is None else integer("jobs", jobs, minimum=1)
            pool = ThreadPoolExecutor(at_once := max(1, min(at_once, len(work))))
            stack.callback(pool.shutdown, cancel_futures=True)
            stack.callback((stop := Future[None]()).set_result, None)
            run = partial(execute, threads=max(1, core_count() // at_once), stop=stop)
        update = stack.enter_context(progress_bar(progress, f"{len(work)} notebooks"))
        names = {pool.submit(run, job): name for name, job in work.items()}
        for done, future in enumerate(as_completed(names), start=1):
            try:
                outcome = future.result()
            except Exception as error:  # such as a lost worker, or a full temporary folder
                outcome = Outcome("crashed", " ".join(f"{type(error).__name__}: {error}".split()))
            collect(names.pop(future), outcome)
            update(done / len(work))


def execute(job: Job, threads: int = 1, stop: Future[None] | None = None) -> Outcome:
    """Run the job in a temporary folder. Its kernel is killed once `stop` is done."""
    with tempfile.TemporaryDirectory(prefix="lnp-", ignore_cleanup_errors=True) as scratch:
        (folder := Path(scratch, "work")).mkdir()
        for path, content in job.inputs.items():
            write_atomically(folder / path, content)
        outcome = _run(job, folder, _manager(folder, _variables(job, threads), stop or Future()))
        if job.package and job.package != package_digest():
            raise RuntimeError(
                "it ran on a different source of lnp-helpers than this sweep began with; "
                "install the same one on every worker"
            )
        paths = filter(Path.is_file, folder.rglob("*"))
        files = ((path.relative_to(folder).as_posix(), path.read_bytes()) for path in paths)
        return replace(outcome, files={name: x for name, x in files if x != job.inputs.get(name)})


def _run(job: Job, folder: Path, manager: type) -> Outcome:
    """Execute the notebook, and save it in the folder however it ends."""
    import nbformat
    import papermill

    write_atomically(source := folder.with_name("in.ipynb"), job.notebook)
    started: list[Any] = []  # the notebook that papermill fills in, and keeps if it raises
    crash = ""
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
    except RuntimeError as error:  # the kernel did not start, or died
        crash = f"{type(error).__name__}: {error}"
        if words := folder.with_name(KERNEL_LOG).read_text("utf-8", "replace").split():
            shutil.copy(folder.with_name(KERNEL_LOG), folder)
            crash += f"; {KERNEL_LOG} ends with: {' '.join(words)[-LOG_TAIL:]}"
    if not started:
        return Outcome("crashed", crash)
    for output in outputs_of(started[0]):
        if output.get("ename") == "FileNotFoundError":
            output["evalue"] = output["evalue"].replace(str(folder.resolve()), job.origin)
    write_atomically(folder / EXECUTED_NOTEBOOK, nbformat.writes(started[0]))
    outcome = read_outcome(started[0])
    return replace(outcome, status="crashed", reason=crash) if crash else outcome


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


def _manager(folder: Path, variables: dict[str, str], stop: Future[None]) -> type:
    """A kernel manager that starts this very interpreter, whatever kernels are registered."""
    from jupyter_client.kernelspec import KernelSpec
    from jupyter_client.manager import AsyncKernelManager

    scratch = folder.parent
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the result says what went wrong
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    # IPython's own exit() lets the cells run on, so nothing would show that it was called.
    command.append("--IPKernelApp.code_to_run=from sys import exit, exit as quit")

    class Manager(AsyncKernelManager):
        kernel_spec = KernelSpec(argv=command, language="python")

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.connection_file = str(scratch / "kernel.json")
            # Kernels that start together can race for a TCP port, but not for a socket file.
            if os.name == "posix" and len(os.fsencode(scratch)) < MAX_SOCKET_FOLDER:
                self.transport, self.ip = "ipc", str(scratch / "s")
            options |= {"cwd": str(folder), "env": os.environ | variables}
            with (scratch / KERNEL_LOG).open("ab") as log:
                await super().start_kernel(stdout=subprocess.DEVNULL, stderr=log, **options)
            process = cast(Any, self.provisioner).process
            stop.add_done_callback(lambda _: process.kill())  # does nothing to one that has ended

    return Manager
