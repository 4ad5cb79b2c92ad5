"""Programs written against a release keep working: its names, its signatures and its chapters.

Each folder here describes one release, and is never edited: 0.1.0 is commit 2759526, and 0.2.0 is
commit 832bd66. The chapters keep their code cells as released, without the prose and the outputs.
"""

import ast
import inspect
import json
import pkgutil
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from IPython.display import display

import lnp_helpers as lnp
from lnp_helpers.workflow import cli
from lnp_helpers.workflow.notebooks import Notebook

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(HERE.glob("*/interface.json")), ids=lambda path: path.parent.name)
def interface(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


@pytest.fixture(
    params=sorted(HERE.glob("*/chapters/*.ipynb")),
    ids=lambda path: f"{path.parents[1].name}-{path.stem}",
)
def chapter_path(request):
    return request.param


def find(path):
    module, name = path.split(":")
    if name.startswith("point."):
        return getattr(lnp.Theory(lnp.Network([[0.5]])).point, name.removeprefix("point."))
    owner, _, attribute = name.rpartition(".")
    if owner and attribute in getattr(find(f"{module}:{owner}"), "__dataclass_fields__", ()):
        return None
    return pkgutil.resolve_name(path)


def test_every_released_name_takes_its_released_arguments(interface):
    for path, released in interface["names"].items():
        thing = find(path)
        if released is None:
            continue
        now = inspect.signature(thing).parameters
        for position, (name, kind, default) in enumerate(released):
            assert name in now, (path, name)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert (list(now).index(name), now[name].kind.name) == (position, kind), path
            assert default in (None, repr(now[name].default)), (path, name)
        for name in now.keys() - {name for name, _, _ in released}:
            optional = now[name].default is not inspect.Parameter.empty
            assert optional or now[name].kind.name.startswith("VAR"), (path, name)


def test_the_command_keeps_its_flags(interface, capsys):
    for command, flags in interface["flags"].items():
        with pytest.raises(SystemExit):
            cli.main([command, "--help"])
        assert set(flags) <= set(re.findall(r"(?<![\w-])--?[a-z]+", capsys.readouterr().out))


def test_a_chapter_keeps_its_parameters_and_their_defaults(chapter_path):
    released, now = Notebook.find(chapter_path).defaults, Notebook.find(chapter_path.stem).defaults
    assert released.items() <= now.items()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_released_chapter_runs_unchanged(chapter_path, tmp_path, monkeypatch):
    """At its small parameters, and in this process, which saves starting a kernel for each."""
    chapter, names = Notebook.find(chapter_path), {"__name__": "__main__", "display": display}
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)  # a chapter sets it
    with plt.rc_context():
        for source, tags in chapter.cells():
            exec(source, names)
            if "parameters" in tags:
                names.update(chapter.small)
    plt.close("all")
    assert names["chapter"].recorded


def test_a_chapter_keeps_its_recorded_values(chapter_path):
    def recorded(notebook):
        code = "\n".join(source for source, _ in notebook.cells())
        calls = (node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call))
        records = (call for call in calls if getattr(call.func, "attr", "") == "record")
        return {keyword.arg for call in records for keyword in call.keywords} - {None}

    assert recorded(Notebook.find(chapter_path)) <= recorded(Notebook.find(chapter_path.stem))
