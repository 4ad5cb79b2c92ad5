"""The loop integrals of a whole network in O(n³), without eigenvectors.

In time, every loop of the paper (Eqs. 53 and 139) is an elementwise product of two matrices: the
loop edge E(t), and the covariance of the inputs, S_lk(t) = Cov[u_l(s + t), u_k(s)]. Both are
expanded in a `Basis`, E(t) = Σ f_p(t) E_p, at the cost of one matrix product per term.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.checks import Array, require_memory
from lnp_helpers.theory.basis import MAX_SIZE, Basis, choose_shifts, too_many_terms
from lnp_helpers.theory.working_point import WorkingPoint

TOLERANCE = 1e-13
"""Where the series are cut. It is this small because the loops fall off steeply with frequency."""
STATIC_TOLERANCE = 1e-5
"""The same for zero frequency, where the error of a loop is the square of the tolerance."""


class Bubbles(NamedTuple):
    """The loops at one frequency: ∫₀^∞ exp(−iωt) X(t) ∘ Y(t) dt for three pairs, each (n, n)."""

    edge_edge: Array
    edge_covariance: Array
    covariance_covariance: Array


class Responses:
    """E(t) and S(t) as series, cut where the rest has shrunk by the factor `tolerance`."""

    def __init__(self, point: WorkingPoint, tolerance: float) -> None:
        self._point = point
        # A rest that is small beside a fast mode can still be large beside a slow one.
        speeds = np.abs(point.poles)
        self._tolerance = tolerance * min(1, 3 * speeds.min() / speeds.max())

    @cached_property
    def _bulk_solver(self) -> tuple[complex, tuple[Any, Any, Array]]:
        shift = next(choose_shifts(self._point.poles))
        return shift, self._solver(shift)

    def _solver(self, shift: complex) -> tuple[Any, Any, Array]:
        """The pieces of (s − A)⁻¹ = free + feedback · dressed · c · free."""
        point = self._point
        free = point.filters.resolvent(shift)
        feedback = (free @ point.filters.b).multiply(point.slopes).tocsr()
        return free, feedback, point.dressed_weights(shift)

    def _expand(self, rest: Array) -> Iterator[tuple[Array, Array]]:
        """Yield the coefficients of exp(A t) · rest and of C exp(A t) · rest. Uses up `rest`.

        This is the alternating-direction iteration for Lyapunov equations. After each step `rest`
        starts exactly the part of the motion that is still missing, so its size is the error.
        """
        bulk_shift, bulk_solver = self._bulk_solver
        goal = self._tolerance**2 * np.einsum("ij,ij->j", rest, rest)
        count = 0
        for shift in choose_shifts(self._point.poles):
            require_memory("The next term of the loop integrals", 4 * rest.nbytes)
            free, feedback, dressed = bulk_solver if shift == bulk_shift else self._solver(shift)
            g = (4 * shift.real if shift.imag else 2 * shift.real) ** 0.5
            state = (g * free) @ rest
            output = dressed @ (self._point.filters.c @ state)
            state += feedback @ output
            if shift.imag:
                # One complex solve holds both real functions of a conjugate pair.
                first, second = 1 - 1j * shift.real / shift.imag, -1j * abs(shift) / shift.imag
                terms = [((k * state).real, (k * output).real.copy()) for k in (first, second)]
            else:
                terms = [(state, output)]
            rest -= g * terms[0][0]
            yield from terms
            count += len(terms)
            del state, terms
            if (np.einsum("ij,ij->j", rest, rest) <= goal).all():
                return
            if count > MAX_SIZE:
                raise too_many_terms()

    def _edge_terms(self) -> Iterator[tuple[Array, Array]]:
        return self._expand(self._point.filters.b.toarray())

    def input_variances(self) -> Array:
        """σ² = diag S(0) = Σ_m r̄_m ∫ E_lm(t)² dt, the loop of Eq. 103, shape (n,)."""
        return np.sum([edge**2 @ self._point.rates for _, edge in self._edge_terms()], axis=0)

    def _edges_and_start(self) -> tuple[list[Array], Array]:
        """The E_p, and the covariance of state and input from which S(t) starts."""
        edges, start = [], np.zeros(self._point.filters.b.shape)
        for state, edge in self._edge_terms():
            edges.append(edge)
            start += state @ (edge * self._point.rates).T
        return edges, start

    def static_bubbles(self) -> Bubbles:
        """The loops at ω = 0, where each is a plain sum over the terms. Keeps no series."""
        edges, start = self._edges_and_start()
        bubbles = Bubbles(*np.zeros((3, *edges[0].shape)))
        for edge in edges:
            bubbles.edge_edge[:] += edge * edge
        for _, covariance in self._expand(start):
            bubbles.covariance_covariance[:] += covariance * covariance
            if edges:
                bubbles.edge_covariance[:] += edges.pop(0) * covariance
        return bubbles

    @cached_property
    def series(self) -> tuple[Basis, list[Array], list[Array]]:
        """The basis, the E_p and the S_p, all of one length."""
        edges, start = self._edges_and_start()
        covariances = [covariance for _, covariance in self._expand(start)]
        basis = Basis(choose_shifts(self._point.poles), max(len(edges), len(covariances)))
        for terms in (edges, covariances):
            terms += [np.zeros_like(edges[0])] * (len(basis) - len(terms))
        return basis, edges, covariances

    def bubbles(self, omegas: Array) -> Iterator[Bubbles]:
        """The loops at each frequency: Σ_pq G_pq(ω) X_p ∘ Y_q, with G the basis's `overlap`."""
        n = self._point.network.n
        batch = max(1, min(128, 2**23 // n**2))
        for first in range(0, len(omegas), batch):
            for matrices in self._bubble_batch(omegas[first : first + batch]):
                yield Bubbles(*matrices.reshape(3, n, n))

    def _bubble_batch(self, omegas: Array) -> Array:
        basis, edges, covariances = self.series
        p, q = np.triu_indices(len(basis))
        overlaps = np.array([basis.overlap(omega)[p, q] for omega in omegas]) * (1 + (p != q))
        weights = np.concatenate([overlaps.real, overlaps.imag])
        rows = list(pairwise([*np.flatnonzero(p == q), len(p)]))
        result = np.empty((len(omegas), 3, edges[0].size), dtype=complex)
        step = max(16, 2**17 // len(p))  # so that the pair products stay in the processor's cache
        for first in range(0, edges[0].size, step):
            block = slice(first, first + step)
            e, s = (np.array([x.ravel()[block] for x in terms]) for terms in (edges, covariances))
            pairs = np.empty((len(p), e.shape[1]))
            for index, (x, y) in enumerate([(e, e), (e, s), (s, s)]):
                for k, (low, high) in enumerate(rows):
                    np.multiply(x[k], y[k:], out=pairs[low:high])
                    if x is not y:  # G is symmetric, so (p, q) and (q, p) share a row
                        pairs[low:high] += y[k] * x[k:]
                part = result[:, index, block]
                part.real, part.imag = np.split(weights @ pairs, 2)
        result[:, 1] /= 2
        return result

    def misprinted_bubble(self, omega: float) -> Array:
        """What takes the place of `edge_covariance` in M7 and M11 as printed (Eqs. 118, 122).

        With the loop's arguments swapped, the frequency enters the edge from the source to the
        middle vertex, where it should enter the edge that leaves that vertex.
        """
        basis, edges, _ = self.series
        start = np.zeros(self._point.filters.b.shape, dtype=complex)
        for row, (state, _) in zip(basis.overlap(omega), self._edge_terms(), strict=False):
            start += state @ (sum(map(np.multiply, row, edges)) * self._point.rates).T
        real, imaginary = (
            sum(edge * term for edge, (_, term) in zip(edges, self._expand(part), strict=False))
            for part in (start.real.copy(), start.imag.copy())
        )
        return np.asarray(real + 1j * imaginary)
