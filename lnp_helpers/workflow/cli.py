"""The `lnp` command."""

import argparse
import math
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from typing import Any

from lnp_helpers.support.table import printable
from lnp_helpers.workflow.chapter import DEFAULT_FORMATS, UNDATED, format_warning
from lnp_helpers.workflow.figures import make_figures
from lnp_helpers.workflow.notebooks import Notebook, chapter_paths, copy_chapters
from lnp_helpers.workflow.sweeps import MAX_POINTS, OVERVIEW, sweep

EXAMPLES = """\
examples:
  lnp notebooks chapters
  lnp figures 06 07 -p n=100 -p coupling=1.2 -p duration=1e7 --format svg --out talk
  lnp sweep 11_your_network --grid coupling=0.5:2:0.5 --grid n=20,40 -p duration=2e6 --out scan
"""
GRID = """a parameter and its values; repeat it for all combinations.
0.5:2:0.25 is a range with its step and both ends, and 1e4:1e7:x10 one with a factor.
A comma inside [brackets] or double quotes stays in its value"""
NUMBER = r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*"
RANGE = f"{NUMBER}:{NUMBER}(?::(x?){NUMBER})?"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(arguments)
    warnings.formatwarning = format_warning
    try:
        print(printable(options.run(options)))
    except KeyboardInterrupt:
        print("lnp: interrupted; what was finished is kept", file=sys.stderr)
        return 130
    except (ValueError, TypeError, OSError, RuntimeError, ImportError, MemoryError) as error:
        print(f"lnp: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lnp",
        description="Spike train cumulants of linear-nonlinear Poisson networks:\n"
        "run the chapters of the companion to Kordovan & Rotter (arXiv:2001.05057).",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lnp {version('lnp-helpers')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: Callable[[argparse.Namespace], str], text: str) -> Callable:
        (own := commands.add_parser(name, help=text, description=text)).set_defaults(run=run)
        return own.add_argument

    add = command("notebooks", _notebooks, "copy the chapters into a folder, to read and change")
    add("folder", metavar="DIR")
    add("--overwrite", action="store_true", help="replace edited copies too")

    add = command("figures", _figures, "run the chapters and save their figures, with a gallery")
    add("chapters", nargs="*", metavar="CHAPTER", help="such as 06, 06_rates or A1 (default: all)")
    add("-p", "--parameter", action="append", metavar="NAME=VALUE", help="where it is declared")
    add("--format", action="append", choices=UNDATED, help="may be repeated (default: png and pdf)")
    add("--out", metavar="DIR", help="default: figures, or my_figures with -p, --format or --small")
    add("--small", action="store_true", help="use small parameters, for a quick look")
    add("--jobs", type=int, metavar="N", help="chapters at once (default: one for each core)")

    add = command("sweep", _sweep, "run a notebook over a grid; the same command resumes")
    add("notebook", metavar="NOTEBOOK", help="a file, or a chapter such as 11_your_network")
    add("--grid", action="append", required=True, metavar="NAME=A,B,C", help=GRID)
    add("-p", "--parameter", action="append", metavar="NAME=VALUE", help="the same for all points")
    add("--out", required=True, metavar="DIR", help="for results.csv and the executed notebooks")
    add("--jobs", type=int, metavar="N", help="points at once (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; it needs no shared disk")
    add("--retry", action="store_true", help="also repeat points that ended with an error")
    return parser


def _notebooks(options: argparse.Namespace) -> str:
    if kept := copy_chapters(options.folder, overwrite=options.overwrite):
        names = ", ".join(path.name for path in kept)
        warnings.warn(f"kept your version of {names}; --overwrite replaces it", stacklevel=1)
    return f"{len(chapter_paths())} chapters are in {options.folder}"


def _figures(options: argparse.Namespace) -> str:
    is_varied = options.parameter or options.format or options.small
    out = options.out or ("my_figures" if is_varied else "figures")
    count = make_figures(
        out,
        options.chapters,
        small=options.small,
        jobs=options.jobs,
        parameters=_pairs("-p", options.parameter or []),
        formats=sorted(set(options.format or DEFAULT_FORMATS)),
    )
    return f"{count} figures saved; the gallery is {Path(out, 'README.md')}"


def _sweep(options: argparse.Namespace) -> str:
    grid, defaults = _pairs("--grid", options.grid), Notebook.find(options.notebook).defaults
    rows = sweep(
        options.notebook,
        {name: _values(name, text, defaults.get(name)) for name, text in grid.items()},
        options.out,
        parameters=_pairs("-p", options.parameter or []),
        jobs=options.jobs,
        scheduler=options.scheduler,
        retry=options.retry,
    )
    counts = Counter(row["status"] for row in rows)
    table, picture = Path(options.out, "results.csv"), Path(options.out, OVERVIEW)
    if not counts.keys() & {"ok", "unstable"}:
        raise RuntimeError(f"no point in {table} ran to its end; the first: {rows[0]['reason']}")
    summary = f"{table}: {', '.join(f'{count} {status}' for status, count in counts.items())}"
    return f"{summary}; the overview is {picture}" if picture.exists() else summary


def _pairs(option: str, texts: list[str]) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise ValueError(f"{option} needs NAME=VALUE, got {text!r}")
        if name.strip() in pairs:
            raise ValueError(f"{option} names {name} twice")
        pairs[name.strip()] = value
    return pairs


def _values(name: str, text: str, default: Any = None) -> list[str]:
    """Splits at the commas outside brackets and double quotes, and writes out the ranges."""
    values: list[str] = []
    for part in text.split(","):
        last = values[-1] if values else ""
        if last.count('"') % 2 or sum(map(last.count, "[({")) > sum(map(last.count, "])}")):
            values[-1] += f",{part}"
        else:
            values.append(part)
    values = [value.strip() for value in values]
    if "" in values:
        raise ValueError(f'--grid {name} has an empty value; write "" if that is meant')
    example = default[0] if isinstance(default, list | tuple) and default else default
    if not isinstance(example, str):
        values = [item for value in values for item in _range(name, value)]
    return [value[1:-1] if value[0] == value[-1] == '"' else value for value in values]


def _range(name: str, text: str) -> list[str]:
    """`first:last:step` or `first:last:xFACTOR`, in decimals, so that 0.1 + 0.2 is 0.3."""
    if not (match := re.fullmatch(RANGE, text)):
        return [text]
    first, last, step = Decimal(match[1]), Decimal(match[2]), Decimal(match[4] or 1)
    try:
        steps = (last / first).ln() / step.ln() if match[3] else (last - first) / step
        count = math.floor(round(steps, 15)) + 1
    except ArithmeticError:
        count = 0
    if count < 1 or not step:
        raise ValueError(f"--grid {name}={text} does not lead from {match[1]} to {match[2]}")
    if count > MAX_POINTS:
        raise ValueError(f"--grid {name}={text} has more than {MAX_POINTS:,} values")
    if count == 1 and first != last:
        raise ValueError(f"--grid {name}={text} has one value: a range is first:last:step")
    return [f"{first * step**k if match[3] else first + k * step:f}" for k in range(count)]
