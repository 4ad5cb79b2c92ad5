"""The public names and arguments are those of public_interface.txt.

After a deliberate change, `python tests/test_interface.py` rewrites that list. A line that is
removed or changed there needs an upgrade step in CHANGELOG.md.
"""

import contextlib
import inspect
import io
import pkgutil
import re
from pathlib import Path

import lnp_helpers as lnp
from lnp_helpers import plots
from lnp_helpers.estimators.estimation import Estimator
from lnp_helpers.workflow import cli
from lnp_helpers.workflow.notebooks import Notebook, chapter_paths

LIST = Path(__file__).with_name("public_interface.txt")
PLOTS = {f"plots.{m.name}" for m in pkgutil.iter_modules(plots.__path__)} - {"plots.diagram_layout"}
MODULES = ["theory.markov", "theory.residues", *sorted(PLOTS)]


def described(name, thing):
    """A line for the thing with its arguments, and one for each public member of a class."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield name
        return
    signature = inspect.signature(thing)
    arguments = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    yield f"{name}{inspect.Signature([p for p in arguments if p.name != 'self'])}"
    has_members = inspect.isclass(thing) and not issubclass(thing, Estimator)
    for member, value in inspect.getmembers(thing) if has_members else ():
        if not member.startswith("_"):
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            yield from described(f"{name}.{member}", value if is_method else None)


def interface():
    for name in sorted(lnp.__all__):
        yield from described(name, getattr(lnp, name))
    for path in MODULES:
        module = pkgutil.resolve_name(f"lnp_helpers.{path}")
        for name, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__ and not name.startswith("_"):
                yield from described(f"{path}.{name}", function)
    for command in "figures", "notebooks", "sweep":
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            cli.main([command, "--help"])
        flags = re.findall(r"(?<![\w-])--[a-z]+", text.getvalue())
        yield " ".join(["lnp", command, *sorted(set(flags))])
    for path in chapter_paths():
        defaults = Notebook.find(path).defaults
        yield f"{path.name}: " + ", ".join(f"{name}={value!r}" for name, value in defaults.items())


def test_the_public_interface_is_the_listed_one():
    assert list(interface()) == LIST.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    LIST.write_text("\n".join(interface()) + "\n", encoding="utf-8")
