"""The cores and the memory that this process may use."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil


def core_count() -> int:
    """`LNP_WORKERS`, or else the cores that this process may use."""
    if text := os.environ.get("LNP_WORKERS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"LNP_WORKERS must be a positive whole number, got {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(what: str, size: float) -> None:
    """Refuse at once if `what` needs more bytes than this process can still get."""
    if size < 2**22:  # not worth the look, which reads several files
        return
    free, where = min(_free_memory())
    if size > free:
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.2f} GB of memory, and {max(free, 0) / 1e9:,.2f} GB "
            f"are free{where}"
        )


def _free_memory() -> Iterator[tuple[float, str]]:
    """The bytes that each limit leaves: the machine's, the process's, and each cgroup's."""
    machine = psutil.virtual_memory()
    yield machine.available, ""
    if sys.platform != "linux":
        return
    import resource

    for name, used in ("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data"):
        if (limit := resource.getrlimit(getattr(resource, name))[0]) != resource.RLIM_INFINITY:
            yield limit - getattr(psutil.Process().memory_info(), used), f" under {name} (ulimit)"
    for folder, limit_file, used_file, prefix in _cgroups():
        with suppress(OSError, ValueError):  # no such controller, or the limit "max"
            if (limit := int((folder / limit_file).read_text())) < machine.total:
                free = limit - int((folder / used_file).read_text())
                with suppress(OSError):  # cached files count as used, but give way
                    stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    free += sum(int(stat.get(f"{prefix}{x}active_file", 0)) for x in ("", "in"))
                yield free, " under the limit of this job or container (cgroup)"


@cache
def _cgroups(root: Path = Path("/")) -> list[tuple[Path, str, str, str]]:
    """This process's cgroup and those above it, with the names that their version uses.

    In a container the upper part of the path is hidden, and the top folder is its own cgroup.
    """
    found = []
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                names = "memory.max", "memory.current", ""
            elif "memory" in controllers.split(","):
                names = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
            else:
                continue
            top, own = root / "sys/fs/cgroup" / controllers, Path(path.lstrip("/"))
            folders = (top / part for part in (own, *own.parents))
            found += [(folder, *names) for folder in folders if (folder / names[0]).exists()]
    return found
