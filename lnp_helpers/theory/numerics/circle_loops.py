"""E(t), S(t) and the loops on one circle of lags."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from lnp_helpers.model.pathways import Pathway, dense
from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.circle import TINY, Circle, LagGrid, Onset
from lnp_helpers.theory.numerics.interface import Loops, OfFrequency, Response, adjoint, batches

Polynomial = Callable[[Any, Any], Array]

Batch = tuple[Array, Array, Loops | None]
"""Some frequencies, and Ê and the loops at each."""


class Causal(NamedTuple):
    """A function of t ≥ 0: its onsets, and the rest at each lag times the trapezoid's weight."""

    onsets: list[Onset]
    rest: Array


def filter_onset(pathway: Pathway) -> Onset:
    """What starts with the same value and slope as the pathway's weighted filters."""
    speed, value, slope = np.zeros((3, pathway.n))
    for kernel, senders in pathway.kernel_groups.items():
        a, b, c = kernel.state_space()
        speed[senders], value[senders], slope[senders] = -a.diagonal().mean(), c @ b, c @ a @ b
    weights, delay = dense(pathway.weights), pathway.delay
    delay = np.where(weights, dense(delay), 0) if np.ndim(delay) else delay
    speed = speed if np.ptp(speed) else speed[:1]
    return Onset(delay, speed, weights * value, weights * (slope + speed * value))


class CircleLoops:
    """The response on `circle`. Frequencies that the `known` grid has solved are taken over."""

    def __init__(self, response: Response, circle: Circle, known: "CircleLoops | None") -> None:
        self._response, self.circle, self._n = response, circle, response.network.n
        what = f"A grid of {circle.size:,} lags, for time scales this far apart or modes this slow,"
        grids = 3 if circle.continuous and known is None else 1  # one twice as fine will follow
        require_memory(what, 96.0 * grids * circle.size * (self._n**2 + 4))
        self._onsets = [filter_onset(pathway) for pathway in response.network.pathways]
        self._lags = circle.dt * np.arange(circle.size // 2)[:, None, None]
        self._edges = self._tabulate(lambda part: (known or response).edge(circle.omegas[part]))

    def _tabulate(self, function: Callable[[slice], Array]) -> Array:
        """A complex matrix at each frequency of the circle."""
        table = np.empty((len(self.circle.omegas), self._n, self._n), complex)
        for part in batches(len(table), self._n, 2**18):  # each reads all the filters once
            table[part] = function(part)
        return table

    def edge(self, omegas: Array) -> Array:
        """Ê(ω), from the table where it is in it."""
        edges = self._edges[places := self.circle.places(omegas)]
        if (new := places < 0).any():
            edges[new] = self._response.edge(omegas[new])
        return edges

    def _in_time(self, spectra: Array) -> tuple[Array, list[Array]]:
        """A function on the circle, and its value + i TINY slope at the delay of each onset."""
        pairs = (self.circle.value_and_slope(spectra, onset.delay) for onset in self._onsets)
        return self.circle.in_time(spectra), [value + 1j * TINY * slope for value, slope in pairs]

    @cached_property
    def _E(self) -> tuple[Array, list[Array], float]:
        def rest(part: slice) -> Array:
            return self._edges[part] - sum(
                o.fourier(self.circle.omegas[part]) for o in self._onsets
            )

        values, at_onsets = self._in_time(self._tabulate(rest) if self._onsets else self._edges)
        late = abs(values[3 * len(values) // 4 : 7 * len(values) // 8]).max(axis=(0, 2))
        values = values[: len(self._lags)].copy()
        for part in batches(len(values), self._n):
            for onset in self._onsets:
                values[part] += onset.at(self._lags[part], 1)
        peaks = abs(values).max(axis=(0, 2))
        return values, at_onsets, (late / (peaks + 1e-6 * peaks.max() + 1e-300)).max()

    @property
    def leftover(self) -> float:
        """How much of E(t) is left after three quarters of the circle, in the worst row."""
        return self._E[2]

    @cached_property
    def _S(self) -> tuple[Array, list[Array]]:
        edges, rates = self._edges, self._response.rates
        values, at_onsets = self._in_time(
            self._tabulate(lambda part: (edges[part] * rates) @ adjoint(edges[part]))
        )
        return values[: len(self._lags)].copy(), at_onsets

    def _product(self, polynomial: Polynomial, uses_S: bool = True) -> Causal:
        """polynomial(E(t), S(t)). It jumps and bends wherever E does."""
        (E, smooth_E, _), onsets = self._E, []
        S, smooth_S = self._S if uses_S else (E, smooth_E)

        for k, onset in enumerate(self._onsets):
            # Onsets that coincide count one after the other.
            e = smooth_E[k] + sum(o.jet(onset.delay, j < k) for j, o in enumerate(self._onsets))
            before, after = (polynomial(x, smooth_S[k]) for x in (e, e + onset.jet(onset.delay, 1)))
            onsets.append(Onset.from_jet(onset.delay, onset.speed, after - before))
        rest = np.empty_like(E)
        for part in batches(len(rest), self._n):
            rest[part] = polynomial(E[part], S[part])
            for onset in onsets:
                rest[part] -= onset.at(self._lags[part], 1)
        rest *= self.circle.dt
        rest[0] /= 2
        sizes = np.maximum(rest.max(axis=(1, 2)), -rest.min(axis=(1, 2)))
        return Causal(onsets, rest[: 1 + np.flatnonzero(sizes >= 1e-11 * sizes.max())[-1]].copy())

    def _area(self, function: Causal) -> Array:
        return function.rest.sum(axis=0) + sum(
            o.fourier(np.zeros(1))[0].real for o in function.onsets
        )

    def integral(self, polynomial: Polynomial) -> Array:
        """∫₀^∞ polynomial(E(t), S(t)) dt."""
        return self._area(self._product(polynomial))

    @cached_property
    def _EE(self) -> Causal:
        return self._product(lambda e, _: e * e, uses_S=False)

    @cached_property
    def _products(self) -> tuple[Causal, Causal, Causal]:
        es, ss = self._product(lambda e, s: e * s), self._product(lambda _, s: s * s)
        return self._EE, es, ss._replace(onsets=[])

    @property
    def static_A(self) -> Array:
        """A(0), which needs no S(t)."""
        return self._area(self._EE)

    def _complete(self, rests: list[Array], omegas: Array) -> Loops:
        """The loops, from the transforms of their rests."""
        ee, es, ss = (
            sum((onset.fourier(omegas) for onset in product.onsets), rest)
            for rest, product in zip(rests, self._products, strict=True)
        )
        return Loops(ee, es, ss + adjoint(ss))

    def loops(self, omegas: Array) -> Loops:
        """The loops at any frequencies. Beyond its band, a continuous function has only onsets."""
        in_band = (abs(omegas) <= self.circle.omegas[-1]) | (not self.circle.continuous)
        rests = [np.empty((len(omegas), self._n, self._n), complex) for _ in self._products]
        for part in batches(len(omegas), 1, 2**23 // self.circle.size):
            phases = omegas[part, None] * self._lags.ravel()
            waves = np.array([np.cos(phases), -np.sin(phases)]) * in_band[part, None]
            for rest, (_, values) in zip(rests, self._products, strict=True):
                rest.real[part], rest.imag[part] = np.tensordot(
                    waves[..., : len(values)], values, 1
                )
        return self._complete(rests, omegas)

    def on_circle(self, places: Array, loops: bool) -> Iterator[Batch]:
        """The circle's own frequencies at these places, a few at a time, with the loops by FFT."""
        size = self.circle.size
        rests = [fft.rfft(p.rest, size, axis=0) for p in self._products] if loops else []
        for part in batches(len(places), self._n):
            omegas = self.circle.omegas[at := places[part]]
            found = self._complete([rest[at] for rest in rests], omegas) if loops else None
            yield omegas, self._edges[at], found

    def anywhere(self, omegas: Array) -> Iterator[Batch]:
        """Any frequencies, a few at a time, with their loops."""
        places = self.circle.places(omegas)
        if places.min() >= 0 and 4 * len(places) > self.circle.size:  # then the FFT is cheaper
            yield from self.on_circle(places, True)
            return
        for block in (omegas[run] for run in batches(len(omegas), self._n, 2**20)):
            found = self.loops(block)
            for part in batches(len(block), self._n):
                yield block[part], self.edge(block[part]), Loops(*(x[part] for x in found))

    def apply(self, formula: OfFrequency, loops: bool) -> Array:
        """The formula at each frequency of the circle."""
        parts = self.on_circle(np.arange(len(self.circle.omegas)), loops)
        return np.concatenate([formula(edge, found) for _, edge, found in parts])

    def lag_grid(self, formula: OfFrequency, loops: bool) -> LagGrid:
        """The inverse transform of a spectrum.

        To first order a spectrum is M + Mᴴ, with M an elementwise mixture of Ê, A and B. That part
        has their onsets, and probing the formula finds the mixture.
        """
        parts = [self._onsets, *(p.onsets for p in (self._products[:2] if loops else ()))]
        onsets = [onset._replace(jump=0.0, ramp=0.0) for onset in self._onsets]
        for which, own in enumerate(parts if onsets else ()):
            probes = np.zeros((4, 2, self._n, self._n), complex)
            probes[which] = TINY * np.array([1, 1j])[:, None, None]
            even, odd = formula(probes[0], Loops(*probes[1:]) if loops else None)
            share = (even.real + odd.imag) / (2 * TINY)
            onsets = [
                total._replace(jump=total.jump + share * o.jump, ramp=total.ramp + share * o.ramp)
                for total, o in zip(onsets, own, strict=True)
            ]
        return LagGrid(self.circle, self.apply(formula, loops), onsets)
