"""Running one notebook through papermill, in a folder of its own, on this Python.

A `Job` and its `Outcome` hold file contents and no paths, so they can travel to another machine.
"""

import errno
import hashlib
import logging
import os
import re
import site
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

from lnp_helpers.support.atomic import read_json, write_atomically
from lnp_helpers.workflow.chapter import REPORT_VARIABLE
from lnp_helpers.workflow.folders import scratch_folder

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
QUOTED_CHARACTERS = 300
LONGEST_SOCKET_PATH = 90


@dataclass(frozen=True)
class Job:
    """A notebook as JSON, its parameters, and the files it reads, by relative name."""

    notebook: str
    parameters: dict[str, Any]
    inputs: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class Outcome:
    """How a job ended, what it recorded, its figures' captions, and the files that it wrote.

    The status is `ok`, `unstable`, `failed` (any other error in a cell) or `crashed` (the kernel
    or its machine gave out). `package` is the `package_digest` of the machine that ran it.
    """

    status: str
    reason: str = ""
    values: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, str] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    package: str = ""


def package_digest() -> str:
    """A hash of this package's source as it is on disk now, whatever its line endings."""
    names = sorted(file.relative_to(PACKAGE).as_posix() for file in PACKAGE.rglob("*.py"))
    sources = [(PACKAGE / name).read_bytes() for name in names if not re.search(r"(^|/)\.", name)]
    return hashlib.sha256(b"\0".join(sources).replace(b"\r\n", b"\n")).hexdigest()


def crash(error: Exception) -> Outcome:
    """The outcome of a job that this error kept from running."""
    return Outcome("crashed", " ".join(f"{type(error).__name__}: {error}".split()))


def execute(job: Job, threads: int = 1, on_start: Callable[[Any], None] | None = None) -> Outcome:
    """Run the job on that many threads. `on_start` is given the kernel's process."""
    try:
        with scratch_folder() as scratch:
            folder, report = scratch / "work", scratch / "report.json"
            folder.mkdir()
            for path, content in job.inputs.items():
                write_atomically(folder / path, content)
            manager = _manager(scratch, folder, _variables(threads, report), on_start)
            ending = _run(job, scratch, folder, manager)
            paths = filter(Path.is_file, folder.rglob("*"))
            files = ((path.relative_to(folder).as_posix(), path.read_bytes()) for path in paths)
            return replace(
                ending,
                files={name: content for name, content in files if content != job.inputs.get(name)},
                package=package_digest(),
                **(read_json(report) if report.exists() else {}),
            )
    except OSError as error:  # the temporary folder is full, or no process can be started
        return crash(error)


def _run(job: Job, scratch: Path, folder: Path, manager: type) -> Outcome:
    """The status and its reason."""
    import papermill

    write_atomically(source := scratch / "in.ipynb", job.notebook)
    paths = (source, folder / EXECUTED_NOTEBOOK)
    try:
        executed = papermill.execute_notebook(
            *(re.sub("[{}]", r"\g<0>\g<0>", str(path)) for path in paths),  # it formats them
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
            return Outcome("unstable", reason)
        # Libraries wrap the system's error in their own, and then only the traceback names it.
        parts = (re.sub(r"\x1b\[[\d;]*m", "", part) for part in error.traceback)
        errors = [reason, *(part for part in parts if re.match(r"\w+: ", part))]
        is_fault = any(re.search(MACHINE_FAULT, text, re.I) for text in errors)
        return Outcome("crashed" if is_fault else "failed", reason)
    except RuntimeError as error:  # the kernel did not start, or died
        log, reason = scratch / KERNEL_LOG, crash(error).reason
        if log.exists() and (words := log.read_text("utf-8", "replace").split()):
            write_atomically(folder / KERNEL_LOG, log.read_bytes())
            reason += f"; {KERNEL_LOG} ends with: {' '.join(words)[-QUOTED_CHARACTERS:]}"
        return Outcome("crashed", reason)
    outputs = (output for cell in executed.cells for output in cell.get("outputs", []))
    if any(output.get("ename") == "SystemExit" for output in outputs):
        return Outcome("failed", "SystemExit: the notebook called exit before its end")
    return Outcome("ok")


def _variables(threads: int, report: Path) -> dict[str, str]:
    """What the kernel's environment has beyond this process's."""
    variables = dict.fromkeys(THREAD_VARIABLES, str(threads))
    variables |= {REPORT_VARIABLE: str(report), "LNP_PROGRESS": "0"}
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

    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # the outcome says what went wrong
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    # IPython's own exit() lets the cells run on, so nothing would show that it was called.
    command.append("--IPKernelApp.code_to_run=from sys import exit, exit as quit")
    spec = KernelSpec(argv=command, language="python")

    class Manager(AsyncKernelManager):
        kernel_spec = spec

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.connection_file = str(scratch / "kernel.json")
            # Kernels that start together can race for a TCP port, but not for a socket file.
            if os.name == "posix" and len(os.fsencode(scratch)) < LONGEST_SOCKET_PATH:
                self.transport, self.ip = "ipc", str(scratch / "s")
            options |= {"cwd": str(folder), "env": os.environ | variables}
            with (scratch / KERNEL_LOG).open("ab") as log:
                await super().start_kernel(stdout=subprocess.DEVNULL, stderr=log, **options)
            if on_start:
                on_start(cast(Any, self.provisioner).process)

    return Manager
