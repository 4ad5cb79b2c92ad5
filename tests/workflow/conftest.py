import errno
import warnings

import nbformat
import pytest

from lnp_helpers.workflow import cli, execution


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
    """The (job, threads) that were run. Each job records `values`."""

    values = None


@pytest.fixture
def executed(monkeypatch):
    """Stands in for the kernels, where only the bookkeeping is tested. x = 1 fails, 2 crashes."""
    jobs, package = Executed(), execution.package_digest()

    def execute(job, threads, on_start):
        jobs.append((job, threads))
        status = {1: "failed", 2: "crashed"}.get(job.parameters.get("x"), "ok")
        files = {"notebook.ipynb": b"{}"}
        return execution.JobResult(status, values=jobs.values or {}, files=files, package=package)

    monkeypatch.setattr(execution, "execute", execute)
    return jobs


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
