"""Running a notebook at many parameter values, so that nothing finished is ever lost."""

import hashlib
import itertools
import json
import math
import re
import shutil
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from lnp_helpers.support import integer
from lnp_helpers.support.atomic import StrPath, write_atomically
from lnp_helpers.workflow.chapter import rendered
from lnp_helpers.workflow.execution import EXECUTED_NOTEBOOK, Job, package_digest, run_all
from lnp_helpers.workflow.locks import locked
from lnp_helpers.workflow.notebooks import SWEEP_LOCK, Notebook
from lnp_helpers.workflow.parameters import converted, given_singly
from lnp_helpers.workflow.records import Outcome, read_record
from lnp_helpers.workflow.results import (
    Rows,
    as_entry,
    as_rows,
    stored_points,
    sweep_table,
    with_defaults,
    write_results,
)

MAX_POINTS = 10**6  # weeks of computing, so that a larger grid is a typing error
WRITING_SHARE = 0.1
"""The share of a sweep's time that rewriting its table may take. Rewriting it after every point
would take a time quadratic in the number of points."""

HASH_LENGTH = 8
OVERVIEW = "sweep_overview.png"
PENDING = as_entry(Outcome("pending"))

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

    Each point runs in an empty folder, with a copy of every file and relative folder that a
    parameter names. A point that `out` already holds is not run again, unless the notebook's code,
    such a file or this package has changed. Points of an earlier grid stay in the table, after
    those of this grid. If any point warned, one warning sums that up.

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
        ended before one), `reason`, `warnings`, and the executed `notebook`, relative to `out`.
    """
    if jobs is not None and integer("jobs", jobs, minimum=1) and scheduler:
        raise ValueError("jobs is for this machine; with a scheduler, its workers set the number")
    source = Notebook.find(notebook)
    points = _points(grid, parameters or {}, defaults := source.defaults)
    names, work = _jobs(source, points)
    with ExitStack() as stack:
        place = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        _claim(folder := Path(place).expanduser(), stack)
        table = points + _earlier_points(folder, source, points)
        table = with_defaults(table, [defaults] * len(table))
        entries = {name: _stored(folder, name, retry) for name in work}
        next_write = 0.0

        def write_table() -> None:
            for point, name in zip(table, names, strict=False):
                point |= entries[name]
            write_results(folder, source.path.name, table)

        def collect(name: str, outcome: Outcome) -> None:
            nonlocal next_write
            entries[name] = _store(folder, name, outcome)
            if (start := time.monotonic()) >= next_write:
                with suppress(OSError):  # the last write raises it, if it persists
                    write_table()
                next_write = start + (time.monotonic() - start) / WRITING_SHARE

        (folder / OVERVIEW).unlink(missing_ok=True)  # that of an earlier grid
        write_table()
        try:
            missing = {name: job for name, job in work.items() if entries[name] is PENDING}
            run_all(missing, collect, jobs, scheduler, progress)
        finally:
            write_table()
        if out is not None:
            _draw_overview(folder, len(points))
    rows = as_rows(table[: len(points)])
    if warned := [row["warnings"] for row in rows if row["warnings"]]:
        kinds = Counter(x for text in warned for x in {*re.findall(r"(\w*Warning): ", text)})
        counts = ", ".join(f"{count} with {kind}" for kind, count in sorted(kinds.items()))
        summary = f"{len(warned)} of {len(rows)} points warned ({counts})"
        warnings.warn(f"{summary}. The table's column 'warnings' has the messages", stacklevel=2)
    return rows


def _draw_overview(folder: Path, own: int) -> None:
    """Of the whole table or, if too many parameters vary in that, of its first `own` points."""
    from lnp_helpers.plots.sweeps import overview

    try:
        if figure := overview(table := sweep_table(folder)) or overview(table[:own]):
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
    if twice := [name for point in points for name in point if name in shared]:
        raise ValueError(f"{twice[0]} is both in the grid and among the fixed parameters")
    return [_described({**point, **shared}, defaults) for point in points]


def _described(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """The converted parameters, and the names of the lists that were given as a single value."""
    point = converted(given, defaults)
    for name, value in point.items():
        try:
            json.dumps(value, sort_keys=True, ensure_ascii=False).encode()
        except (TypeError, ValueError):
            raise TypeError(
                f"a sweep cannot pass {name} = {value!r:.80}; give real numbers, text, or lists, "
                "tuples and dicts of them, with keys of one type. Build all else in the notebook"
            ) from None
    return {"parameters": point, "single": given_singly(given, defaults)}


def _jobs(source: Notebook, points: Rows) -> tuple[list[str], dict[str, Job]]:
    """The name of each point's folder, and the distinct jobs by those names.

    A name is a hash of the code, the package and the files, followed by a hash of the parameters.
    """
    cells = [text for text, tags in source.cells() if not set(tags) & set(SKIPPED_TAGS)]
    digest = cache(lambda content: hashlib.sha256(content).hexdigest())
    package, defaults = package_digest(), source.defaults
    code, names, jobs = digest(ascii([cells, package]).encode()), [], {}
    for job in source.jobs([point["parameters"] for point in points], *SKIPPED_TAGS):
        files = sorted((name, digest(content)) for name, content in job.inputs.items())
        version = digest(ascii([code, files]).encode())[:HASH_LENGTH]
        names.append(version + digest(ascii(defaults | job.parameters).encode())[:12])
        jobs[names[-1]] = replace(job, package=package)
    return names, jobs


def _earlier_points(folder: Path, source: Notebook, points: Rows) -> Rows:
    """The points in the folder's table that have been run, and are not among `points`."""
    defaults = source.defaults

    def values(point: dict[str, Any]) -> str:
        return json.dumps(defaults | point["parameters"], default=repr, skipkeys=True)

    stored = stored_points(folder) if (folder / "results.json").exists() else []
    repeated = set(map(values, points))
    earlier = [x for x in stored if x["notebook"] and values(x) not in repeated]
    names, _ = _jobs(source, earlier)
    if any(name[:HASH_LENGTH] not in x["notebook"] for name, x in zip(names, earlier, strict=True)):
        raise FileExistsError(
            f"{folder} holds points that this grid does not repeat, and they come from another "
            "notebook, or from before a change to its code, its files or lnp-helpers. One table "
            "cannot hold both: choose another folder, or delete this one"
        )
    return earlier


def _claim(folder: Path, stack: ExitStack) -> None:
    """Keep other sweeps out of the folder until the stack closes."""
    has_results = (folder / "results.csv").exists() or (folder / "results.json").exists()
    if has_results and not (folder / "points").is_dir():
        raise FileExistsError(f"{folder} holds results that no sweep wrote; choose another folder")
    (folder / "points").mkdir(parents=True, exist_ok=True)
    try:
        if not stack.enter_context(locked(folder / SWEEP_LOCK, wait=False)):
            warnings.warn(f"{folder} cannot be locked; start no second sweep there", stacklevel=3)
    except TimeoutError:
        raise RuntimeError(f"another sweep is running in {folder}") from None


def _store(folder: Path, name: str, outcome: Outcome) -> dict[str, Any]:
    """Save a point's files. The executed notebook comes last, and marks the point as finished."""
    notebook = f"points/{name}/{EXECUTED_NOTEBOOK}"
    (folder / notebook).unlink(missing_ok=True)
    shutil.rmtree(folder / "points" / name, ignore_errors=True)  # the files of an earlier attempt
    for file in sorted(outcome.files, key=lambda file: file == EXECUTED_NOTEBOOK):
        write_atomically(folder / "points" / name / file, outcome.files[file])
    return as_entry(outcome, notebook if EXECUTED_NOTEBOOK in outcome.files else "")


def _stored(folder: Path, name: str, retry: bool) -> dict[str, Any]:
    """The point's entry, or `PENDING`. A crash is no result, and is always tried again."""
    notebook = f"points/{name}/{EXECUTED_NOTEBOOK}"
    if not (folder / notebook).exists():
        return PENDING
    outcome, _ = read_record(folder / notebook)
    finished = ["ok"] if retry else ["ok", "unstable", "failed"]
    return as_entry(outcome, notebook) if outcome.status in finished else PENDING
