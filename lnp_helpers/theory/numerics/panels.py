"""Functions as polynomials on adaptive Gauss–Legendre panels, with exact Fourier integrals.

A panel lies between two break points. It is halved until the last Legendre coefficients of the
function on it are negligible. The Fourier integral of a Legendre polynomial is a spherical Bessel
function, so a transform needs no finer panels at a higher frequency (Filon's method; Bakhvalov and
Vasil'eva, USSR Computational Mathematics and Mathematical Physics 8, 241, 1968).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from scipy import sparse
from scipy.special import spherical_jn

from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.arrays import BLOCK_ENTRIES, ROUNDING, TINY, batches

NODES = 12
"""On each panel. They resolve 1 / (1 + iω) to 1e-5 on a panel that ends at four times its start."""

MAX_PANELS = 2**15
"""A function that needs more is refused, since each node costs a linear solve."""

NEGLIGIBLE_ROW = 1e-9
"""The rows of a matrix are resolved each to its own scale, down to this share of the largest."""

_POINTS, _WEIGHTS = leggauss(NODES)
_DEGREES = np.arange(NODES)
_TO_LEGENDRE = (_DEGREES[:, None] + 0.5) * legvander(_POINTS, NODES - 1).T * _WEIGHTS

Function = Callable[[Array], Array]
"""It gives an array of any shape at each of some points. Two last axes are a matrix."""


def nodes_between(starts: Array, ends: Array) -> Array:
    """The nodes of these panels, one panel after another."""
    return (starts[:, None] + np.outer(ends - starts, _POINTS + 1) / 2).ravel()


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A function with these `values` at the nodes between its `breaks`, and zero outside them."""

    breaks: Array
    values: Array

    @cached_property
    def nodes(self) -> Array:
        """The points of the `values`."""
        return nodes_between(self.breaks[:-1], self.breaks[1:])

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights of the `nodes`."""
        return np.outer(np.diff(self.breaks) / 2, _WEIGHTS).ravel()

    def _basis(self, x: Array) -> tuple[Array, Array]:
        """For each x, which may be complex, the nodes of its panel and their shares in it."""
        inside = (self.breaks[0] <= x.real) & (x.real <= self.breaks[-1])
        x = np.where(inside, x, self.breaks[0])
        panel = np.searchsorted(self.breaks[:-1], x.real, "right") - 1
        local = 2 * (x - self.breaks[panel]) / np.diff(self.breaks)[panel] - 1
        shares = legvander(local, NODES - 1) @ _TO_LEGENDRE * inside[..., None]
        return NODES * panel[..., None] + _DEGREES, shares

    def interpolation(self, x: Array) -> Any:
        """The sparse matrix that takes the `values` to those at the points x."""
        columns, shares = self._basis(x)
        rows = NODES * np.arange(len(x) + 1)
        return sparse.csr_array((shares.ravel(), columns.ravel(), rows), (len(x), len(self.nodes)))

    def __call__(self, x: Array) -> Array:
        nearest = np.minimum(self.nodes.searchsorted(x), len(self.nodes) - 1)
        if np.array_equal(self.nodes[nearest], x):  # as when a product is fitted on the same panels
            return self.values[nearest]
        found = self.interpolation(x) @ self.values.reshape(len(self.values), -1)
        return found.reshape(len(x), *self.values.shape[1:])

    def each_at(self, x: Any) -> Array:
        """The matrix, with each entry at its own point: x is a number or a matrix."""
        columns, shares = self._basis(np.broadcast_to(x, self.values.shape[-2:]))
        post, pre = np.indices(columns.shape[:2])[..., None]
        return (np.moveaxis(self.values, 0, -1)[..., post, pre, columns] * shares).sum(axis=-1)

    def fourier(self, y: Array) -> Array:
        """∫ f(x) exp(−ixy) dx at each y."""
        found = np.empty((len(y), *self.values.shape[1:]), complex)
        for part in batches(len(y), 1, BLOCK_ENTRIES // len(self.nodes)):
            found[part] = FourierIntegral(self.breaks, y[part])(self.values)
        return found

    def inverse(self, times: Array) -> Array:
        """The real function of time that has this for its spectrum at ω ≥ 0."""
        return self.fourier(-times).real / np.pi


class FourierIntegral:
    """Takes the values on the panels between the `breaks` to ∫ f(x) exp(−ixy) dx at each y.

    Panels of one width share their Bessel functions, and differ only by a phase.
    """

    def __init__(self, breaks: Array, y: Array) -> None:
        halves = np.diff(breaks) / 2
        sizes = np.log(halves).round(11)
        _, first, self._widths = np.unique(sizes, return_index=True, return_inverse=True)
        angles = np.outer(y, halves[first])[..., None]
        bessel = spherical_jn(_DEGREES, abs(angles)) * np.sign(angles) ** _DEGREES
        self._shapes = bessel @ (2 * (-1j) ** _DEGREES[:, None] * _TO_LEGENDRE)  # [y, width, node]
        self._phases = halves[:, None] * np.exp(-1j * np.outer(breaks[:-1] + halves, y))

    @cached_property
    def _matrix(self) -> Array:
        require_memory("A Fourier integral on panels", 48.0 * NODES * self._phases.size)
        shapes = self._shapes[:, self._widths]
        return (shapes * self._phases.T[..., None]).reshape(len(shapes), -1)

    def __call__(self, values: Array) -> Array:
        """For many panels of small matrices, it is cheaper to add up those of each width first."""
        (count, widths, _), panels = self._shapes.shape, len(self._phases)
        if values[0].size * widths > 3 * panels:
            return apply(self._matrix, values)
        by_panel, total = values.reshape(panels, -1), np.zeros((count, 1, values[0].size), complex)
        for width in range(widths):
            own = self._widths == width
            sums = (self._phases[own].T @ by_panel[own]).reshape(count, NODES, -1)
            total += self._shapes[:, width, None] @ sums
        return total.reshape(count, *values.shape[1:])


def apply(matrix: Array, values: Array) -> Array:
    """A complex matrix along the first axis of `values`, by real products where that is faster."""
    if np.iscomplexobj(values) or values[0].size < 64:
        return np.tensordot(matrix, values, 1)
    real, imaginary = np.tensordot([matrix.real, matrix.imag], values, 1)
    return real + 1j * imaginary


def fit(
    function: Function,
    breaks: Array,
    tolerance: float,
    noise: Any = 0.0,
    finest: float = 0.0,
    least: Any = (0, 0),
) -> Piecewise:
    """The function on the panels between the `breaks`, halved as often as it needs.

    Each panel's error stays below `tolerance` of the function's peak, and its integral below that
    share of the function's absolute area. Errors below `noise` are ignored, and a panel narrower
    than `finest` is not halved. Each row's peak and area count as at `least` these.
    """

    def allowed(widths: Array) -> Array:
        return np.where(widths > finest, tolerance, np.inf)

    panels = _refine(function, breaks, allowed, noise, least=least)
    found = np.array([panel.start for panel in panels] + [breaks[-1]])
    values = np.empty((len(panels), *panels[0].kept.shape), panels[0].kept.dtype)
    while panels:  # one by one, so that no second copy exists
        values[len(panels) - 1] = panels[-1].kept
        del panels[-1]
    return Piecewise(found, values.reshape(-1, *values.shape[2:]))


def integrate(
    function: Function, breaks: Array, tolerance: float, noise: Any = 0.0, smooth: float = 0.0
) -> Array:
    """The integral from the first of the `breaks` to infinity, with the errors of `fit`.

    Octaves are added beyond the last break until one is negligible, so the function must fall at
    least as 1/x² there. No values are stored. On a panel narrower than `smooth` the function is
    known not to oscillate. Gauss quadrature is then exact to twice the degree of the polynomial,
    which squares its error.
    """

    def allowed(widths: Array) -> Array:
        return np.where(widths > smooth, tolerance, np.sqrt(tolerance) / 2)

    first, *others = _refine(function, breaks, allowed, noise, tolerance)
    return sum((panel.kept for panel in others), first.kept)


def graded(first: float, last: float, ratio: float = 4.0) -> Array:
    """Breaks from 0 to `last`, in this `ratio` down to one at or below `first`."""
    count = max(0, int(np.ceil(np.emath.logn(ratio, last / first))))
    return np.append(0, last / ratio ** np.arange(count, -1, -1))


def halved(breaks: Array, too_wide: Callable[[Array, Array], Array]) -> Array:
    """The breaks, with panels halved until `too_wide(starts, ends)` holds for none."""
    while (where := np.flatnonzero(too_wide(breaks[:-1], breaks[1:]))).size:
        _require_panels(len(breaks))
        breaks = np.insert(breaks, where + 1, (breaks[where] + breaks[where + 1]) / 2)
    return breaks


class _Panel(NamedTuple):
    start: float
    end: float
    sizes: Array
    """For each row: the last Legendre coefficients, the peak and the absolute area."""
    kept: Array


def _refine(
    function: Function,
    breaks: Array,
    allowed: Function,
    noise: Any,
    tail: float = 0.0,
    least: Any = (0, 0),
) -> list[_Panel]:
    """Panels whose errors are `allowed` at their widths. With a `tail` they keep integrals."""
    integrating = tail > 0
    panels: list[_Panel] = []
    starts, ends, entries = breaks[:-1], breaks[1:], BLOCK_ENTRIES
    while len(starts):
        _require_panels(len(panels) + len(starts))
        done = 0
        while done < len(starts):  # the first panel tells how many fit in one call
            part = slice(done, done := done + max(1, BLOCK_ENTRIES // 2 // entries))
            panels += _sample(function, starts[part], ends[part], noise, integrating)
            entries = max(panels[-1].kept.size * (NODES if integrating else 1), 2**10)
            require_memory("A table of the network's response", 32 * panels[-1].kept.nbytes)
        panels.sort(key=lambda panel: panel.start)
        starts, ends = np.array([panel[:2] for panel in panels]).T
        errors, peaks, areas = np.stack([panel.sizes for panel in panels], axis=1)
        peak, area = map(with_floor, map(np.maximum, [peaks.max(axis=0), areas.sum(axis=0)], least))
        errors = np.maximum(errors - ROUNDING * peak.max(axis=-1, keepdims=True), 0)
        widths, last = ends - starts, ends[-1]
        of_peak, of_area = ((errors / x).reshape(len(widths), -1).max(axis=1) for x in (peak, area))
        coarse = np.maximum(of_peak, widths * of_area) > allowed(widths)
        unfinished = integrating and not _is_negligible(panels, tail * area)
        panels = [panel for panel, split in zip(panels, coarse, strict=True) if not split]
        middles = (starts + widths / 2)[coarse]
        # If the last panel needs halving, so will the next octave.
        further = np.linspace(last, 2 * last, 2 + coarse[-1]) if unfinished else np.empty(0)
        starts = np.r_[starts[coarse], middles, further[:-1]]
        ends = np.r_[middles, ends[coarse], further[1:]]
    return panels


def _is_negligible(panels: list[_Panel], limit: Array) -> bool:
    """Whether the last octave adds less than `limit` to the integral.

    Its parts may cancel by chance, so it counts as at least a fifth of its absolute area.
    """
    octave = [panel for panel in panels if panel.end > 0.51 * panels[-1].end]
    net = np.atleast_1d(abs(np.sum([x.kept for x in octave], axis=0))).max(axis=-1)
    return bool((np.maximum(net, sum(x.sizes[2] for x in octave) / 5) <= limit).all())


def _sample(
    function: Function, starts: Array, ends: Array, noise: Any, integrating: bool
) -> list[_Panel]:
    values = function(nodes_between(starts, ends))
    values = values.reshape(len(starts), NODES, *values.shape[1:])
    rows = values if values.ndim > 3 else values.reshape(len(starts), NODES, 1, -1)
    errors = abs(np.tensordot(_TO_LEGENDRE[-2:], rows, (1, 1))).max(axis=(0, -1))
    magnitudes = np.maximum(abs(rows).max(axis=-1) - noise, 0)
    weights = np.outer((ends - starts) / 2, _WEIGHTS)
    areas = np.einsum("pk,pk...->p...", weights, magnitudes)
    sizes = np.stack([np.maximum(errors - noise, 0), magnitudes.max(axis=1), areas], axis=1)
    kept = np.einsum("pk,pk...->p...", weights, values) if integrating else values
    return [_Panel(*x[:3], x[3].copy()) for x in zip(starts, ends, sizes, kept, strict=True)]


def with_floor(rows: Array) -> Array:
    """The scales of the rows of a matrix, none of which is far below the largest."""
    return rows + NEGLIGIBLE_ROW * rows.max(axis=-1, keepdims=True) + TINY


def _require_panels(count: int) -> None:
    if count > MAX_PANELS:
        raise MemoryError(
            f"The network's response needs more than {MAX_PANELS:,} panels: with modes this slow, "
            "or delays this long beside the kernels, it oscillates too often"
        )
