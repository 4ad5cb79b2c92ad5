"""Locks for the folders that several processes share."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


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
