import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

import lnp_helpers as lnp
from lnp_helpers.workflow import execution, pools, results, sweeps
from lnp_helpers.workflow.execution import Outcome

CHAPTER = "import os, lnp_helpers as lnp\nchapter = lnp.Chapter(globals())"


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def read_csv(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def executed(monkeypatch):
    """Stands in for the kernel where only the bookkeeping is tested. Lists (job, threads)."""
    jobs = []

    def execute(job, threads, on_start):
        jobs.append((job, threads))
        status = {1: "failed", 2: "crashed"}.get(job.parameters.get("x"), "ok")
        return Outcome(status, files={execution.EXECUTED_NOTEBOOK: b"{}"})

    monkeypatch.setattr(pools, "execute", execute)
    return jobs


def test_each_point_is_a_row_whatever_becomes_of_it(make_notebook, monkeypatch):
    monkeypatch.setenv("LNP_WORKERS", "2")
    body = """
chapter.record(double=2 * w, text=open(file).read(), python=os.sys.executable)
chapter.record(threads=os.environ["LNP_WORKERS"] + os.environ["OPENBLAS_NUM_THREADS"])
if w < 0:
    os._exit(1)
chapter.record(rate=lnp.Theory(lnp.Network([[w]])).rates(0)[0])
open("note.txt", "w").write(str(1 / w))
"""
    notebook = make_notebook('w = 1.0\nfile = ""\nfigure_dir = "figures"', CHAPTER, body)
    Path("w=2.csv").write_text("=1+1")
    rows = lnp.sweep(notebook, {"w": ["2e0", 2.6, 0, -1]}, "out", parameters={"file": "w=2.csv"})

    assert [row["status"] for row in rows] == ["ok", "unstable", "failed", "crashed"]
    assert [row["double"] for row in rows] == [4, 5.2, 0, -2]
    assert {(row["threads"], row["python"]) for row in rows} == {("11", sys.executable)}
    assert rows[0]["rate"] == pytest.approx(0.0190983, abs=1e-7)
    assert rows[1]["rate"] is None
    assert rows[1]["reason"].startswith("UnstableNetworkError: ")
    assert rows[2]["reason"].startswith("ZeroDivisionError")
    assert Path("out", rows[0]["notebook"]).with_name("note.txt").read_text() == "0.5"
    assert "ZeroDivisionError" in Path("out", rows[2]["notebook"]).read_text()
    assert sorted(os.listdir()) == ["out", "tiny.ipynb", "w=2.csv"]
    assert lnp.load_sweep("out") == rows
    assert [(row["double"], row["text"]) for row in read_csv("out/results.csv")][3] == (
        "-2.0",
        "'=1+1",
    )


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_killed_sweep_leaves_no_kernel_and_repeats_only_what_was_unfinished(
    make_notebook, tmp_path, name
):
    body = """
import os, time
with open(os.environ["LOG"], "a") as log:
    log.write(f"{x}")
while x == 2 and not os.path.exists(os.environ["LOG"] + ".go"):
    time.sleep(0.1)
"""
    make_notebook("x = 0", body)
    log = tmp_path / "log"
    log.touch()
    command = [sys.executable, "-m", "lnp_helpers.workflow", "sweep", "tiny.ipynb"]
    command += ["--grid", "x=1,2", "--out", "out", "--jobs", "1"]
    environment = os.environ | {"LOG": str(log), "TMPDIR": str(tmp_path)}
    # A shell starts background jobs with SIGINT ignored, and children would inherit that.
    with subprocess.Popen(
        command, env=environment, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        try:
            wait_for(lambda: log.read_text() == "12" and lnp.load_sweep("out")[0]["status"] == "ok")
            children = psutil.Process(process.pid).children()
            (kernel,) = (child for child in children if "ipykernel_launcher" in child.cmdline())
            process.send_signal(getattr(signal, name))
            assert process.wait(60) == {"SIGKILL": -9, "SIGINT": 130}[name]

            def kernel_has_ended():
                with suppress(psutil.NoSuchProcess):
                    return kernel.status() == psutil.STATUS_ZOMBIE
                return True

            wait_for(kernel_has_ended)
        finally:
            process.kill()
            Path("log.go").touch()
    assert [row["status"] for row in read_csv("out/results.csv")] == ["ok", "pending"]
    if name == "SIGKILL":
        subprocess.run(command, env=environment, check=True)
        assert log.read_text() == "122"
        assert [row["status"] for row in read_csv("out/results.csv")] == ["ok", "ok"]


def test_a_real_cluster_needs_no_shared_files(make_notebook, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    body = "chapter.record(text=open(file).read(), host=os.environ['NODE'], inverse=1 / x)"
    notebook = make_notebook('x = 1\nfile = ""\nfigure_dir = ""', CHAPTER, body)
    (weights := tmp_path / "w.csv").write_text("0.5")
    (remote := tmp_path / "remote").mkdir()

    def without_the_files(work, scheduler):
        """Once the jobs are made, nothing on this disk is left for a worker to read."""
        notebook.unlink()
        weights.unlink()
        return pools.run_on_cluster(work, scheduler)

    monkeypatch.setattr(sweeps, "run_on_cluster", without_the_files)
    with ExitStack() as stack:

        def start(node, *arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1"]
            command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            environment = os.environ | {"NODE": node, "TMPDIR": str(remote)}
            process = stack.enter_context(subprocess.Popen(command, cwd=remote, env=environment))
            stack.callback(process.kill)

        card = remote / "scheduler.json"
        start("", "scheduler", "--port", "0", "--scheduler-file", card)
        for node in "ab":
            start(node, "worker", "--scheduler-file", card, "--nthreads", "1", "--no-nanny")
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        rows = lnp.sweep(
            notebook, {"x": [2, 0]}, "out", parameters={"file": weights}, scheduler=address
        )
    assert [(row["status"], row["inverse"]) for row in rows] == [("ok", 0.5), ("failed", None)]
    assert rows[0]["text"] == "0.5"
    assert rows[0]["host"] in {"a", "b"}
    assert all(Path("out", row["notebook"]).is_file() for row in rows)


def test_what_is_run_again(make_notebook, executed):
    def run(body="pass", **options):
        executed.clear()
        notebook = make_notebook('x = 0\nfile = "w.csv"', body)
        lnp.sweep(notebook, {"x": [0, 1, 2, 0]}, "out", **options)
        return sorted(job.parameters["x"] for job, _ in executed)

    Path("w.csv").write_text("1")
    assert run() == [0, 1, 2]
    assert run() == [2]
    assert run(retry=True) == [1, 2]
    Path("out", lnp.load_sweep("out")[0]["notebook"]).with_name("point.json").write_text("{")
    with pytest.warns(UserWarning, match="damaged"):
        assert run() == [0, 2]
    assert run("print(x)") == [0, 1, 2]
    Path("w.csv").write_text("2")
    assert run() == [0, 1, 2]


@pytest.mark.parametrize(("points", "jobs", "threads"), [(1, None, 8), (9, None, 1), (9, 3, 2)])
def test_kernels_share_out_the_cores(make_notebook, executed, monkeypatch, points, jobs, threads):
    monkeypatch.setenv("LNP_WORKERS", "8")
    lnp.sweep(make_notebook("y = 0"), {"y": range(points)}, jobs=jobs)
    assert [count for _, count in executed] == [threads] * points


def test_a_list_of_points_shows_the_defaults_in_use(make_notebook, executed):
    rows = lnp.sweep(make_notebook("y = 0\nstatus = 1.0"), [{"y": 3}, {"status": "2e1"}])
    assert [(row["y"], row["parameter_status"]) for row in rows] == [(3, 1.0), (0, 20.0)]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"sise": [1]}, "did you mean 'size'"),
        ({"size": [1, "big"]}, "size must be a whole number"),
        ({"size": 1}, "must be a list"),
        ({"size": []}, "not empty"),
        ({"figure_dir": ["figures"]}, "its own folder"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(make_notebook, grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lnp.sweep(make_notebook('size = 0\nfigure_dir = ""'), grid, "out")
    assert not Path("out").exists()


def test_a_folder_in_other_use_is_refused(make_notebook):
    notebook = make_notebook("x = 0")
    Path("results.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="no sweep wrote"):
        lnp.sweep(notebook, {"x": [0]}, ".")
    assert Path("results.csv").read_text() == "mine"
    with FileLock("out/points/.lock"), pytest.raises(RuntimeError, match="another sweep"):
        lnp.sweep(notebook, {"x": [0]}, "out")


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    risky = ["=A1", "+1", "-x", "@a", "\tx", " =1", "007", "1e5", "1-2", "TRUE", "'a"]
    safe = ["2.csv", 'a,"b"\nc', "ξ = 1", -1.5]
    entry = {"status": "ok", "reason": "", "notebook": "", "values": {"v": 1}}
    results.write_results(tmp_path, "", [entry | {"parameters": {"v": v}} for v in risky + safe])
    rows = read_csv(tmp_path / "results.csv")
    assert [row["v"] for row in rows] == [f"'{text}" for text in risky] + list(map(str, safe))
    assert rows[0]["recorded_v"] == "1"
    assert [row["v"] for row in lnp.load_sweep(tmp_path)] == risky + safe


def test_format_version_1_opens_and_a_later_one_says_so(tmp_path):
    stored = Path(__file__).with_name("sweep_version_1")
    rows = lnp.load_sweep(stored)
    assert [(row["coupling"], row["status"]) for row in rows] == [(1.0, "ok"), (50.0, "unstable")]
    assert (rows[0]["trusted"], rows[1]["mean_rate"]) == (True, None)
    text = (stored / "results.json").read_text(encoding="utf-8")
    newer = json.dumps(json.loads(text) | {"format_version": 99})
    (tmp_path / "results.json").write_text(newer)
    with pytest.raises(ValueError, match="version 99"):
        lnp.load_sweep(tmp_path)
