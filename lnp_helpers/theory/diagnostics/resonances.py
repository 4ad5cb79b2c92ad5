"""The frequencies at which a network rings, and so magnifies whatever a theory gets wrong."""

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics import GridResponse, Response, StateSpaceResponse
from lnp_helpers.theory.numerics.interface import batches

MOST = 6
"""How many resonances are examined."""


def resonances(response: Response) -> list[float]:
    """The angular frequencies of the sharpest resonances above zero, the sharpest first."""
    if isinstance(response, StateSpaceResponse):
        return _of_poles(response.poles)
    assert isinstance(response, GridResponse)
    return _of_peaks(response)


def _of_poles(poles: Array) -> list[float]:
    """Those of the modes that turn by over a radian while they decay by a factor of e."""
    ringing = poles[poles.imag > -poles.real]
    found: list[float] = []
    while len(ringing) and len(found) < MOST:
        pole = ringing[(ringing.real / ringing.imag).argmax()]
        found.append(float(pole.imag))
        ringing = ringing[abs(ringing.imag - pole.imag) > -pole.real]
    return found


def _of_peaks(response: GridResponse) -> list[float]:
    """The peaks of Δ − 1 at which it amplifies some pattern of activity."""
    grid = response.grid(0, response.doublings)  # it outlasts every mode, so resolves every peak
    omegas, slopes, n = grid.circle.omegas, response.slopes[:, None], response.network.n
    echoes = (slopes * grid.edge(omegas[part]) for part in batches(len(omegas), n))
    heights = np.concatenate([np.linalg.norm(echo, axis=(1, 2)) for echo in echoes])
    rises = np.diff(heights, append=-np.inf) > 0
    peaks = 1 + np.flatnonzero(rises[:-1] & ~rises[1:] & (heights[1:] > 1))
    highest = omegas[peaks[np.argsort(-heights[peaks])[:MOST]]]
    gains = abs(np.linalg.eigvals(slopes * grid.edge(highest))).max(axis=1)
    return highest[gains > 1].tolist()
