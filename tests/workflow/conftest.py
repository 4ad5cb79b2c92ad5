import asyncio
import errno
import os
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import matplotlib
import nbformat
import papermill
import pytest
from jupyter_client.manager import AsyncKernelManager
from matplotlib.figure import Figure

import lnp_helpers as lnp
from lnp_helpers.workflow import cli


@pytest.fixture
def make_notebook(tmp_path, monkeypatch):
    """Writes a notebook into the working folder, from its parameters cell and further cells."""
    monkeypatch.chdir(tmp_path)

    def make(parameters, *sources, name="tiny.ipynb"):
        cells = [nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})]
        cells += [nbformat.v4.new_code_cell(source) for source in sources]
        nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / name)
        return tmp_path / name

    return make


class Executed(list):
    """What each kernel was given: `parameters`, the `files` in its folder, and its `environment`.

    Each notebook records `values`, draws a figure for each name in `figures`, and prints `stderr`.
    """

    values, figures, stderr = None, (), ""


@pytest.fixture
def executed(monkeypatch):
    """Stands in for papermill and its slow kernel. x = 1 fails, 2 crashes, 9 is Ctrl-C."""
    runs, one_at_a_time = Executed(), threading.Lock()  # they share this process's environment
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # Chapter replaces it

    async def start_kernel(manager, *, cwd, env, **options):
        manager.provisioner = mock.Mock(cwd=Path(cwd), env=env)

    def run_chapter(figure_dir, environment):
        outputs = [nbformat.v4.new_output("stream", name="stderr", text=runs.stderr)]

        def display(data, metadata=None, **options):
            outputs.append(nbformat.v4.new_output("display_data", data, metadata=metadata or {}))

        with pytest.MonkeyPatch.context() as patch, matplotlib.rc_context():
            patch.setattr("IPython.display.display", display)
            for name, value in environment.items() - os.environ.items():
                patch.setenv(name, value)
            chapter = lnp.Chapter({"figure_dir": figure_dir})
            chapter.record(**runs.values or {})
            for name in runs.figures:
                chapter.show(Figure(figsize=(1, 1)), name, f"Caption of {name}.")
        return outputs

    def execute_notebook(source, target, parameters, *, kernel_manager_class, **options):
        if parameters.get("x") == 9:
            raise KeyboardInterrupt
        with one_at_a_time:
            asyncio.run((manager := kernel_manager_class()).start_kernel())
            folder, environment = manager.provisioner.cwd, manager.provisioner.env
            paths = filter(Path.is_file, folder.rglob("*"))
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
            runs.append(
                SimpleNamespace(parameters=parameters, files=files, environment=environment)
            )
            outputs = run_chapter(folder / parameters.get("figure_dir", ""), environment)
        cell = nbformat.v4.new_code_cell(outputs=outputs)
        notebook = nbformat.v4.new_notebook(cells=[cell], metadata={"papermill": {"end_time": "1"}})
        options["on_notebook_start"](notebook=notebook)
        if parameters.get("x") == 1:
            error = nbformat.v4.new_output("error", ename="KeyError", evalue="1", traceback=[])
            notebook.cells[0].outputs.append(error)
            raise papermill.PapermillExecutionError(0, 1, "", "KeyError", "1", [])
        if parameters.get("x") == 2:
            notebook.cells[0].metadata.execution = {}  # without the time of a reply
            raise RuntimeError("Kernel died")

    monkeypatch.setattr(AsyncKernelManager, "start_kernel", start_kernel)
    monkeypatch.setattr(papermill, "execute_notebook", execute_notebook)
    return runs


@pytest.fixture
def lnp_command(tmp_path, monkeypatch, capsys):
    """Runs `lnp` in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*arguments):
        try:
            status = cli.main(arguments)
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS])
def without_locks(monkeypatch, request):
    """A file system that refuses `flock`, as some clusters have."""

    def flock(*arguments):
        raise OSError(request.param, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
