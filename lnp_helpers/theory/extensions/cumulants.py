"""Cumulants of any order in O(n³), as derivatives of the counts' generating function (chapter 9).

A counting field θ tilts the mean field. Each neuron then has an input u and a tilt q, which
fluctuate with the covariances uu, uq and qq. With G_k the Gaussian average of φ⁽ᵏ⁾,

    g_k = exp(q + qq/2) G_k(u + uq, uu)        d_k = g_k − G_k(u, uu)
    u = W g₀ + b                               q = θ + Wᵀ d₁
    Γ = (1 − D V)⁻¹ D        D = [[0, Ĥ], [Ĥᴴ, 0]]        V = [[d₂, g₁], [g₁, g₀]]

The covariances are the diagonals of the blocks of ∫ (Γ − D) dω / 2π, and the cumulants are g₀ and
its derivatives at θ = 0. The tree level leaves the covariances out, one loop is of first order in
them, and the self-consistent theory solves for them. The product rule gives every derivative.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from math import comb
from typing import Any

import numpy as np

from lnp_helpers.support import Array, integer, positive, require_memory
from lnp_helpers.theory.diagnostics.checks import HOPELESS_MARGIN, Checks
from lnp_helpers.theory.diagnostics.report import Check, Diagnostics, first_largest
from lnp_helpers.theory.numerics.arrays import CACHE_ENTRIES, TINY
from lnp_helpers.theory.numerics.panels import with_floor
from lnp_helpers.theory.numerics.solvers import fixed_point
from lnp_helpers.theory.propagator import adjoint
from lnp_helpers.theory.working_point import WorkingPoint

MAX_TREE_RATIO, MAX_ONE_LOOP_RATIO, MAX_SELF_CONSISTENT_RATIO = 0.15, 0.3, 0.5
"""The loop over the tree level, up to which each result is within about 10 % of simulation. The
measurements are in docs/validation.md."""

MAX_ORDER = 32
"""The most axes that every version of NumPy gives an array."""

MAX_MINUTES = 0.5
"""By default a longer job is refused, since its caller may not expect the cost of the loop."""

CHECKED_SUMS, CHECK_SECONDS = 16, 3.0
"""A tree-level result is quick, and its check should be. It looks at no more sums than this, and
leaves out the smaller part of their loop if the whole would take longer than this."""

RING_NOISE = 1e-10
"""An integral over frequency is rounding error below this share of the terms that need none."""

Legs = tuple[int, ...]
"""A derivative at θ = 0, by one step along each of these readouts. They are in ascending order."""

LOOP = 2**62
"""As the last leg, the derivative by a factor on all covariances. It gives the one-loop term."""


class Cumulants:
    """The integrated cumulants of the `sums` of spike trains, or else of single neurons."""

    def __init__(
        self,
        point: WorkingPoint,
        checks: Checks,
        sums: Array | None = None,
        max_minutes: float = MAX_MINUTES,
    ) -> None:
        self._point, self._checks = point, checks
        self._max_minutes = positive("max_minutes", max_minutes)
        self._sums = np.eye(point.network.n) if sums is None else sums
        self._grouped = sums is not None
        self._tree = _Tilted(point, self._sums)

    def tensor(self, order: int, loops: int) -> Array:
        """All cumulants of one order: shape (sums,) * order."""
        shape = (len(self._sums),) * integer("order", order, maximum=MAX_ORDER)
        require_memory(f"A cumulant of shape {shape}", 32.0 * order * shape[0] ** order)
        self._require_time(shape[0] ** order, order, shape[0], loops)  # before the rows are listed
        return self.of_rows(np.indices(shape).reshape(order, -1).T, loops).reshape(shape)

    def of_rows(self, rows: Array, loops: int) -> Array:
        """The joint cumulant of the sums that each row names."""
        order, used = rows.shape[1], np.flatnonzero(np.bincount(rows.ravel()))
        self._require_time(len(rows), order, len(used), loops)
        if not loops:
            self.guard(order, loops, used)
            if order == 3:
                return _seven_trees(self._point, self._sums, rows)
            return self._tree.cumulants(rows)
        own = np.repeat(used[:, None], order, axis=1)
        whole = _Tilted(self._point, self._sums, np.vstack([own, rows]))
        self._compare(whole, own, loops)
        return whole.cumulants(rows)

    def guard(self, order: int, loops: int, used: Array | slice = slice(None)) -> None:
        """Judge a result by a rough one-loop term, of the sums whose rates that changes most."""
        point, which = self._point, np.arange(len(self._sums))[used]
        is_hopeless = not point.response.stability.exceeds(HOPELESS_MARGIN)
        if is_hopeless or (order < 3 and not self._grouped):
            return  # the theory's own checks cover these
        try:
            one_loop = self._tree.gains(0, (LOOP,))[0]
            shifts = self._sums @ one_loop / (self._sums @ point.rates + TINY)
            which = np.sort(which[np.argsort(-abs(shifts[which]))[:CHECKED_SUMS]])
            own = np.repeat(which[:, None], order, axis=1)
            is_quick = self._seconds(len(own), order, len(own), loops=1) < CHECK_SECONDS
            rough = _Tilted(point, self._sums, own if is_quick else own[:0], digits=2)
            self._compare(rough, own, loops)
        except MemoryError as error:
            fault = f"{self._checks.subject} could not check the cumulant: {error}"
            self._checks.complain(fault, "Use simulate()")

    def _compare(self, whole: "_Tilted", own: Array, loops: int) -> None:
        """Warn if the loop is a large share of some sum's own cumulant.

        A cumulant may vanish by cancellation. So it counts as at least rate × (Fano factor) to the
        power order − 1, which is the least that independent clusters of spikes would give.
        """
        order = own.shape[1]
        rates, variances, tree = map(self._tree.cumulants, (own[:, :1], own[:, [0, 0]], own))
        scales = np.maximum(abs(tree), rates * (variances / (rates + TINY)) ** (order - 1))
        ratios = abs(whole.cumulants(own) - tree) / (scales + TINY)
        worst = own[first_largest(ratios), 0]
        who = f"group {worst}" if self._grouped else self._checks.name(worst)
        name = f"loop ratio of the cumulant of order {order} of {who}"
        limit = MAX_ONE_LOOP_RATIO if loops else MAX_TREE_RATIO
        if whole.self_consistent:
            limit = MAX_SELF_CONSISTENT_RATIO
        check = Check(name, float(ratios.max()), limit, False, "Use simulate()")
        # Each further loop is taken to add the same share of the result as this one.
        error = (check.value / (1 + check.value)) ** (loops + 1)
        self._checks.judge("cumulant", Diagnostics(limits=(check,), estimated_error=error))

    def _require_time(self, count: int, order: int, k: int, loops: int) -> None:
        if (minutes := self._seconds(count, order, k, loops) / 60) > self._max_minutes:
            raise ValueError(
                f"{count:,} cumulant(s) of order {order} would take roughly {minutes:,.1f} "
                f"minutes, over the limit of {self._max_minutes:g}; ask for fewer at a time, or "
                "pass a larger max_minutes"
            )

    def _seconds(self, count: int, order: int, k: int, loops: int) -> float:
        """A rough time on one core for `count` cumulants of k sums.

        Each factor is the seconds for one cumulant, one term of the product rule, one entry of a
        matrix or one multiplication.
        """
        n = self._point.network.n
        if (order, loops) == (3, 0):
            return 2e-8 * count * n
        terms = min(comb(2 * k + order - 1, 2 * k), count * 3 ** (order - 1))
        seconds = 3e-6 * count + terms * (1e-4 + 2e-9 * n**2)
        if loops and _has_rings(self._point, order):
            each = terms * 2e-8 * n**2 + comb(k + order - 2, k) * 1e-9 * n**3
            seconds += self._point.response.typical_frequencies() * each
        return seconds


@contextmanager
def naming_cheaper_ways(loops: int) -> Iterator[None]:
    """Add to the refusal of a cumulant with loops what else could be asked for."""
    try:
        yield
    except (MemoryError, ValueError) as error:
        if not loops:
            raise
        kind = MemoryError if isinstance(error, MemoryError) else ValueError
        advice = (
            "It is far cheaper for a few sums of neurons, with groups=, or with loops=0 in Theory"
        )
        raise kind(f"{str(error).rstrip('.')}. {advice}.") from None


def _has_rings(point: WorkingPoint, order: int) -> bool:
    """Whether the loop needs an integral over frequency. That of linear gains vanishes."""
    return order > 2 and any(point.derivative(k).any() for k in range(2, order + 2))


def _seven_trees(point: WorkingPoint, readouts: Array, triples: Array) -> Array:
    """The tree level of the third order, in O(n) for each of the `triples`.

    With D = readouts · Δ(0), and U = D r̄ Ê(0)ᵀ the covariance of a sum with each input, the seven
    diagrams are Σ_m r̄_m DDD + φ'_m (DDU + DUD + UDD) + φ''_m (DUU + UDU + UUD).
    """
    direct = readouts @ point.propagator(0)
    through_input = (direct * point.rates) @ point.loop_edge(0).T
    curvature, results = point.derivative(2), []
    for chunk in np.array_split(triples, 1 + len(triples) * point.network.n // 2**20):
        (a, b, c), (x, y, z) = direct[chunk.T], through_input[chunk.T]
        results.append(
            (a * b * c) @ point.rates
            + (a * b * z + a * y * c + x * b * c) @ point.slopes
            + (a * y * z + x * b * z + x * y * c) @ curvature
        )
    return np.concatenate(results)


@cache
def _splits(legs: Legs) -> Counter[tuple[Legs, Legs]]:
    """The product rule: each way to share the legs between two factors, and how often it occurs."""
    if not legs:
        return Counter({((), ()): 1})
    found: Counter[tuple[Legs, Legs]] = Counter()
    for (first, second), count in _splits(legs[1:]).items():
        found[legs[:1] + first, second] += count
        found[first, legs[:1] + second] += count
    return found


class _Tilted:
    """The derivatives of the tilted mean field, each computed once and only when it is needed.

    Without `rows` this is the tree level. With them it has the loop, or is self-consistent if the
    point is. Cumulants of other rows then lack the `_rings`, the only integrals over frequency.
    """

    def __init__(
        self, point: WorkingPoint, readouts: Array, rows: Any = None, digits: int = 6
    ) -> None:
        self.point, self.readouts, self.rows, self.digits = point, readouts, rows, digits
        self.self_consistent = rows is not None and point.variances is not None
        self.last_legs = [()] if rows is None or self.self_consistent else [(), (LOOP,)]
        self.zero = np.zeros((3, point.network.n))
        self.gains, self.fields = cache(self._gains), cache(self._fields)
        self.lower_terms = cache(self._lower_terms)

    def cumulants(self, rows: Array) -> Array:
        """The cumulant of each row of readouts."""

        @cache
        def of_all(legs: Legs) -> Array:
            return self.readouts @ sum(self.gains(0, legs + last)[0] for last in self.last_legs)

        with np.errstate(over="ignore", invalid="ignore"):
            found = np.array([of_all(tuple(row[1:].tolist()))[row[0]] for row in np.sort(rows)])
        if not np.isfinite(found).all():
            raise OverflowError("the cumulants of this network exceed the range of floating point")
        return found

    def _gains(self, k: int, legs: Legs) -> Array:
        """The derivatives of g_k and d_k, as two rows."""
        if not legs:
            return np.outer([1, 0], self.point.derivative(k))
        return self._gains_at(k, legs, self.fields(legs))

    def _gains_at(self, k: int, legs: Legs, fields: Array) -> Array:
        """The same for trial values of the highest derivatives of the `fields`."""
        return self.lower_terms(k, legs) + self._chain(k, fields, ())

    def _chain(self, k: int, fields: Array, legs: Legs) -> Array:
        """The chain rule for a change of the `fields`, with its other factors derived by `legs`."""
        (u, q, uu, uq, qq), own, higher = fields, self.gains(k, legs), self.gains(k + 1, legs)
        change = own[0] * (q + qq / 2) + higher[0] * uq + higher * u
        return change + self.gains(k + 2, legs) * uu / 2 if uu.any() else change

    def _lower_terms(self, k: int, legs: Legs) -> Array:
        """The terms of `_gains` that hold only lower derivatives of the fields."""
        total = self.zero[:2]
        for (first, second), count in _splits(legs[1:]).items():
            if second:
                total = total + count * self._chain(k, self.fields(legs[:1] + first), second)
        return total

    def _fields(self, legs: Legs) -> Array:
        """The derivatives of u, q, uu, uq and qq, as five rows."""
        if legs == (LOOP,):
            variances = self.point.response.input_variances
            return self._means(legs, np.vstack([variances, self.zero[1:]]))
        if LOOP in legs:
            return self._means(legs, self._covariances(legs[:-1], self.zero))
        if not self.self_consistent:
            return self._means(legs, self.zero)
        unit = with_floor(abs(start := self._covariances(legs, self.zero)).max(axis=1))[:, None]
        solution = fixed_point(
            "the cumulant", lambda x: self._covariances(legs, unit * x) / unit, start / unit, 1e-9
        )
        return self._means(legs, unit * solution)

    def _means(self, legs: Legs, covariances: Array) -> Array:
        """The five fields, given the last three. The equations for u and q are linear in them."""
        point, fields = self.point, np.vstack([self.zero[:2], covariances])
        (g0, _), (_, d1) = (self._gains_at(k, legs, fields) for k in range(2))
        theta = self.readouts[legs[0]] if len(legs) == 1 and LOOP not in legs else 0
        q = theta + (point.slopes * theta + d1) @ point.loop_edge(0)
        return np.vstack([point.loop_edge(0) @ (g0 + point.rates * q), q, covariances])

    def _two_lines(self, legs: Legs, covariances: Array) -> Array:
        """The diagonals of ∫ Γ V Γ with all legs on V. These are the loops of the spectrum."""
        fields, (A, B, K) = self._means(legs, covariances), self.point.response.static_loops
        (g0, _), (g1, _), (_, d2) = (self._gains_at(k, legs, fields) for k in range(3))
        return np.array([K @ d2 + B @ (2 * g1) + A @ g0, d2 @ B, d2 @ A])

    def _covariances(self, legs: Legs, covariances: Array) -> Array:
        """The derivatives of uu, uq and qq that follow from a guess at them."""
        return self._two_lines(legs, covariances) + (self._rings.get(legs, 0) if legs[1:] else 0)

    @cached_property
    def _rings(self) -> dict[Legs, Array]:
        """The terms of the covariances with three or more lines, which fall at least as 1/ω³."""
        response, n, order = self.point.response, self.point.network.n, self.rows.shape[1]
        if not len(self.rows) or not _has_rings(self.point, order):
            return {}
        wanted = {tuple(row) for row in np.sort(self.rows)[:, 1:].tolist()}
        parts = sorted({part for legs in wanted for part, _ in _splits(legs) if part}, key=len)
        inner, outer = [x for x in parts if len(x) < order - 1], [x for x in parts if len(x) > 1]
        require_memory("The cumulants' loop", 48.0 * (len(inner) + 5) * (n**2 + CACHE_ENTRIES))
        units = np.array([abs(self._two_lines(legs, self.zero)).max() for legs in outer])
        units = units[:, None] + 1e-4 * units.max() + TINY  # since some terms may vanish

        def diagonals(E: Array, _: None) -> Array:
            """Γ = Γ₀ + Γ (V − V₀) Γ₀ with Γ₀ = [[Ŝ, Ê], [Êᴴ, 0]], derived block by block."""
            S, back = response.input_spectrum(E), adjoint(E)
            blocks: dict[Legs, Any] = {(): (S, E, 0)}

            def derivative(legs: Legs, product: Callable[..., Array], skip: Legs | None) -> Any:
                left = middle = right = 0
                for (first, second), count in _splits(legs).items():
                    if not second or first == skip:
                        continue
                    (g0, _), (g1, _), (_, d2) = (count * self.gains(k, second) for k in range(3))
                    uu, uq, qq = blocks[first]
                    left += uu * d2 + uq * g1
                    middle += uu * g1 + uq * g0
                    right += adjoint(uq) * d2 + qq * g1
                return product(left, S) + product(middle, back), product(left, E), product(right, E)

            for legs in inner:
                blocks[legs] = derivative(legs, np.matmul, None)
            found = [np.hstack(derivative(legs, _diagonal, ())) for legs in outer]
            return np.stack(found, axis=1) / units

        integrals = response.roughly(self.digits).frequency_integral(diagonals, False, RING_NOISE)
        return dict(zip(outer, (units * integrals).reshape(-1, 3, n), strict=True))


def _diagonal(left: Array, right: Array) -> Array:
    """The real part of the diagonal of left @ right."""
    return np.einsum("...ij,...ji->...i", left, right).real
