"""Loads the Numba loops, specialised for a network and kept in Numba's cache on disk."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import platformdirs

from lnp_helpers.support.atomic import write_atomically

_LOCK = threading.Lock()


def load(name: str, **constants: Any) -> SimpleNamespace:
    """The functions with `nogil=True` of the package's module `<name>.py`, with these constants.

    Each constant replaces the value in the module's line `NAME = value`.
    """
    with _LOCK:
        return _variant(name, tuple((key, repr(value)) for key, value in constants.items()))


@cache
def _variant(name: str, constants: tuple[tuple[str, str], ...]) -> SimpleNamespace:
    """Numba caches by source file, so each variant gets a file of its own in the user's cache.

    The file's name also covers the modules beside the original, whose edits Numba would miss.
    """
    from numba.extending import is_jitted

    original = Path(__file__).parents[1] / f"{name}.py"
    lines = original.read_text("utf-8").splitlines()
    values = {key: f"{key} = {value}" for key, value in constants}
    source = "".join(values.get(line.partition(" = ")[0], line) + "\n" for line in lines).encode()
    neighbours = b"".join(path.read_bytes() for path in sorted(original.parent.glob("*.py")))
    module = ModuleType(f"lnp_{original.stem}_{_checksum(source + neighbours)[:20]}")
    folder = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lnp-helpers")
    path = Path(folder, "compiled", module.__name__, "loops.py").absolute()
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    functions: dict[str, Any] = {
        key: function
        for key, function in vars(module).items()
        if is_jitted(function) and function.targetoptions.get("nogil")
    }
    with suppress(OSError, RuntimeError):  # with no folder to write to, each process compiles
        if not (path.exists() and path.read_bytes() == source):
            write_atomically(path, source)
        functions = {key: _cached(function) for key, function in functions.items()}
    return SimpleNamespace(**functions)


def _cached(function: Any) -> Callable[..., Any]:
    """The function with Numba's cache switched on, and with checksums: Numba trusts any file."""
    function.enable_caching()
    folder = Path(function.stats.cache_path)
    pattern, record = f"loops.{function.__name__}-*.nb[ci]", folder / f"{function.__name__}.sha256"

    def checksums() -> bytes:
        return " ".join(_checksum(p.read_bytes()) for p in sorted(folder.glob(pattern))).encode()

    if not (record.exists() and record.read_bytes() == checksums()):
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)

    def call(*arguments: Any) -> Any:
        compiled = function.stats.cache_misses.total()
        result = function(*arguments)
        if function.stats.cache_misses.total() > compiled:
            with suppress(OSError):
                write_atomically(record, checksums())
        return result

    return call


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
