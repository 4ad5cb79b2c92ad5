"""What a user would write for a GLM without the package. Steps are 1, and the gain is exp."""

import numpy as np
from numba import njit

from lnp_helpers.support import Array


@njit
def ring_buffer_loop(by_sender: Array, baseline: Array, steps: int) -> Array:
    """The spike counts. Each spike adds its filters `by_sender[pre, lag, post]` into a ring."""
    np.random.seed(0)  # noqa: NPY002 (this is Numba's generator, and its fastest)
    n, lags, _ = by_sender.shape
    ring, fired, counts = np.zeros((lags, n)), np.zeros(n, np.int64), np.zeros(n, np.int64)
    for step in range(steps):
        for i in range(n):
            fired[i] = np.random.poisson(np.exp(baseline[i] + ring[step % lags, i]))  # noqa: NPY002
            ring[step % lags, i] = 0
        for j in range(n):
            if fired[j]:
                counts[j] += fired[j]
                for lag in range(lags):
                    row, spikes = (step + 1 + lag) % lags, fired[j]
                    for i in range(n):
                        ring[row, i] += spikes * by_sender[j, lag, i]
    return counts


@njit
def read_rows(rows: Array, senders: Array) -> int:
    """Look at every bit of these senders' rows, and do nothing else: a bound for any simulator."""
    seen = rows.dtype.type(0)
    for j in senders:
        row = rows[j]
        for i in range(len(row)):
            seen ^= row[i]
    return seen


def one_loop(filters: Array, baseline: Array, circle: int) -> tuple[Array, Array]:
    """The rates, and the spectrum at the frequencies 2π k / `circle` up to π, by FFT.

    Every derivative of the gain is the mean-field rate r.
    """
    n, weights = len(baseline), filters.sum(axis=2)
    r = np.exp(baseline)
    for _ in range(12):  # Newton's method
        gain = np.exp(weights @ r + baseline)
        r = r + np.linalg.solve(np.eye(n) - gain[:, None] * weights, gain - r)
    column = r[:, None]

    def adjoint(x: Array) -> Array:
        return x.conj().mT

    transfer = np.fft.rfft(np.pad(filters, [(0, 0), (0, 0), (1, 0)]), circle).transpose(2, 0, 1)
    propagator = np.linalg.inv(np.eye(n) - column * transfer)
    edge = transfer @ propagator
    R = edge * r
    E, S = (np.fft.irfft(x, axis=0) for x in (edge, R @ adjoint(edge)))
    A, B, K = (column * np.fft.rfft(x, axis=0) * r for x in (E * E, E * S, S * S))
    tadpole = r * S[0].diagonal() / 2
    shift = propagator[0].real @ tadpole
    sources = tadpole + r * (weights @ shift)
    half = A / 2 + B + (A / 2 + B + np.diag(sources)) @ R
    inner = np.diag(r + sources) + K / 2 + half + adjoint(half)
    own = np.diag(r + shift)  # spikes are spread evenly within their step
    smoothing = np.sinc(np.fft.rfftfreq(circle))[:, None, None] ** 2
    return r + shift, own + smoothing * (propagator @ inner @ adjoint(propagator) - own)
