"""A network linearised about constant inputs: what every diagram is built from."""

from functools import cached_property
from typing import cast

from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import ReadOnly, dense
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics import linear_response
from lnp_helpers.theory.numerics.filters import filter_bank
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.numerics.interface import Response
from lnp_helpers.theory.numerics.stability import KnownPoles


class WorkingPoint(ReadOnly):
    """The state that a theory expands about, which `theory.point` gives. Its arrays are read-only.

    For `Theory` it is the mean field, r̄ = φ(ū) with ū = W r̄ + b (Eq. 98). For
    `SelfConsistentTheory` each input has a variance too, and φ stands for its Gaussian average.

    Attributes
    ----------
    network
        The network.
    inputs
        The mean inputs ū, shape (n,).
    variances
        The variances of the inputs over which φ is averaged, or None.
    rates
        r̄, in spikes per unit time, shape (n,).
    slopes
        φ' at each input, in spikes per unit time and unit input, shape (n,).
    """

    def __init__(self, network: Network, inputs: Array, variances: Array | None = None) -> None:
        self.network, self.inputs, self.variances = network, inputs, variances
        self.rates, self.slopes = self.derivative(0), self.derivative(1)
        self._lock()

    def derivative(self, order: int) -> Array:
        """φ⁽ᵒʳᵈᵉʳ⁾ at each neuron's input (Eq. 33), shape (n,)."""
        if self.variances is None:
            return self.network.intensity(self.inputs, order)
        return gaussian_average(self.network, self.inputs, self.variances, [order])[0]

    @cached_property
    def response(self) -> Response:
        """The numerics behind Δ, E, S and the loops."""
        return linear_response(self.network, self.rates, self.slopes)

    @cached_property
    def weights(self) -> Array:
        """`W[post, pre]`, dense."""
        return _locked(dense(self.network.weights))

    @property
    def coupling(self) -> Array:
        """J = diag(φ') W, without a unit."""
        return self.slopes[:, None] * self.weights

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J (Eq. 55), complex, shape (n,)."""
        return _locked(self.response.eigenvalues)

    @property
    def poles(self) -> Array:
        """The growth rates s of all modes exp(st), per unit time. For undelayed kernels."""
        filter_bank(self.network, "A list of all poles")
        return _locked(cast(KnownPoles, self.response.stability).poles)

    @property
    def stability_margin(self) -> float:
        """The slowest mode's decay rate times its synapses' τ or delay: 1 uncoupled, 0 unstable."""
        return self.response.stability.margin

    def state_matrix(self) -> Array:
        """F, which moves small deviations of the filters' state. For undelayed kernels."""
        return self.state_space()[0]

    def state_space(self) -> tuple[Array, Array, Array]:
        """Dense F, U and Y of E(t) = Y exp(F t) U (Eq. 50). For undelayed kernels."""
        bank = filter_bank(self.network, "The state space")
        return bank.closed_loop(self.slopes), bank.b.toarray(), bank.weights @ bank.c

    def loop_edge(self, omega: float) -> Array:
        """Ê(ω) = Ĥ(ω) Δ(ω), the input that follows from one extra spike (Eq. 54)."""
        return self.response.edge(omega)

    def propagator(self, omega: float) -> Array:
        """Δ(ω) = (1 − φ'Ĥ(ω))⁻¹, the spikes that follow from one (Eq. 56)."""
        return self.response.propagator(omega)


def _locked(array: Array) -> Array:
    array.flags.writeable = False
    return array
