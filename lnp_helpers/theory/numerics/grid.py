"""The back end for any filter and any delay, which needs only Ĥ(ω): the loops by FFT.

The circle of lags doubles until it outlasts the correlations. In continuous time its step is then
halved until the result that was asked for stands still.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from scipy import fft

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.numerics import winding
from lnp_helpers.theory.numerics.circle import Circle, LagGrid
from lnp_helpers.theory.numerics.circle_loops import CircleLoops
from lnp_helpers.theory.numerics.interface import (
    LagFunction,
    Loops,
    OfFrequency,
    Response,
    Weight,
    batches,
    step_damping,
)

SMALL_GRID, LARGE_GRID = 2**16, 2**25
"""Numbers in one function of time. Small grids aim higher; large ones are refined no further."""


class GridResponse(Response):
    """Good to 1e-7 for sampled filters, and to 1e-4 with delays."""

    def __init__(self, network: Network, rates: Array, slopes: Array) -> None:
        super().__init__(network, rates, slopes)
        self._continuous = network.filters is None
        self.tolerance = 1e-4 if self._continuous else 1e-7
        self._grids: dict[tuple[int, int], CircleLoops] = {}
        self._assured_margin = -np.inf

    @cached_property
    def slowest_mode(self) -> complex:
        return winding.slowest_mode(self.network, self.slopes)

    def margin_exceeds(self, limit: float) -> bool:
        # Most networks pass the first and stricter test, which then answers later questions too.
        for margin in sorted({limit, max(limit, 0.1)}, reverse=True):
            growth = -margin / self.network.time_scales.longest
            if self._assured_margin >= limit:
                break
            if not winding.scan(self.network, self.slopes, growth).has_mode:
                self._assured_margin = margin
        return self._assured_margin >= limit

    def grid(self, halvings: int, doublings: int) -> CircleLoops:
        """The first grid, with its step halved and its length doubled that many times."""
        if (halvings, doublings) not in self._grids:
            network, dt = self.network, self.network.time_scales.shortest
            if network.filters is None:
                dt /= 4
                steps = (24 * network.time_constants[-1] + 6 * network.longest_delay) / dt
            else:  # a power of two, so that the usual frequencies of an FFT are on the circle
                steps = 1 << (31 + 4 * network.filters.shape[2]).bit_length()
            size = 2 * fft.next_fast_len(int(min(steps / 2, 2**40)), True) << halvings + doublings
            known = self._grids.get((halvings - 1, doublings))
            known = known or self._grids.get((halvings, doublings - 1))
            circle = Circle(dt / 2**halvings, size, self._continuous)
            self._grids[halvings, doublings] = CircleLoops(self, circle, known)
        return self._grids[halvings, doublings]

    @cached_property
    def doublings(self) -> int:
        """How often the first circle must double to outlast E(t)."""
        least = 0
        if not self.margin_exceeds(0.1):  # so that a circle too long to fit is refused at once
            first = self.grid(0, 0).circle
            least = max(0, int(np.log2(-16 / (self.slowest_mode.real * first.dt * first.size))))
        enough = next(k for k in count(least) if self.grid(0, k).leftover <= self.tolerance / 3)
        self._grids = {(0, enough): self.grid(0, enough)}
        return enough

    def settle(self, estimate: Callable[[int], tuple[Array, Any]], kinked: bool = False) -> Array:
        """Raise the halvings until the value stands still. `estimate` gives it and its scale.

        Errors fall at least as dt². Only where a jump leaves kinks in a function of the lag do they
        fall as dt, as does the change. Such entries are extrapolated if the result is `kinked`.
        """
        value, earlier = estimate(0)[0], np.array(np.inf)
        for halvings in count(1) if self._continuous else ():
            previous, (value, scale) = value, estimate(halvings)
            change = value - previous
            best, errors = value, abs(change) / (1 if kinked else 3)
            if kinked:
                halves = abs(2 * change - earlier) < errors / 4
                errors = np.where(halves, abs(2 * change - earlier) + errors / 8, errors)
                best, earlier = value + halves * change, change
            error = (errors / (scale + 1e-300)).max(initial=0)
            size = self.grid(0, self.doublings).circle.size * self.network.n**2 << halvings
            if error <= self.tolerance / (100 if size < SMALL_GRID else 2):
                return best
            if size >= LARGE_GRID / (64 if self.network.n < 8 else 1):
                if error > self.tolerance:
                    warnings.warn(
                        f"With these delays and time constants, a grid of lags that fits gives a "
                        f"numerical error of about {error:.0e}, not {self.tolerance:.0e}",
                        RuntimeWarning,
                        stacklevel=2,
                    )
                return best
        return value

    def _settle_rows(self, estimate: Callable[[CircleLoops], Array]) -> tuple[Array, CircleLoops]:
        """Settle an array (…, quantity, neuron, any) with a scale for each of those two axes."""
        grids = []

        def scaled(halvings: int) -> tuple[Array, Array]:
            grids.append(self.grid(halvings, self.doublings))
            value = estimate(grids[-1])
            rows = abs(value).max(axis=(*range(value.ndim - 3), -1), keepdims=True)
            return value, rows + 1e-9 * rows.max(axis=-2, keepdims=True)

        return self.settle(scaled), grids[-1]

    def _settle_vector(self, estimate: Callable[[CircleLoops], Array]) -> Array:
        return self._settle_rows(lambda grid: estimate(grid)[None, None])[0][0, 0]

    @cached_property
    def input_variances(self) -> Array:
        settled, _ = self._settle_rows(lambda grid: (grid.static_A @ self.rates)[None, :, None])
        return np.maximum(settled[0, :, 0], 0)

    @cached_property
    def static_loops(self) -> Loops:
        return Loops(*(x[0].real for x in self._grid_for(np.zeros(1)).loops(np.zeros(1))))

    def loops(self, omega: float) -> Loops:
        omegas = np.array([omega])
        return (
            Loops(*np.array(self._grid_for(omegas).loops(omegas))[:, 0])
            if omega
            else self.static_loops
        )

    def _grid_for(self, omegas: Array) -> CircleLoops:
        """A grid whose loops have settled at zero, and at each power of two among the `omegas`."""
        if not self._continuous:
            return self.grid(0, self.doublings)
        sizes = np.sort(abs(np.append(omegas, 0)))[::-1]
        octaves = np.floor(np.log2(1 + sizes * self.network.time_scales.longest))
        probes = sizes[np.unique(np.append(octaves[:-1], -1), return_index=True)[1]]
        return self._settle_rows(lambda grid: np.stack(grid.loops(probes), axis=1))[1]

    def spectra(self, formula: OfFrequency, omegas: Array, loops: bool) -> Iterator[Array]:
        if not omegas.any():  # stays real
            found = Loops(*(x[None] for x in self.static_loops)) if loops else None
            yield from (formula(self.edge([0.0]), found) for _ in omegas)
            return
        runs = (omegas[part] for part in batches(len(omegas), self.network.n))
        bare = ((run, self.edge(run), None) for run in runs)
        parts, done = self._grid_for(omegas).anywhere(omegas) if loops else bare, 0
        with progress_bar(None, "Frequencies") as update:
            for run, edge, own in parts:
                yield formula(edge, own) * step_damping(self.network, run)
                update((done := done + len(run)) / len(omegas))

    def lag_function(self, formula: OfFrequency, loops: bool) -> LagFunction:
        return RefinedLags(self, formula, loops)

    def frequency_integral(self, formula: OfFrequency) -> Array:
        return self._settle_vector(lambda grid: grid.circle.weights @ grid.apply(formula, True))

    def time_integral(self, polynomial: Callable[[Array, Array], Array]) -> Array:
        return self._settle_vector(lambda grid: grid.integral(polynomial).sum(axis=1))


class RefinedLags(LagFunction):
    """A covariance function that is read from finer grids until the reading stands still."""

    def __init__(self, response: GridResponse, formula: OfFrequency, loops: bool) -> None:
        self._response, self._formula, self._loops = response, formula, loops
        self._doublings = response.doublings
        self._least = response.rounding / response.network.time_scales.shortest / response.tolerance
        while (first := self._build(0)).tail > response.tolerance / 2 * self._peak(first):
            self._doublings += 1
        self._levels = [first]

    def _build(self, halvings: int) -> LagGrid:
        return self._response.grid(halvings, self._doublings).lag_grid(self._formula, self._loops)

    def _peak(self, level: LagGrid) -> float:
        """The yardstick of the errors. No grid makes rounding stand still."""
        return max(level.peak, self._least)

    def _settle(self, read: Callable[[LagGrid], Array], unit: float) -> Array:
        def estimate(halvings: int) -> tuple[Array, float]:
            if halvings == len(self._levels):
                self._levels.append(self._build(halvings))
            value = read(level := self._levels[halvings])
            return value, float(abs(value).max(initial=unit * self._peak(level)))

        return self._response.settle(estimate, kinked=self._levels[0].jumps)

    def at(self, lags: Array) -> Array:
        return self._settle(lambda level: level.at(lags), 1)

    def integral(self, weight: Weight, end: float) -> Array:
        reach = min(end, self._response.network.time_scales.shortest)
        unit = reach * float(abs(weight(reach * np.linspace(0.1, 0.9, 5))).mean())
        return self._settle(lambda level: level.integral(weight, end), unit)
