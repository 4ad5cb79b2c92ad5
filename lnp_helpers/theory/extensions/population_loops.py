"""What the curvature of the gains adds to the spectra of a circuit (docs/populations.md).

To first order a rate follows its input, and has the covariance function G₁² S(t). A curved gain
also turns the higher moments of the input into covariance:

    ½ G₂² S(t)² + ⅙ G₃² S(t)³ + ½ G₁ G₂ [κ(t, t, 0) + κ(t, 0, 0)]

Here S is the covariance function of the input, and κ its third cumulant at three times.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.checks import HOPELESS_MARGIN
from lnp_helpers.theory.extensions.population_equations import State
from lnp_helpers.theory.numerics import linear_response
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.numerics.delayed import PanelResponse
from lnp_helpers.theory.numerics.panels import Piecewise, fit
from lnp_helpers.theory.one_loop import Vertices, total_source
from lnp_helpers.theory.propagator import adjoint

DOUBLINGS = 3
"""The band for the inputs' covariance functions, up to 32 over the shortest time constant."""


class PopulationLoops:
    """The loops about a `State`, whose feedback has this `response`."""

    def __init__(self, state: State, response: PanelResponse) -> None:
        self.state, self.response = state, response

    def own_terms(self, omegas: Array) -> Array:
        """The terms with S, and those with κ, in the mean power of each population's neurons.

        The shape is (2, frequencies, P). κ is that of Poisson senders. It has a part over neurons
        too, since a neuron with more senders has both another slope G₁ and a larger S.
        """
        state, w = self.state, self.state.wiring
        H, squares = w.network.transfer(omegas), sum(x.transfer(omegas) for x in w.squares)
        in_time = w.degrees * (H.conj() * squares).real @ state.rates
        over_neurons = 2 * w.degree_variances * w.W * abs(H) ** 2 @ state.mean(0, 0)
        gaussian = 2 * np.einsum("kaa->ka", self._own_powers.fourier(omegas)).real
        return np.array([gaussian, state.mean(1, 2) * (in_time + over_neurons)])

    def of_activities(self, omegas: Array) -> Array:
        """The loops of the populations' mean activities: (frequencies, P, P).

        The square of the input that populations share is the paper's M15. The rest of each
        neuron's own loop is noise that the neurons do not share.
        """
        state, P = self.state, len(self.state.rates)
        half = self._shared_squared.fourier(omegas)
        K = (half + adjoint(half)) / 2
        shared = state.mean(2) ** 2 * np.einsum("kaa->ka", K).real
        own = self.own_terms(omegas).sum(axis=0) - shared
        vertices = np.vstack([np.diag(state.mean(2)), np.diag(state.mean(0, 2))])
        growth = np.tile(own / (state.rates + TINY), 2)[..., None]
        source = vertices @ K @ vertices.T + growth * state.source
        propagator = np.linalg.inv(np.eye(2 * P) - state.feedback.transfer(omegas))[:, :P]
        return propagator @ source @ adjoint(propagator)

    def left_out(self) -> Array:
        """Roughly what the covariances of the summed spike trains lack, shape (P, P).

        These are the paper's loops A and B of the pooled network, which shrink as 1/N against the
        tree level. They are infinite if the pooled network has no stable response.
        """
        state, w = self.state, self.state.wiring
        rates, slopes, second = (w.sizes * state.mean(k) for k in range(3))
        response = linear_response(w.pooled(w.p), rates, slopes)
        if not response.stability.exceeds(HOPELESS_MARGIN):
            return np.full_like(w.W, np.inf)
        zero, loops = 0 * rates, response.roughly(3).static_loops
        vertices = Vertices(rates, slopes, second, zero, zero, zero)
        source = total_source(vertices, response.edge(0), loops._replace(K=0 * loops.K))
        return response.propagator(0) @ source @ response.propagator(0).T

    @cached_property
    def _shared_squared(self) -> Piecewise:
        state, w = self.state, self.state.wiring

        def spectrum(omegas: Array) -> Array:
            M = w.degrees * w.network.transfer(omegas)
            activities = state.spectra(omegas).activities + np.diag(state.rates / w.sizes)
            return M @ activities @ adjoint(M)

        return self._of_covariance(spectrum, np.square)

    @cached_property
    def _own_powers(self) -> Piecewise:
        state = self.state

        def spectrum(omegas: Array) -> Array:
            found = state.spectra(omegas)
            return (found.own + found.shared + 0j)[..., None] * np.eye(len(state.rates))

        second, third = state.mean(2, 2) / 2, state.mean(3, 3) / 6
        return self._of_covariance(spectrum, lambda S: S * S * (second + third * S))

    def _of_covariance(
        self, spectrum: Callable[[Array], Array], function: Callable[[Array], Array]
    ) -> Piecewise:
        """An elementwise `function` of the covariance function with this `spectrum`, at t ≥ 0."""
        band = self.response.band(DOUBLINGS)
        covariance = band.in_time(band.spectrum(spectrum))
        return fit(lambda t: function(covariance(t)), covariance.breaks, band.tolerance / 100)
