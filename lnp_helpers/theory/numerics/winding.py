"""Count growing modes by the argument principle, for any filter and any delay.

The modes exp(st) of a feedback loop L are the roots of det(1 − L). Each root with Re s > 0 winds
that determinant once around zero as s = iω runs along the imaginary axis.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import batches

MAX_FREQUENCIES = 2**21
"""A scan that needs more is given up, since each frequency costs a determinant."""

MAX_TURN, MAX_BEND = 1.5, 0.6
"""A step is halved if the phase turns by more radians than this, which is safely below π, or if the
logarithm departs from a straight line by more than that, as it does within a step of a root."""


class Scan(NamedTuple):
    """Whether a mode grows, and the frequencies that were needed to tell."""

    has_mode: bool
    omegas: Array
    curvatures: Array
    """The second derivative of the logarithm at each. Beside a root it is 1 / (decay rate)²."""


def scan(feedback: Callable[[Array], Array], omegas: Array, periodic: bool = False) -> Scan:
    """Follow det(1 − feedback(ω)) through the `omegas`, and between them where a root is near.

    They rise from 0 to the end of half a period if the feedback is `periodic`. Otherwise they rise
    to a frequency beyond which all its eigenvalues stay inside the unit circle.
    """
    last = feedback(omegas[-1:])[0]

    def log_determinant(points: Array) -> Array:
        runs = batches(len(points), len(last), 2**18)  # each reads all the filters once
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [np.linalg.slogdet(np.eye(len(last)) - feedback(points[run])) for run in runs]
        return np.concatenate([size + 1j * np.angle(sign) for sign, size in parts])

    logs = log_determinant(omegas)
    while len(omegas) < MAX_FREQUENCIES:
        if not np.isfinite(logs).all():  # a root on the axis itself
            return Scan(True, omegas, np.where(np.isfinite(logs), 0, np.inf))
        widths, rises = np.diff(omegas), np.diff(logs.real + 1j * np.unwrap(logs.imag))
        # A double root turns the phase by 2π, which only the bend of the magnitude gives away.
        slopes = rises / widths
        beyond = -slopes[-1].conj() if periodic else slopes[-1]
        bends = abs(np.diff(slopes, prepend=-slopes[0].conj(), append=beyond))
        coarse = np.maximum(bends[:-1], bends[1:]) * widths > MAX_BEND
        coarse |= abs(rises.imag) > MAX_TURN
        if not (where := np.flatnonzero(coarse & (widths > 1e-13 * omegas[-1]))).size:
            rest = 0 if periodic else np.angle(1 - np.linalg.eigvals(last)).sum()
            turns = round((rises.imag.sum() - rest) / np.pi)
            return Scan(turns != 0, omegas, bends / np.gradient(omegas))
        middles = omegas[where] + widths[where] / 2
        logs = np.insert(logs, where + 1, log_determinant(middles))
        omegas = np.insert(omegas, where + 1, middles)
    raise RuntimeError("The delays are too long beside the kernels to decide stability")
