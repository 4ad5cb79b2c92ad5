"""E(t) and S(t) as series of matrices in a `Basis`, at one matrix product per term.

With E(t) = Σ f_p(t) E_p, the loop integrals become sums. They cost O(n³) and need no eigenvectors.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lnp_helpers.support import Array, require_memory
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.basis import MAX_SIZE, Basis, choose_shifts, too_many_terms
from lnp_helpers.theory.numerics.filters import filter_bank
from lnp_helpers.theory.numerics.interface import Loops
from lnp_helpers.theory.propagator import Linearisation

SINGLE_PRECISION_TAIL = 3e3
"""Terms within this factor of the tolerance are so small that seven digits of them are plenty."""


class Solver(NamedTuple):
    """The pieces of g (s − F)⁻¹ = free + feedback · closed_loop · readout, for one shift s."""

    free: Any
    feedback: Any
    closed_loop: Array
    readout: Any


class Coefficients(NamedTuple):
    """The E_p and the S_p, each of shape (terms, n, n), and their basis."""

    basis: Basis
    edges: Array
    covariances: Array


class Series:
    """The series of a response with these `poles`, cut where `tolerance` of each is left."""

    def __init__(self, response: Linearisation, poles: Array, tolerance: float) -> None:
        self._response, self._poles, self._bank = response, poles, filter_bank(response.network)
        # A remainder that is small beside a fast mode can still be large beside a slow one.
        self._tolerance = tolerance * min(1, 3 * float(abs(poles).min() / abs(poles).max()))
        self._bulk_shift = next(choose_shifts(poles))
        self._impulses = np.sqrt((self._bank.b**2).sum(axis=0))
        self._static_products: list[Array] = []  # which the variances and the static loops share

    @cached_property
    def _bulk_solvers(self) -> tuple[Solver, Solver]:
        """The solver of the commonest shift, in double and in single precision."""
        solver = self._solver(self._bulk_shift)
        return solver, Solver(*(part.astype(np.float32) for part in solver))

    def _solver(self, shift: complex) -> Solver:
        bank, free = self._bank, self._bank.resolvent(shift)
        driven = free @ bank.b
        closed_loop = self._response.with_feedback(bank.weights @ (bank.c @ driven), bank.weights)
        feedback, free = driven.multiply(self._response.slopes).tocsr(), free * _start_value(shift)
        return Solver(free, feedback, closed_loop, (bank.c @ free).tocsr())

    def _terms(self, residual: Array, known: list[Array] | None) -> Iterator[tuple[Array, Array]]:
        """Yield the coefficients of the state exp(F t) R and of its inputs. Uses up R = `residual`.

        This is the alternating-direction implicit iteration for Lyapunov equations (Wachspress,
        Applied Mathematics Letters 1, 87, 1988; Li and White, SIAM Journal on Matrix Analysis and
        Applications 24, 260, 2002). After each step, R is the initial state of exactly that part of
        the motion which is still missing, so its norm is the error. Each column of R must be zero
        or of about unit length. `known` collects the expensive matrix products, so that a second
        pass over the same R can do without them.
        """
        count, size = 0, 1.0
        with progress_bar(None, "Loop integrals") as update:
            for step, shift in enumerate(choose_shifts(self._poles)):
                bulk = shift == self._bulk_shift
                single = bulk and size < SINGLE_PRECISION_TAIL * self._tolerance
                solver = self._bulk_solvers[int(single)] if bulk else self._solver(shift)
                residual = residual.astype(np.float32 if single else float, copy=False)
                if known is not None and step < len(known):
                    output = known[step]
                else:
                    output = solver.closed_loop @ (solver.readout @ residual)
                    if known is not None:
                        known.append(output)
                state = solver.free @ residual
                state += solver.feedback @ output
                terms = [(state, output)]
                if shift.imag:  # one complex solve holds both real functions of a conjugate pair
                    first, second = 1 - 1j * shift.real / shift.imag, -1j * abs(shift) / shift.imag
                    terms = [((k * state).real, (k * output).real.copy()) for k in (first, second)]
                residual -= _start_value(shift) * terms[0][0]
                yield from terms
                count, size = count + len(terms), float(_column_lengths(residual).max())
                del state, terms
                if size <= self._tolerance:
                    return
                if count > MAX_SIZE:
                    raise too_many_terms()
                if residual.nbytes > 2**22:
                    require_memory("The next term of the loop integrals", 4 * residual.nbytes)
                    update(max(0, np.log(size) / np.log(self._tolerance)))

    def _unit_terms(self, known: list[Array] | None) -> Iterator[tuple[Array, Array]]:
        """The terms of state and input after a unit impulse to each neuron's filters."""
        return self._terms(self._bank.b.toarray() / self._impulses, known)

    def input_variances(self) -> Array:
        """σ² = Σ_m r̄_m ∫ E_lm(t)² dt."""
        noise = self._response.rates * self._impulses**2
        terms = self._unit_terms(self._static_products)
        return np.sum([np.square(e, dtype=float) @ noise for _, e in terms], axis=0)

    def _edges_and_covariances(
        self, known: list[Array] | None
    ) -> tuple[list[Array], Iterator[Array]]:
        """The E_p over `_impulses`, and the S_p, which start from Cov[state, input]."""
        noise = self._response.rates * self._impulses**2
        strongest = noise.max() or 1.0
        outputs, start = [], np.zeros(self._bank.b.shape)
        for state, output in self._unit_terms(known):
            outputs.append(output)
            start += state @ (output * (noise / strongest).astype(output.dtype)).T
        start *= strongest
        lengths = np.maximum(_column_lengths(start), 1e-150)
        start /= lengths
        return outputs, (output * lengths for _, output in self._terms(start, None))

    def static_loops(self) -> Loops:
        """The loops at ω = 0, where each is a plain sum over the terms."""
        outputs, covariances = self._edges_and_covariances(self._static_products)
        ee, es, ss = np.zeros((3, *outputs[0].shape))
        for output in outputs:
            ee += np.square(output, dtype=float)
        for p, covariance in enumerate(covariances):
            ss += covariance * covariance
            if p < len(outputs):
                es += outputs[p] * covariance
        ee *= self._impulses**2
        es *= self._impulses
        return Loops.of(ee, es, ss)

    @cached_property
    def coefficients(self) -> Coefficients:
        """All terms at once."""
        outputs, later = self._edges_and_covariances(None)
        lists = outputs, list(later)
        basis = Basis(choose_shifts(self._poles), max(map(len, lists)))
        require_memory("The loops at every frequency", 16 * len(basis) * outputs[0].size)
        edges, covariances = arrays = np.zeros((2, len(basis), *outputs[0].shape))
        for array, terms in zip(arrays, lists, strict=True):
            np.stack(terms, out=array[: len(terms)])
        edges *= self._impulses
        return Coefficients(basis, edges, covariances)

    def loops(self, omegas: Array) -> Iterator[Loops]:
        """The loops at each frequency: Σ_pq G_pq(ω) X_p ∘ Y_q, with G the basis's `overlap`."""
        n = len(self._impulses)
        batch = min(128, 1 + 2**23 // n**2)
        for first in range(0, len(omegas), batch):
            for real, imaginary in self._loop_parts(omegas[first : first + batch]):
                yield Loops.of(*(real + 1j * imaginary).reshape(3, n, n))

    def _loop_parts(self, omegas: Array) -> Array:
        """Shape (frequency, real or imaginary part, pair, n²)."""
        basis, edges, covariances = self.coefficients
        size, entries = len(basis), edges[0].size
        overlaps = np.array([(g.real, g.imag) for g in map(basis.overlap, omegas)])
        # However many frequencies there are, their overlaps are mixtures of a few dozen forms.
        # An overlap matters in proportion to the sizes of its two terms.
        sizes = np.maximum(*map(_relative_sizes, (edges, covariances))) + self._tolerance
        weights = np.outer(sizes, sizes)
        mixture, scales, _ = np.linalg.svd((overlaps * weights).reshape(-1, size**2), False)
        mixture = mixture[:, scales > max(self._tolerance / 10, 1e-15) * scales[0]]
        forms = (mixture.T @ overlaps.reshape(-1, size**2)).reshape(-1, size)
        result = np.empty((len(mixture), 3, entries))
        step = 128 + 2**16 // len(forms)  # blocks that stay in the processor's cache
        for first in range(0, entries, step):
            block = slice(first, first + step)
            e, s = (x.reshape(size, -1)[:, block] for x in (edges, covariances))
            ge, gs = ((forms @ x).reshape(-1, *x.shape) for x in (e, s))
            for pair, (x, y) in enumerate([(ge, e), (ge, s), (gs, s)]):
                result[:, pair, block] = mixture @ np.einsum("kpi,pi->ki", x, y)
        return result.reshape(len(omegas), 2, 3, entries)


def _start_value(shift: complex) -> float:
    """The value at t = 0 of the first basis function of a shift."""
    return (4 * shift.real if shift.imag else 2 * shift.real) ** 0.5


def _relative_sizes(terms: Array) -> Array:
    """The norm of each term of a series over that of the largest."""
    norms = _column_lengths(terms.reshape(len(terms), -1).T)
    return norms / (norms.max() + TINY)


def _column_lengths(matrix: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
