"""The cores and the memory that this process may use."""

import os

import psutil


def core_count() -> int:
    """`LNP_WORKERS`, or else the cores that this process may use, within a container's quota."""
    import joblib

    if text := os.environ.get("LNP_WORKERS", "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise ValueError(f"LNP_WORKERS must be a positive whole number, got {text!r}")
        return int(text)
    return joblib.cpu_count()


def require_memory(what: str, size: float) -> None:
    """Refuse at once if `what` needs more bytes than the machine has free."""
    if size > (free := psutil.virtual_memory().available):
        raise MemoryError(
            f"{what} needs about {size / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB are free"
        )
