"""Folders that several processes share, and what a killed process leaves in them."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

SCRATCH_PREFIX = "lnp-"


@contextmanager
def locked(path: Path, *, wait: bool) -> Iterator[bool]:
    """Hold a lock that the system frees if the process dies, and tell whether that was possible.

    It is not on a read-only disk, or on a file system without locks, as some clusters have. If
    another process holds the lock, wait for it or raise `TimeoutError`.
    """
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            # A soft lock is a mere file, which a killed process would leave behind.
            stack.enter_context(FileLock(path, -1 if wait else 0, fallback_to_soft=False))
            held = True
        except Timeout:
            raise
        except (OSError, NotImplementedError):
            held = False
        yield held


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. Making one removes those that killed processes left on this machine."""
    # Machines can share a temporary folder without sharing its locks.
    mark = f"made-on-{socket.gethostname()}"
    for other in Path(tempfile.gettempdir()).glob(f"{SCRATCH_PREFIX}*"):
        if os.path.exists(other / mark) and not other.is_symlink():
            with suppress(TimeoutError), locked(other / "lock", wait=False) as abandoned:
                if abandoned:
                    shutil.rmtree(other, ignore_errors=True)
    with (
        tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, ignore_cleanup_errors=True) as name,
        locked(Path(name, "lock"), wait=False) as held,
    ):
        if held:
            Path(name, mark).touch()
        yield Path(name)
