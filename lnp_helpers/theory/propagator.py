"""The two lines of every diagram: the propagator Δ and the input line E (the paper's loop edge).

With Ĥ(ω) the matrix of weighted filters, and a vector beside a matrix standing for a diagonal one:

    Δ(ω) = (1 − φ'Ĥ(ω))⁻¹    (Eq. 56)            Ê(ω) = Ĥ(ω) Δ(ω)    (Eq. 54)
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array


class Linearisation:
    """A network whose neurons fire at `rates` and follow small inputs with the `slopes` φ'."""

    def __init__(self, network: Network, rates: Array, slopes: Array) -> None:
        self.network, self.rates, self.slopes = network, rates, slopes

    def edge(self, omega: ArrayLike) -> Array:
        """Ê(ω), the inputs that follow from one extra spike: `omega`'s shape + (n, n).

        It is real if all ω are zero.
        """
        if not np.any(omega):
            return np.broadcast_to(self._static_edge, np.shape(omega) + self._static_edge.shape)
        filters = self.network.transfer(omega)
        return self.with_feedback(filters, filters)

    def propagator(self, omega: ArrayLike) -> Array:
        """Δ(ω) = 1 + φ'Ê(ω), the spikes that follow from one, itself included."""
        return np.eye(self.network.n) + self.slopes[:, None] * self.edge(omega)

    def with_feedback(self, filters: Array, inputs: Array) -> Array:
        """(1 − Ĥφ')⁻¹ `inputs`: those inputs, plus all that returns through the `filters` Ĥ."""
        matrix = filters * -self.slopes
        np.einsum("...ii->...i", matrix)[...] += 1
        return np.linalg.solve(matrix, inputs)

    def input_spectrum(self, edge: Array) -> Array:
        """Ŝ = Ê r̄ Êᴴ, the cross-spectrum of the inputs at tree level, from Ê."""
        return (edge * self.rates) @ adjoint(edge)

    @cached_property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W (Eq. 55)."""
        return np.linalg.eigvals(self.slopes[:, None] * dense(self.network.weights)).astype(complex)

    @cached_property
    def _static_edge(self) -> Array:
        weights = dense(self.network.weights)
        return self.with_feedback(weights, weights)


def adjoint(matrices: Array) -> Array:
    """The conjugate transpose, over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)
