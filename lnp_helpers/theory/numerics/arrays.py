"""Small aids for work on stacks of matrices."""

from collections.abc import Iterator

TINY = 1e-300
"""Added to a denominator or a tolerance that may be zero. It changes no number that matters."""

ROUNDING = 1e-13
"""The rounding error of a matrix product or a linear solve, relative to its largest entry."""

LARGE_NETWORK = 200
"""Below this many neurons it is cheap to compute more digits than are promised."""

CACHE_ENTRIES, BLOCK_ENTRIES = 2**15, 2**21
"""How many numbers stay in the processor's cache, and how many make a matrix product efficient."""


def batches(count: int, n: int, entries: int = CACHE_ENTRIES) -> Iterator[slice]:
    """Cut `count` matrices of n × n into runs of about that many `entries`."""
    size = 1 + entries // n**2
    return (slice(first, first + size) for first in range(0, count, size))
