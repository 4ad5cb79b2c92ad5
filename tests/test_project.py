"""What the README and docs/architecture.md promise."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "lnp_helpers"

MAY_IMPORT = {
    "model": set(),
    "plots": {"model"},
    "theory": {"model", "plots"},
    "simulation": {"model"},
    "workflow": {"model", "plots", "simulation"},
}


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def test_the_readme_example_prints_what_its_comments_say(capsys):
    (example,) = python_blocks("README.md")
    exec(example, {})
    printed = capsys.readouterr().out
    assert re.findall(r"# ([\d.]+ Hz)", example) == re.findall(r"[\d.]+ Hz", printed) != []
    assert "inside its trusted range" in printed


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    used = set()
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path.name} has a relative import"
                used.update(re.findall(r"^lnp_helpers\.(\w+)", node.module))
    assert used - {folder, "atomic", "checks", "table"} <= MAY_IMPORT[folder]


def test_theory_needs_neither_numba_nor_matplotlib():
    program = (
        "import sys, lnp_helpers as lnp; lnp.Theory(lnp.Network([[0.5]])).covariance();"
        "print([name for name in ('numba', 'matplotlib') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


@pytest.mark.filterwarnings("ignore:.*loop ratio")  # the loops are large on purpose, to be seen
def test_the_architecture_pages_kernel_and_gain_work_in_theory_and_simulation():
    (example,) = python_blocks("docs/architecture.md")
    exec(example, names := {"__name__": "__main__"})
    theory, run = names["theory"], names["run"]
    misses = [abs(run.rates() - theory.rates(k)) / run.rates_error() for k in (0, 2)]
    assert misses[1].max() < 4.5 < misses[0].max()
