"""Stability for any filter and delay: count the growing modes by the argument principle.

The modes exp(st) are the roots of det(1 − φ'Ĥ). Each root to the right of a line Re s = const winds
the determinant once around zero as s runs along that line.
"""

from typing import NamedTuple

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import batches

MOST_FREQUENCIES = 2**21


class Scan(NamedTuple):
    """Whether a mode lies to the right of a line, and the frequency of the one nearest to it."""

    has_mode: bool
    nearest: float


def scan(network: Network, slopes: Array, growth: float) -> Scan:
    """Follow the determinant along Re s = `growth`, in steps that shrink where a root is near."""
    n = network.n

    def feedback(omegas: Array) -> Array:
        return slopes[:, None] * network.transfer(omegas - 1j * growth)

    def log_determinant(omegas: Array) -> Array:
        runs = batches(len(omegas), n, 2**18)  # each reads all the filters once
        parts = [np.linalg.slogdet(np.eye(n) - feedback(omegas[run])) for run in runs]
        return np.concatenate([size + 1j * np.angle(sign) for sign, size in parts])

    if network.filters is None:
        end = _quiet_frequency(network, slopes, growth)
        steps = 8 + end * network.longest_delay
    else:
        end, steps = np.pi / network.time_scales.shortest, 8 + network.filters.shape[2]
    omegas = np.linspace(0, end, min(int(steps), MOST_FREQUENCIES))
    with np.errstate(over="ignore", invalid="ignore"):
        logs = log_determinant(omegas)
        while True:
            if not np.isfinite(logs).all():  # a root on the line itself
                return Scan(True, omegas[np.isfinite(logs).argmin()])
            widths, rises = np.diff(omegas), np.diff(logs.real + 1j * np.unwrap(logs.imag))
            # A double root turns the phase by 2π, which only the bend of the magnitude gives away.
            slope = rises / widths
            bends = abs(np.diff(slope, prepend=-slope[0].conj(), append=slope[-1]))
            coarse = (np.maximum(bends[:-1], bends[1:]) * widths > 0.6) | (abs(rises.imag) > 1.5)
            coarse &= widths > 1e-13 * end
            if not coarse.any() and len(omegas) < MOST_FREQUENCIES:
                break
            if len(omegas) >= MOST_FREQUENCIES:
                raise RuntimeError("The delays are too long beside the kernels to decide stability")
            where = np.flatnonzero(coarse)
            middles = omegas[where] + widths[where] / 2
            logs = np.insert(logs, where + 1, log_determinant(middles))
            omegas = np.insert(omegas, where + 1, middles)
    turn = rises.imag.sum()
    if network.filters is None:  # from here on every eigenvalue stays inside the unit circle
        turn -= np.angle(1 - np.linalg.eigvals(feedback(omegas[-1]))).sum()
    steepest = abs(slope.imag).argmax()
    return Scan(round(turn / np.pi) != 0, omegas[steepest] + widths[steepest] / 2 * (steepest > 0))


def _quiet_frequency(network: Network, slopes: Array, growth: float) -> float:
    """A frequency beyond which all eigenvalues of φ'Ĥ are below one, whatever the phases."""
    omega = 1 / network.time_constants[-1]
    while True:
        bound = np.zeros((network.n, network.n))
        for pathway in network.pathways:
            weights = abs(dense(pathway.weights))
            weights = weights * np.exp(-growth * np.where(weights, dense(pathway.delay), 0))
            for kernel, senders in pathway.kernel_groups.items():
                bound[:, senders] += weights[:, senders] * abs(kernel.fourier(omega - 1j * growth))
        vector = np.ones(network.n)  # any positive vector bounds the spectral radius from above
        for _ in range(30):
            image = abs(slopes) * (bound @ vector)
            if (image < 0.95 * vector).all():
                return omega
            vector = (image + 0.1 * vector) / (image + vector).max()
        omega *= 2


def slowest_mode(network: Network, slopes: Array) -> complex:
    """The root with the largest real part, by bisection; at least −1 / the longest time scale."""
    unit = 1 / network.time_scales.longest
    if (found := scan(network, slopes, 0.0)).has_mode:
        low, high = 0.0, unit
        while (further := scan(network, slopes, high)).has_mode:
            low, high, found = high, 4 * high, further
    else:
        low, high = -unit, 0.0
    while high - low > 2e-4 * abs(high) + 1e-10 * unit:
        if high < -0.99 * unit:  # the kernels' own poles lie just beyond
            return complex(-unit)
        found = scan(network, slopes, middle := (low + high) / 2)
        low, high = (middle, high) if found.has_mode else (low, middle)
    return complex((low + high) / 2, found.nearest)
