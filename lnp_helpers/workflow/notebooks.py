"""Finding, reading and copying the chapters."""

import glob
import json
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from lnp_helpers.support.atomic import StrPath, write_atomically
from lnp_helpers.workflow.execution import PACKAGE, Job
from lnp_helpers.workflow.parameters import assignments, suggestion

HOME = PACKAGE if (PACKAGE / "notebooks").is_dir() else PACKAGE.parent
"""Holds `notebooks/` and `docs/`: the installed package, or the checkout."""

MAX_ENTRIES, MAX_BYTES = 10_000, 200 * 10**6  # of a folder that is copied for each run
SWEEP_LOCK = "points/.lock"

Files = dict[str, bytes]


@dataclass(frozen=True)
class Notebook:
    """A notebook file, as it was when it was read."""

    path: Path
    content: dict[str, Any]

    @classmethod
    def find(cls, name: StrPath) -> "Notebook":
        """The file of that name, or else a chapter: `11`, `your_network`, both, or `A1`."""
        import nbformat

        path = Path(name).expanduser()
        if not path.is_file():
            stem = str(name).removesuffix(".ipynb").removeprefix("notebooks/")
            known = {chapter.stem: chapter for chapter in chapter_paths()}
            wanted = stem.zfill(2).lower()
            matches = [key for key in known if wanted in map(str.lower, (key, key[:2], key[3:]))]
            if not matches:
                raise ValueError(f"no notebook or chapter {str(name)!r}; {suggestion(stem, known)}")
            path = known[matches[0]]
        try:
            return cls(path, nbformat.read(path, as_version=4))
        except (ValueError, AttributeError, nbformat.ValidationError):
            raise ValueError(f"{path} is not a Jupyter notebook") from None

    def cells(self, kind: str = "code") -> list[tuple[str, list[str]]]:
        """The source and the tags of each cell of that kind."""
        return [
            (cell["source"], cell["metadata"].get("tags", []))
            for cell in self.content["cells"]
            if cell["cell_type"] == kind
        ]

    @property
    def defaults(self) -> dict[str, Any]:
        """What the cell tagged `parameters` declares."""
        sources = [source for source, tags in self.cells() if "parameters" in tags]
        if len(sources) != 1 or (values := assignments(sources[0])) is None:
            raise ValueError(
                f"{self.path.name} needs one cell tagged 'parameters' that holds only lines "
                "`name = literal`"
            )
        return values

    @property
    def small(self) -> dict[str, Any]:
        """Parameters for a quick run, from the notebook's metadata."""
        return dict(self.content["metadata"].get("lnp", {}).get("small", {}))

    def stripped(self, *skipped_tags: str) -> str:
        """The notebook as JSON, without outputs and without the cells that have these tags."""
        blank: dict[str, Any] = {"outputs": [], "execution_count": None}
        cells = [
            {**cell, **blank} if cell["cell_type"] == "code" else cell
            for cell in self.content["cells"]
            if not {*skipped_tags, "injected-parameters"} & set(cell["metadata"].get("tags", []))
        ]
        return json.dumps({**self.content, "cells": cells})

    def jobs(self, points: list[dict[str, Any]], *skipped_tags: str) -> list[Job]:
        """A job for each set of parameters, with the files that they name."""
        if any("figure_dir" in point for point in points):
            raise ValueError("figure_dir cannot be set: each run keeps figures in its own folder")
        text, defaults, read = self.stripped(*skipped_tags), self.defaults, cache(_named_files)
        own_folder = {"figure_dir": "figures"} if "figure_dir" in defaults else {}
        defaults.pop("figure_dir", None)
        jobs = []
        for point in points:
            values, inputs = point | own_folder, dict[str, bytes]()
            for name, value in (defaults | point).items():
                folders = (Path(), self.path.parent) if value == defaults.get(name) else (Path(),)
                moved = _gather(value, f"inputs/{name}", partial(read, name, folders), inputs)
                if moved != value:
                    values[name] = moved
            jobs.append(Job(text, values, inputs))
        return jobs


def _gather(value: Any, place: str, read: Callable[[str], Files], inputs: Files) -> Any:
    """Put the files that a value names into `inputs`, and return it with their names there."""
    if isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else value
        return type(value)(_gather(x, f"{place}/{i}", read, inputs) for i, x in enumerate(items))
    if isinstance(value, str) and (files := read(value)):
        if Path(value).anchor or ".." in Path(value).parts or value.startswith("~"):
            value = f"{place}/{Path(value).name}"
        inputs.update({Path(value, name).as_posix(): content for name, content in files.items()})
    return value


def _named_files(name: str, folders: tuple[Path, ...], text: str) -> Files:
    """The file, or the files in the relative folder, that a text names, by their paths below it."""
    given = Path(os.path.expanduser(text))
    path = next(filter(os.path.exists, (folder / given for folder in folders)), None)
    is_pattern = path is None and not given.anchor and re.search(r"[*?[].*\.\w+$|/.*[*?[]", text)
    if is_pattern and any(glob.iglob(text, recursive=True)):
        raise ValueError(
            f"{name} = {text!r} is a pattern, which would match nothing in a run's own folder. "
            f"Name the files in a list, or give the absolute pattern, {given.absolute()}"
        )
    if path is None or text in ("", "/") or (text == "." and re.search("decimal|sep", name)):
        return {}
    if not path.is_dir():
        return {".": path.read_bytes()} if path.is_file() else {}
    if given.anchor:
        warnings.warn(
            f"{text} is a folder, so a change to its files will not make a point run again; "
            "name the files themselves, in a list if there are several",
            stacklevel=1,
        )
    if given.anchor or (path / SWEEP_LOCK).exists():  # `--out` may share its name with a value
        return {}
    below = glob.iglob("**", root_dir=path, recursive=True, include_hidden=True)  # follows links
    found = [path / entry for entry in islice(below, MAX_ENTRIES + 1)]
    files = list(filter(Path.is_file, found))
    is_large = len(found) > MAX_ENTRIES or sum(file.stat().st_size for file in files) > MAX_BYTES
    if is_large or given.name in ("", ".."):
        raise ValueError(
            f"{name} = {text!r} names a folder that cannot be copied for each run: it encloses "
            f"the working folder, or has over {MAX_ENTRIES:,} files or {MAX_BYTES // 10**6} MB. "
            f"Give its absolute path, {path.resolve()}"
        )
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in files}


def chapter_paths() -> list[Path]:
    """The chapters in order, and then the appendices."""
    return sorted(HOME.glob("notebooks/[0-9A][0-9]_*.ipynb"))


def copy_chapters(folder: StrPath, *, overwrite: bool = False) -> list[Path]:
    """Copy the chapters into a folder, and the reference pages into its `docs/`.

    Links between them are adjusted, and links to anything else in the checkout become plain text.
    Returns the edited files there that were left alone.
    """
    kept = []
    for source in [*chapter_paths(), *HOME.glob("docs/*.md"), *HOME.glob("docs/*.png")]:
        name = source.relative_to(HOME).as_posix().removeprefix("notebooks/")
        target, content = Path(folder).expanduser() / name, source.read_bytes()
        if source.suffix != ".png":
            content = re.sub(rb"!?\[([^][]*)\]\(\.\./(?!docs/|notebooks/)[^)]*\)", rb"\1", content)
            content = content.replace(b"](../docs/", b"](docs/")
            content = content.replace(b"](../notebooks/", b"](../")
        if overwrite or not target.exists():
            write_atomically(target, content)
        elif target.read_bytes() != content:
            kept.append(target)
    return kept
