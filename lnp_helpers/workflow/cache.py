"""Simulations that are computed once and then read from disk."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

from lnp_helpers.model.network import Network
from lnp_helpers.simulation import driver
from lnp_helpers.simulation.run import Run
from lnp_helpers.support.atomic import read_json, write_json
from lnp_helpers.workflow.locks import locked


def cache_dir() -> Path:
    """Where runs are kept: `LNP_CACHE_DIR`, or the user's cache folder. Safe to delete."""
    from platformdirs import user_cache_dir

    return Path(os.environ.get("LNP_CACHE_DIR") or user_cache_dir("lnp-helpers")).expanduser()


def cached_simulate(net: Network, duration: float, *args: Any, **options: Any) -> Run:
    """`simulate` with the same arguments, computed only if `cache_dir()` does not hold the run.

    Processes may share a cache: one computes while the others wait. A stored run repeats the
    warnings of its simulation, and a damaged one is computed again with a warning. A run that
    depends on an arbitrary function, such as a baseline b(t), is computed each time.
    """
    key = driver.simulation_key(net, duration, *args, **options)
    if key is None:
        return driver.simulate(net, duration, *args, **options)
    path = cache_dir() / f"{key}.npz"
    # Without a lock two processes may compute the same run, but each stores it whole.
    with locked(path.with_suffix(".lock"), wait=True):
        entry = _load(path)
        if entry is None:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                run = driver.simulate(net, duration, *args, **options)
            notes = [[w.category.__module__, w.category.__name__, str(w.message)] for w in caught]
            entry = run, notes
            _store(path, *entry)
    for module, name, message in entry[1]:
        warnings.warn(message, getattr(sys.modules.get(module), name, UserWarning), stacklevel=2)
    return entry[0]


def _load(path: Path) -> tuple[Run, list[list[str]]] | None:
    if not os.path.exists(path):
        return None
    try:
        notes = read_json(path.with_suffix(".json"))["warnings"]
        return Run.load(path), [[module, name, message] for module, name, message in notes]
    except MemoryError:
        raise
    except Exception as error:  # damage shows in many ways, and the remedy is always the same
        warnings.warn(
            f"the cached run {path.name} is damaged ({type(error).__name__}) and is computed again",
            stacklevel=3,
        )
        return None


def _store(path: Path, run: Run, notes: list[list[str]]) -> None:
    try:
        write_json(path.with_suffix(".json"), {"warnings": notes})
        run.save(path)
    except OSError as error:
        warnings.warn(
            f"the run could not be cached ({error.strerror}); LNP_CACHE_DIR chooses another folder",
            stacklevel=3,
        )
