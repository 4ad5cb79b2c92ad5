"""Running a notebook at many parameter values, so that nothing finished is ever lost."""

import hashlib
import itertools
import json
import math
import re
import shutil
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lnp_helpers.support import atomic, integer
from lnp_helpers.support.atomic import StrPath, read_json, write_atomically, write_json
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.workflow import execution
from lnp_helpers.workflow.chapter import rendered
from lnp_helpers.workflow.execution import EXECUTED_NOTEBOOK, Job, JobResult
from lnp_helpers.workflow.folders import locked, scratch_folder
from lnp_helpers.workflow.notebooks import Notebook
from lnp_helpers.workflow.parameters import converted, is_single
from lnp_helpers.workflow.results import FORMAT_VERSION, Rows, as_rows, sweep_table, write_results

MAX_POINTS = 10**6  # weeks of computing, so that a larger grid is a typing error
WRITING_SHARE = 0.1
"""The share of a sweep's time that rewriting its table may take. Rewriting it after every point
would take a time quadratic in the number of points."""

OVERVIEW = "sweep_overview.png"
PENDING: dict[str, Any] = {"status": "pending", "reason": "", "values": {}, "notebook": ""}

OTHER_PACKAGE = (
    "refused: it ran on a different source of lnp-helpers than this sweep began with; "
    "install the same one on every worker"
)

SKIPPED_TAGS = ("solution", "interactive", "skip-in-sweep")
"""Exercises, sliders and asides are for readers, and a sweep leaves them out."""


def sweep(
    notebook: StrPath,
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    out: StrPath | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    progress: bool | None = None,
) -> Rows:
    """Run a notebook through papermill at each point of a grid, and collect what it records.

    Each point runs in an empty folder, with a copy of every file that a parameter names, alone or
    in a list. A point that `out` already holds is not run again, unless the notebook's code, such a
    file or this package has changed.

    Parameters
    ----------
    notebook
        A file, or a chapter such as `"11_your_network"`.
    grid
        `{name: values}` for all combinations, or a list with one `{name: value}` for each point.
    out
        The folder for `results.csv`, the executed notebooks, and `sweep_overview.png` if one or two
        parameters vary. With None, nothing is kept.
    parameters
        Values that all points share.
    jobs
        How many points run at once on this machine; by default one for each core.
    scheduler
        The address of a Dask scheduler, to run the points on its workers instead.
    retry
        Also repeat the points that ended with an error.
    progress
        Whether to show a progress bar; by default yes, unless `LNP_PROGRESS` is 0.

    Returns
    -------
    rows
        One dict for each point, in grid order (`sweep_table` gives a DataFrame): the parameters,
        `status` (`ok`, `unstable`, `failed` or `crashed`), the recorded values (None where a point
        ended before one), `reason`, and the executed `notebook`, relative to `out`.
    """
    if jobs is not None and integer("jobs", jobs, minimum=1) and scheduler:
        raise ValueError("jobs is for this machine; with a scheduler, its workers set the number")
    source, package = Notebook.find(notebook), execution.package_digest()
    points = _points(grid, parameters or {}, source.defaults)
    work, names = _jobs(source, [point["parameters"] for point in points], package)
    point_of = dict(zip(names, points, strict=True))
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder()) if out is None else Path(out).expanduser()
        stack.enter_context(_claimed(folder))
        entries = {name: _stored(folder / "points" / name, retry) for name in work}
        work = {name: job for name, job in work.items() if entries[name] is PENDING}

        def write_table() -> Rows:
            table = [point | entries[name] for name, point in zip(names, points, strict=True)]
            write_results(folder, source.path.name, table)
            return table

        (folder / OVERVIEW).unlink(missing_ok=True)  # that of an earlier grid
        write_table()
        if scheduler and work:
            results = execution.run_on_cluster(work, scheduler)
        else:
            results = execution.run_locally(work, jobs)
        update = stack.enter_context(progress_bar(progress, f"{len(work)} points"))
        start, writing_time = time.monotonic(), 0.0
        try:
            for done, (name, result) in enumerate(results, start=1):
                if result.package != package and (result.package or result.files):
                    result = JobResult("crashed", OTHER_PACKAGE)
                entries[name] = _store(folder / "points" / name, result, point_of[name])
                if writing_time <= WRITING_SHARE * ((now := time.monotonic()) - start):
                    with suppress(OSError):  # the last write raises it, if it persists
                        write_table()
                    writing_time += time.monotonic() - now
                update(done / len(work))
        finally:
            results.close()
            table = write_table()
        if out is not None:
            _draw_overview(folder)
        return as_rows(table)


def _draw_overview(folder: Path) -> None:
    from lnp_helpers.plots.sweeps import overview

    try:
        if figure := overview(sweep_table(folder)):
            write_atomically(folder / OVERVIEW, rendered(figure, "png", dpi=150))
    except (ValueError, ArithmeticError, OSError) as error:
        warnings.warn(f"the sweep is complete, but has no overview: {error}", stacklevel=3)


def _points(grid: Any, shared: Mapping[str, Any], defaults: dict[str, Any]) -> Rows:
    """The points of the grid, as `results.json` describes them."""
    if isinstance(grid, Mapping):
        for name, values in grid.items():
            if isinstance(values, str) or not np.iterable(values):
                raise TypeError(f"grid[{name!r}] must be a list of values, got {values!r}")
        axes = [list(itertools.islice(values, MAX_POINTS + 1)) for values in grid.values()]
        if math.prod(map(len, axes)) > MAX_POINTS:
            raise ValueError(f"the grid has more than {MAX_POINTS:,} points")
        grid = [dict(zip(grid, point, strict=True)) for point in itertools.product(*axes)]
    points = list(grid) if np.iterable(grid) else []
    if not points or not all(isinstance(point, Mapping) for point in points):
        raise ValueError("grid must be {name: values} or a list of {name: value}, and not empty")
    varied = {name: defaults.get(name) for point in points for name in point}
    if twice := set(varied) & set(shared):
        raise ValueError(f"{min(twice)} is both in the grid and among the fixed parameters")
    return [_described({**varied, **point, **shared}, defaults) for point in points]


def _described(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """The converted parameters, and the names of the lists that were given as a single value."""
    point = converted(given, defaults)
    for name, value in point.items():
        try:
            json.dumps(value, sort_keys=True, ensure_ascii=False).encode()
        except (TypeError, ValueError):
            raise TypeError(
                f"a sweep cannot pass {name} = {value!r:.80}; give real numbers, text, lists, or "
                "dicts with text as keys, and build anything else in the notebook"
            ) from None
    return {"parameters": point, "single": [x for x in given if is_single(given[x], defaults[x])]}


def _jobs(source: Notebook, points: Rows, package: str) -> tuple[dict[str, Job], list[str]]:
    """The distinct jobs by the names of their folders, and that name for each point."""
    cells = [text for text, tags in source.cells() if not set(tags) & set(SKIPPED_TAGS)]
    digest = cache(lambda content: hashlib.sha256(content).hexdigest())
    code, defaults = digest(json.dumps([cells, package]).encode()), source.defaults
    jobs, names = source.jobs(points, *SKIPPED_TAGS), []
    for job in jobs:
        files = sorted((name, digest(content)) for name, content in job.inputs.items())
        text = json.dumps([code, defaults | job.parameters, files], sort_keys=True, default=repr)
        names.append(hashlib.sha256(text.encode()).hexdigest()[:12])
    return dict(zip(names, jobs, strict=True)), names


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Keep other sweeps out of the folder, and clear it of what a killed one left."""
    has_results = (folder / "results.csv").exists() or (folder / "results.json").exists()
    if has_results and not (folder / "points").is_dir():
        raise FileExistsError(f"{folder} holds results that no sweep wrote; choose another folder")
    (folder / "points").mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            alone = stack.enter_context(locked(folder / "points" / ".lock", wait=False))
        except TimeoutError:
            raise RuntimeError(f"another sweep is running in {folder}") from None
        if not alone:
            warnings.warn(f"{folder} cannot be locked; start no second sweep there", stacklevel=1)
        atomic.clear_partial_files(folder, older_than=0 if alone else atomic.DAY)
        for point in (folder / "points").iterdir() if alone and has_results else ():
            if re.fullmatch("[0-9a-f]{12}", point.name) and not (point / "point.json").exists():
                shutil.rmtree(point, ignore_errors=True)
        yield


def _store(folder: Path, result: JobResult, point: dict[str, Any]) -> dict[str, Any]:
    """`point.json` comes last, and marks the point as finished."""
    (folder / "point.json").unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)  # the files of an earlier attempt
    for name, content in result.files.items():
        write_atomically(folder / name, content)
    entry = PENDING | {"status": result.status, "reason": result.reason, "values": result.values}
    if EXECUTED_NOTEBOOK in result.files:
        entry["notebook"] = f"points/{folder.name}/{EXECUTED_NOTEBOOK}"
    header = {"format_version": FORMAT_VERSION, "parameters": point["parameters"]}
    write_json(folder / "point.json", header | entry)
    return entry


def _stored(folder: Path, retry: bool) -> dict[str, Any]:
    """The point's entry, or `PENDING`. A crash is no result, and is always tried again."""
    try:
        stored = read_json(folder / "point.json")
        entry = {key: stored[key] for key in PENDING}
    except FileNotFoundError:
        return PENDING
    except (ValueError, KeyError, TypeError):
        warnings.warn(f"the stored point {folder.name} is damaged and is run again", stacklevel=3)
        return PENDING
    is_finished = entry["status"] in ({"ok"} if retry else {"ok", "unstable", "failed"})
    return entry if is_finished and (folder / EXECUTED_NOTEBOOK).exists() else PENDING
