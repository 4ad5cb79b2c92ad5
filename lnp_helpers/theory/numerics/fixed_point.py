"""Solve x = f(x) by Anderson mixing, for the theories that are found by iteration."""

from collections.abc import Callable

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.mean_field import UnstableNetworkError

MEMORY = 8
"""How many earlier rounds each new one mixes."""


def fixed_point(
    what: str, f: Callable[[Array], Array], start: Array, tolerance: float, rounds: int = 100
) -> Array:
    """An x with abs(f(x) − x) ≤ `tolerance` in every entry. The last call of `f` is at that x.

    Where `f` raises `UnstableNetworkError` or is not finite, the iteration steps back. If it finds
    no solution it raises that error, and names `what` it looked for.
    """
    x, failure, least = start, None, np.inf
    points: list[Array] = []
    misses: list[Array] = []
    with progress_bar(None, "Iterating") as update:
        for _ in range(rounds):
            try:
                with np.errstate(all="ignore"):
                    miss = f(x) - x
                if not (size := float(abs(miss).max())) < 1e100:
                    raise UnstableNetworkError("the values overflow")
            except UnstableNetworkError as error:
                failure = error
                if not points:
                    break
                points, misses, x = (
                    points[-1:],
                    misses[-1:],
                    (x + 2 * points[-1].reshape(x.shape)) / 3,
                )
                continue
            if size <= tolerance:
                return x
            least = min(least, size)
            update(np.log(least) / np.log(tolerance))
            points, misses = [*points[-MEMORY:], x.ravel()], [*misses[-MEMORY:], miss.ravel()]
            moves, changes = np.diff(points, axis=0), np.diff(misses, axis=0)
            mixture = np.linalg.lstsq(changes.T, miss.ravel(), rcond=1e-10)[0]
            x = x + miss - (mixture @ (moves + changes)).reshape(x.shape)
    cause = f"; on the way, {failure}" if failure else ""
    raise UnstableNetworkError(f"The iteration for {what} does not converge{cause}")
