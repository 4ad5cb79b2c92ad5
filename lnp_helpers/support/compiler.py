"""Loads the Numba loops, specialised for a network and cached between processes."""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import platformdirs

from lnp_helpers.support.atomic import write_atomically

SHARED = [f"simulation/_compiled/{name}" for name in ("__init__", "lanes")]
_LOCK = threading.Lock()


@contextmanager
def _private_interface() -> Iterator[None]:
    """Say what to do if Numba has changed the private interfaces that the loops and cache use."""
    try:
        yield
    except (AttributeError, ImportError, TypeError) as error:
        raise RuntimeError(
            f"Numba {version('numba')} has changed a private interface that lnp-helpers uses "
            f"({error}); install the Numba of its requirements.lock, or a newer lnp-helpers"
        ) from error


@_private_interface()
def load(name: str, **constants: Any) -> ModuleType:
    """A copy of the package's module `<name>.py`, with other values for these global names.

    Numba reads globals when it first compiles, so each copy gets machine code of its own. That of
    the functions with `nogil=True`, which are the ones that Python calls, is kept on disk.
    """
    from numba.core.dispatcher import Dispatcher

    source = _text(name)
    digest = _hash(source + b"".join(map(_text, SHARED)) + repr(constants).encode())
    module_name = f"lnp_{Path(name).name}_{digest[:20]}"
    with _LOCK:
        if module_name not in sys.modules:
            module = ModuleType(module_name)
            exec(compile(source, str(files("lnp_helpers") / f"{name}.py"), "exec"), vars(module))
            vars(module).update(constants)
            for key, function in vars(module).items():
                if isinstance(function, Dispatcher) and function.targetoptions.get("nogil"):
                    delattr(function, "_cache")  # fails if Numba no longer keeps its cache there
                    vars(function)["_cache"] = MachineCode(f"{module_name}.{key}")
                    vars(function)["compile"] = _private_interface()(function.compile)
            sys.modules[module_name] = module
        return sys.modules[module_name]


class MachineCode:
    """Stands in for Numba's cache of one function, in the user's cache folder.

    Numba's own misses edits to other files, trusts a damaged file, and has an index that two
    processes can cross. Here each variant is one file, named by a hash of all that made it, written
    atomically and read only if its checksum holds. Anything else is compiled afresh.
    """

    def __init__(self, name: str) -> None:
        folder = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("lnp-helpers")
        self.name, self.cache_path = name, Path(folder, "compiled")

    def _path(self, signature: Any, context: Any) -> Path:
        import numba

        versions = numba.__version__, np.__version__, sys.version
        variant = repr((signature, context.codegen().magic_tuple(), versions))
        return self.cache_path / f"{self.name}.{_hash(variant.encode())[:20]}.nbc"

    @_private_interface()
    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function for these types of arguments, or None."""
        from numba.core.compiler import CompileResult

        context.refresh()
        try:
            checksum, _, content = self._path(signature, context).read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != _hash(content).encode():
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    @_private_interface()
    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a compiled function. With no folder to write to, each process compiles its own."""
        from numba.core.serialize import dumps

        if not result.library.has_dynamic_globals:  # addresses hold for one process only
            content, path = dumps(result._reduce()), self._path(signature, result.target_context)
            with suppress(OSError):
                write_atomically(path, _hash(content).encode() + b"\n" + content)


@cache
def _text(name: str) -> bytes:
    return (files("lnp_helpers") / f"{name}.py").read_bytes()


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
