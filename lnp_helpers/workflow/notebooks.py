"""Finding, reading and copying the chapters."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lnp_helpers.support.atomic import StrPath, write_atomically
from lnp_helpers.workflow.parameters import assignments, suggestion


@dataclass(frozen=True)
class Notebook:
    """A notebook file, as it was when it was read."""

    path: Path
    content: dict[str, Any]

    @classmethod
    def find(cls, name: StrPath) -> "Notebook":
        """The file of that name, or else a chapter: `11`, `your_network`, both, or `A1`."""
        path = Path(name).expanduser()
        if not path.is_file():
            stem = str(name).removesuffix(".ipynb").removeprefix("notebooks/")
            known = {chapter.stem: chapter for chapter in chapter_paths()}
            wanted = stem.zfill(2).lower()
            matches = [key for key in known if wanted in map(str.lower, (key, key[:2], key[3:]))]
            if not matches:
                raise ValueError(f"no notebook or chapter {str(name)!r}; {suggestion(stem, known)}")
            path = known[matches[0]]
        return cls(path, _read(path))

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


def _read(path: Path) -> dict[str, Any]:
    import nbformat

    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise ValueError(f"{path} is not a Jupyter notebook") from None


def chapter_paths() -> list[Path]:
    """The chapters, then the appendices: in the installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    home = package if (package / "notebooks").is_dir() else package.parent
    return sorted(home.glob("notebooks/[0-9A][0-9]_*.ipynb"))


def copy_chapters(folder: StrPath, *, overwrite: bool = False) -> list[Path]:
    """Copy the chapters into a folder, and return the edited ones there that were left alone."""
    kept = []
    for chapter in chapter_paths():
        target, content = Path(folder).expanduser() / chapter.name, chapter.read_bytes()
        if overwrite or not target.exists():
            write_atomically(target, content)
        elif target.read_bytes() != content:
            kept.append(target)
    return kept
