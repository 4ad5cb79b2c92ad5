import csv
import errno
import json
import math
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from filelock import FileLock

import lnp_helpers as lnp
from lnp_helpers.workflow import execution, notebooks

CHAPTER = "import os, lnp_helpers as lnp\nchapter = lnp.Chapter(globals())"


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def read_csv(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_each_point_is_a_row_whatever_becomes_of_it(make_notebook, monkeypatch):
    monkeypatch.setenv("LNP_WORKERS", "2")
    body = """
chapter.record(double=2 * w, text=open(file).read(), python=os.sys.executable)
chapter.record(threads=os.environ["LNP_WORKERS"] + os.environ["OPENBLAS_NUM_THREADS"])
"""
    ending = """
if w < 0:
    os._exit(1)
chapter.record(rate=lnp.Theory(lnp.Network([[w]])).rates(0)[0])
open("note.txt", "w").write(str(1 / w))
"""
    notebook = make_notebook('w = 1.0\nfile = ""\nfigure_dir = "figures"', CHAPTER, body, ending)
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
    with subprocess.Popen(command, env=environment) as process:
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


def test_a_cluster_needs_no_shared_files_but_the_same_package(make_notebook, tmp_path):
    distributed = pytest.importorskip("distributed")
    body = "chapter.record(text=open(file).read(), path=file, parent=os.getppid(), inverse=1 / x)"
    notebook = make_notebook('x = 1\nfile = ""\nfigure_dir = ""', CHAPTER, body)
    (weights := tmp_path / "w.csv").write_text("0.5")
    other = shutil.copytree(execution.PACKAGE, tmp_path / "other" / "lnp_helpers")
    (other / "added.py").touch()

    def use(package):
        import lnp_helpers.workflow.execution

        lnp_helpers.workflow.execution.PACKAGE = package

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster, cluster.get_client() as client:
        address = cluster.scheduler_address
        rows = lnp.sweep(
            notebook, {"x": [2, 0]}, "out", parameters={"file": weights}, scheduler=address
        )
        (worker,) = client.run(os.getpid).values()
        client.run(use, other)
        notebook = make_notebook('x = 1\nfigure_dir = ""', CHAPTER, "chapter.record(y=x)")
        (refused,) = lnp.sweep(notebook, {"x": [2]}, "refused", scheduler=address)
    assert [(row["status"], row["inverse"]) for row in rows] == [("ok", 0.5), ("failed", None)]
    assert (rows[0]["text"], rows[0]["parent"]) == ("0.5", worker)
    assert not Path(rows[0]["path"]).is_absolute()  # the worker read a copy
    assert all(Path("out", row["notebook"]).is_file() for row in rows)
    assert refused["status"] == "crashed"
    assert "different source" in refused["reason"]
    assert "y" not in refused


def test_an_exit_is_a_failure_and_a_full_disk_a_crash(make_notebook, tmp_path, monkeypatch):
    (temporary := tmp_path / "job{1}").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    body = "import sys\nif x:\n    raise OSError(x, 'Kein Platz')\nsys.exit()"
    rows = lnp.sweep(make_notebook("x = 0", body, "print(x)"), {"x": [0, errno.ENOSPC]})
    assert [row["status"] for row in rows] == ["failed", "crashed"]
    assert [row["reason"].split(":")[0] for row in rows] == ["SystemExit", "OSError"]
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("cell", ["exit()", "%%capture\nraise SystemExit"])
def test_an_exit_that_ipython_passes_over_is_a_failure_too(make_notebook, cell):
    (row,) = lnp.sweep(make_notebook("x = 0", cell, "print(x)"), {"x": [0]})
    assert row["status"] == "failed"
    assert "exit" in row["reason"].lower()


def test_a_named_file_that_the_notebook_overwrites_is_kept(make_notebook):
    for name in "in.txt", "out.txt":
        Path(name).write_text("old")
    notebook = make_notebook("a = 'in.txt'\nb = 'out.txt'", "open(b, 'wb', 0).write(b'new')")
    folder = Path("out", lnp.sweep(notebook, {}, "out")[0]["notebook"]).parent
    assert {path.name: path.read_text() for path in folder.glob("*.txt")} == {"out.txt": "new"}
    assert Path("out.txt").read_text() == "old"


def test_a_file_that_is_the_key_of_a_mapping_travels(make_notebook, executed, tmp_path):
    (path := tmp_path / "w.csv").write_text("1")
    lnp.sweep(make_notebook("named = {}"), [{"named": {str(path): 0.5}}])
    (job,) = executed
    assert {job.files[name]: x for name, x in job.parameters["named"].items()} == {b"1": 0.5}


def test_a_kernel_that_does_not_start_is_quoted(make_notebook, tmp_path, monkeypatch):
    (tmp_path / "ipykernel_launcher.py").write_text("raise ImportError('no libzmq')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (row,) = lnp.sweep(make_notebook("x = 0"), {"x": [0]}, "out")
    assert row["status"] == "crashed"
    assert row["reason"].endswith("ImportError: no libzmq")
    assert "Traceback" in next(Path("out").glob("points/*/kernel.log")).read_text()


def test_a_value_shows_as_it_was_given_and_the_table_pivots(make_notebook, executed, lnp_command):
    make_notebook("baseline = [0.1]\nn = 1")
    grid = ["--grid", "baseline=0.05,0.1,[0.2],[0.1,0.3]", "--grid", "n=10:20:10"]
    assert lnp_command("sweep", "tiny.ipynb", *grid, "--out", "out")[0] == 0
    shown = [row["baseline"] for row in read_csv("out/results.csv")][::2]
    assert shown == ["0.05", "0.1", "[0.2]", "[0.1, 0.3]"]
    kept = [row["baseline"] for row in lnp.load_sweep("out")][::2]
    assert kept == [[0.05], [0.1], [0.2], [0.1, 0.3]]
    table = lnp.sweep_table("out").pivot(index="baseline", columns="n", values="point")
    assert table[20].to_dict() == {0.05: 1, 0.1: 3, (0.2,): 5, (0.1, 0.3): 7}


def test_files_in_lists_and_mappings_travel_and_are_hashed(make_notebook, executed, tmp_path):
    notebook = make_notebook('files = ["a"]\nnamed = {}')
    for name in ("w.csv", "a/w.csv", "b/w.csv"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(name)
    point = {"files": ["w.csv", tmp_path / "a/w.csv"], "named": {"k": [tmp_path / "b/w.csv"]}}
    lnp.sweep(notebook, [point], "out")
    (job,) = executed
    names = [*job.parameters["files"], *job.parameters["named"]["k"]]
    assert [job.files[name] for name in names] == [b"w.csv", b"a/w.csv", b"b/w.csv"]
    for runs, name in enumerate(["unrelated", "w.csv", "a/w.csv", "b/w.csv"], start=1):
        Path(name).write_text("changed")
        lnp.sweep(notebook, [point], "out")
        assert len(executed) == runs
    with pytest.warns(UserWarning, match="is a folder"):
        lnp.sweep(notebook, [{"files": tmp_path / "a"}])


def test_the_table_is_complete_after_many_quick_points(make_notebook, executed):
    lnp.sweep(make_notebook("y = 0"), {"y": range(30)}, "out")
    assert [row["status"] for row in read_csv("out/results.csv")] == ["ok"] * 30


def test_a_table_that_is_held_open_costs_a_warning(make_notebook, executed, monkeypatch):
    def refuse(path, target):
        if target.name == "results.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        os.replace(path, target)

    notebook = make_notebook("y = 0")
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="open in a spreadsheet"):
        patch.setattr(Path, "replace", refuse)
        lnp.sweep(notebook, {"y": [1, 2]}, "out")
    assert [row["status"] for row in lnp.load_sweep("out")] == ["ok", "ok"]
    lnp.sweep(notebook, {"y": [1, 2]}, "out")
    assert len(read_csv("out/results.csv")) == len(executed) == 2


def test_a_file_system_without_locks_costs_a_warning(make_notebook, executed, without_locks):
    Path("out/points").mkdir(parents=True)
    Path("out/points/.lock").touch()  # as a machine with locks leaves it
    with pytest.warns(UserWarning, match="cannot be locked"):
        assert lnp.sweep(make_notebook("y = 0"), {"y": [1]}, "out")[0]["status"] == "ok"


def test_warnings_reach_the_table_and_the_terminal_also_when_resuming(make_notebook):
    body = "import warnings\nif x:\n    warnings.warn(f'=mind\\n{x}', RuntimeWarning)"
    notebook = make_notebook(
        "x = 0", "import warnings\nif x: warnings.warn('early')", CHAPTER, body
    )
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"1 of 2 points warned \(1 with RuntimeWarning, 1 "):
            rows = lnp.sweep(notebook, {"x": [0, 3]}, "out")
        expected = ["", "UserWarning: early | RuntimeWarning: =mind 3"]
        assert [row["warnings"] for row in rows] == expected
        assert [row["warnings"] for row in read_csv("out/results.csv")] == expected


def test_another_grid_keeps_the_earlier_points(make_notebook, executed):
    notebook = make_notebook("a = 0\nb = (5,)")
    lnp.sweep(notebook, {"a": [0, 1]}, "out")
    rows = lnp.sweep(notebook, {"b": [5, 6]}, "out")
    assert [row["b"] for row in rows] == [(5,), (6,)]
    lnp.sweep(notebook, {"a": [7]}, "out")
    table = lnp.sweep_table("out")
    assert table[["a", "b"]].values.tolist() == [[7, (5,)], [0, 5], [0, 6], [1, (5,)]]
    assert (len(executed), set(table.status)) == (4, {"ok"})


def test_another_grid_keeps_earlier_failures_and_crashes(make_notebook, executed):
    lnp.sweep(notebook := make_notebook("x = 0\nw = {(0, 1): 2}"), {"x": [1, 2]}, "out")
    lnp.sweep(notebook, {"x": [3]}, "out")
    assert lnp.sweep_table("out").status.tolist() == ["ok", "failed", "crashed"]


@pytest.mark.parametrize("changed", ["code", "file"])
def test_points_of_other_code_or_files_are_neither_mixed_in_nor_lost(
    make_notebook, executed, changed
):
    Path("w.csv").write_text("1")
    lnp.sweep(notebook := make_notebook("a = 0\nfile = 'w.csv'"), {"a": [0, 1]}, "out")
    before = Path("out/results.json").read_text()
    if changed == "code":
        make_notebook("a = 0\nfile = 'w.csv'", "print(a)")
    else:
        Path("w.csv").write_text("2")
    with pytest.raises(FileExistsError, match="choose another folder"):
        lnp.sweep(notebook, {"a": [1, 2]}, "out")
    assert Path("out/results.json").read_text() == before
    assert len(lnp.sweep(notebook, {"a": [0, 1, 2]}, "out")) == len(executed) - 2 == 3


def test_values_that_only_json_confuses_are_different_points(make_notebook, executed):
    lnp.sweep(make_notebook("v = None"), {"v": [{1: 0}, {"1": 0}, (1,), [1]]})
    assert len(executed) == 4


def test_a_relative_folder_travels_and_is_hashed(make_notebook, executed, monkeypatch):
    Path("data/deep").mkdir(parents=True)
    notebook = make_notebook("folder = ''\ndecimal = '.'\nword = 'out'")
    for content in (b"1", b"1", b"2"):
        Path("data/deep/w.csv").write_bytes(content)
        lnp.sweep(notebook, [{"folder": "data"}], "out")
    assert [job.files for job in executed] == [{"data/deep/w.csv": x} for x in (b"1", b"2")]
    for pattern in ("data/*/*.csv", "data/deep/[vw].csv"):
        with pytest.raises(ValueError, match="is a pattern"):
            lnp.sweep(notebook, [{"folder": pattern}])
    monkeypatch.setattr(notebooks, "MAX_BYTES", 0)
    for folder in ("data", ".", ".."):
        with pytest.raises(ValueError, match="Give its absolute path"):
            lnp.sweep(notebook, [{"folder": folder}])


@pytest.mark.parametrize("setup", ["import lnp_helpers as lnp\nchapter = lnp.Chapter({})", CHAPTER])
def test_tuples_keys_and_annotated_floats_arrive_as_given(make_notebook, setup):
    declared = "x: float = 1\npair = ('a',)\nnamed = {}\nfree = None\nfigure_dir = ''"
    point = {"x": 0.5, "pair": ('say "a"', "it's"), "named": {1: (2,), 10: 3}, "free": ((), 1.5)}
    notebook = make_notebook(declared, setup, "chapter.record(seen=repr([x, pair, named, free]))")
    (row,) = lnp.sweep(notebook, [point])
    assert (row["reason"], row["seen"]) == ("", repr(list(point.values())))


def test_what_is_run_again(make_notebook, executed):
    def run(body="pass", **options):
        executed.clear()
        notebook = make_notebook('x = 0\nfile = "w.csv"', body)
        lnp.sweep(notebook, {"x": [0, 1, 2, 0]}, "out", **options)
        return sorted(job.parameters["x"] for job in executed)

    Path("w.csv").write_text("1")
    assert run() == [0, 1, 2]
    assert run() == [2]
    assert run(retry=True) == [1, 2]
    Path("out", lnp.load_sweep("out")[0]["notebook"]).write_text("{")
    assert run() == [0, 2]
    assert run("print(x)") == [0, 1, 2]
    Path("w.csv").write_text("2")
    assert run() == [0, 1, 2]


@pytest.mark.parametrize(("points", "jobs", "threads"), [(1, None, 8), (9, None, 1), (9, 3, 2)])
def test_kernels_share_out_the_cores(make_notebook, executed, monkeypatch, points, jobs, threads):
    monkeypatch.setenv("LNP_WORKERS", "8")
    lnp.sweep(make_notebook("y = 0"), {"y": range(points)}, jobs=jobs)
    assert [int(job.environment["LNP_WORKERS"]) for job in executed] == [threads] * points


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
        (None, "grid must be"),
        ({"extra": [lnp.AlphaKernel(3)]}, "cannot pass extra = AlphaKernel"),
        ({"extra": [{0: 1, "a": 2}]}, "keys of one type"),
        ({"extra": [{(0, 1): 2}]}, "cannot pass extra"),
        ({"size": [np.timedelta64(2, "ns")]}, "size has a unit"),
        ({"size": range(10**12)}, "more than 1,000,000"),
        ({"figure_dir": ["figures"]}, "its own folder"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(make_notebook, grid, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lnp.sweep(make_notebook('size = 0\nextra = None\nfigure_dir = ""'), grid, "out")
    assert not Path("out").exists()


def test_a_folder_in_other_use_is_refused(make_notebook):
    notebook = make_notebook("x = 0")
    Path("results.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="no sweep wrote"):
        lnp.sweep(notebook, {"x": [0]}, ".")
    assert Path("results.csv").read_text() == "mine"
    with FileLock("out/points/.lock"), pytest.raises(RuntimeError, match="another sweep"):
        lnp.sweep(notebook, {"x": [0]}, "out")


def test_text_stays_text_in_a_spreadsheet(make_notebook, executed, tmp_path):
    risky = ["=A1", "+1", "-x", "@a", "\tx", " =1", "007", "1e5", "1-2", "TRUE", "'a", "#N/A"]
    risky += ["MARCH1", "Sept2", "1-Mar", "Dec 2020", "3 Oct", "1:30 PM", "2020-01-01T10:00", "(5)"]
    risky += ["1 Apr", "$5", "5 %", "＝1"]
    safe = ["march", "run1", "a1", "a; b", "2.csv", 'a,"b"\nc', "ξ = 1", "decay1"]
    executed.values = {"v": 1, "negative": -1.5}
    lnp.sweep(make_notebook('v = ""'), {"v": risky + safe}, tmp_path)
    rows = read_csv(tmp_path / "results.csv")
    assert [row["v"] for row in rows] == [f"'{text}" for text in risky] + list(map(str, safe))
    assert (rows[0]["recorded_v"], rows[0]["negative"]) == ("1", "-1.5")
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


def test_format_version_2_opens_and_is_strict_json(make_notebook, executed, tmp_path):
    stored = Path(__file__).with_name("sweep_version_2")
    rows, table = lnp.load_sweep(stored), lnp.sweep_table(stored)
    assert [row["baseline"] for row in rows] == [[0.05], [0.1]]
    assert table.baseline.tolist() == [0.05, 0.1]
    assert (rows[0]["limit"], rows[0]["text"]) == (math.inf, "nan")
    assert math.isnan(rows[0]["gap"])
    executed.values = {"limit": math.inf, "gap": math.nan}
    lnp.sweep(make_notebook("y = 0"), {}, tmp_path)
    json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)


def test_no_separator_starts_a_formula(make_notebook, executed, tmp_path):
    texts = ["a;=1+1", "a\t@b", "a\n-1+1", 'a; "=1', ["a;=1"]]
    executed.values = {"note": "x;+1"}
    lnp.sweep(make_notebook("v = None"), {"v": texts}, tmp_path)
    assert read_csv(tmp_path / "results.csv")[0]["v"] == "'a;'=1+1"
    for cell in re.split("[,;\t\n]", (tmp_path / "results.csv").read_text()):
        assert not cell.lstrip(' "').startswith(tuple("=+-@"))
