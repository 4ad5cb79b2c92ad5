"""Loads the Numba loops, specialised for a network's gains and cached between processes."""

import ast
import atexit
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any

import platformdirs

_LOCK = threading.Lock()

_GAIN = """
from math import exp, log, log1p, sqrt, tanh

real = np.{real}
SIGNED = {signed}

@inlined
def larger(a, b):
    return a if a > b else b

@inlined
def smaller(a, b):
    return a if a < b else b

@inlined
def gain(u, p, i):
    return {expression}
"""


class _Specialise(ast.NodeTransformer):
    """Keeps a formula in one precision, and points it at the parameters of neuron `i`."""

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        return ast.Call(ast.Name("real"), [node], [])

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if re.fullmatch(r"p\d+", node.id):
            return ast.parse(f"p[{int(node.id[1:]) + 1}, i]", mode="eval").body
        return ast.Name({"max": "larger", "min": "smaller"}.get(node.id, node.id))


def gain_definitions(sources: Sequence[str], signed: bool, real: Any) -> str:
    """The source of `gain(u, p, i)`, in which neuron `i` uses the formula number `p[0, i]`."""
    *others, last = (ast.unparse(_Specialise().visit(ast.parse(text))) for text in sources)
    choices = "".join(f"({text}) if p[0, i] == {k} else " for k, text in enumerate(others))
    return _GAIN.format(real=real.__name__, signed=signed, expression=f"{choices}({last})")


def load(name: str, definitions: str = "") -> ModuleType:
    """Import `loops/<name>.py` with `definitions` appended.

    The text goes to the user's cache folder under its own hash, and Numba keeps the machine code
    beside it. So the install may be read-only, and no edit can leave stale code behind.
    """
    source = (files(__package__) / "loops" / f"{name}.py").read_bytes() + definitions.encode()
    module_name = f"lnp_{name}_{hashlib.sha256(source).hexdigest()[:20]}"
    with _LOCK:
        if module_name not in sys.modules:
            path = _stored(f"{module_name}.py", source)
            spec = importlib.util.spec_from_file_location(module_name, path)
            assert spec and spec.loader
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            sys.modules[module_name] = module
        return sys.modules[module_name]


def _stored(name: str, source: bytes) -> Path:
    folder = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lnp-helpers")
    try:
        return _written(Path(folder, "compiled", name), source)
    except OSError:  # with no cache folder to write to, each process compiles for itself
        folder = tempfile.mkdtemp(prefix="lnp-helpers-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return _written(Path(folder, name), source)


def _written(path: Path, source: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(path.parent)
    if not path.exists() or path.read_bytes() != source:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(source)
        os.replace(file.name, path)
    return path
