"""The pair theory for exponential gains: an expansion in f = exp(H) − 1, not in the filters H.

With g = 1 + C / (r rᵀ) the density of spike pairs over its chance level, and for t > 0:

    log gᵢⱼ(t) = Hᵢⱼ(t) + yᵢⱼ(t)        yᵢⱼ(t) = Σₖ rₖ ∫ fᵢₖ(s) [gₖⱼ(t − s) − 1] ds
    log rᵢ = bᵢ + Σₖ rₖ ∫ fᵢₖ(s) [1 + ½ yᵢₖ(s)] ds

In steps the integrals are sums, and two spikes may share a step:

    log gᵢⱼ(0) = Σₖ rₖ ∫ fᵢₖ(s) [fⱼₖ(s) + yⱼₖ(s)] ds

Chapter 15 derives these equations.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.kernels import ExponentialKernel
from lnp_helpers.model.labels import neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.checks import Checks, Result
from lnp_helpers.theory.diagnostics.report import Check, Diagnostics
from lnp_helpers.theory.diagnostics.states import states_besides
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.extensions.pair_equations import PairEquations, search
from lnp_helpers.theory.mean_field import checked_start
from lnp_helpers.theory.numerics.arrays import batches
from lnp_helpers.theory.numerics.interface import LagFunction, step_damping
from lnp_helpers.theory.numerics.stability import Stability
from lnp_helpers.theory.prediction import Prediction

MAX_LOAD, MAX_PAIR_TERM = 0.4, 0.1
"""The limits on r ∫ abs(f) dt and on the pairs' part of log r, set against simulation."""

MAX_AT_RESONANCE = 0.025
"""The limit on that part times a resonance's amplification. Its power errs by three times this."""


class PairTheory(Prediction):
    """Rates and covariances for exponential gains, with filters of any depth.

    A spike multiplies an intensity by 1 + f, with f = exp(H) − 1. Expanding in f serves refractory
    and fitted neurons, where the loops fail. The density of spike pairs is never negative, weak
    filters give the tree level, and a neuron driven by Poisson neurons is exact. The error grows
    with r ∫ abs(f) dt. Where spikes excite more spikes the solution is only metastable, and
    `lifetime` says how long it lasts.

    Parameters
    ----------
    network
        A network whose gains are all `Exponential`, with kernels or with sampled filters.
    initial_rates
        Where the search starts, to choose among several solutions. By default, at rest.
    persist
        Whether to follow the solution up from low baselines if the first iteration fails.

    Raises
    ------
    UnstableNetworkError
        If the iteration finds no stable solution, as for a fit that explodes in simulation.
    ValueError
        If a gain is not exponential.

    Examples
    --------
    A neuron of 0.02 spikes per step, but dead for the ten steps after a spike:

    >>> import lnp_helpers as lnp
    >>> net = lnp.Network.from_filters([[[-20] * 10]], 1, 0, lnp.Exponential(scale=0.02))
    >>> lnp.PairTheory(net).rates().round(4)
    array([0.0167])
    """

    def __init__(
        self, network: Network, initial_rates: ArrayLike | None = None, *, persist: bool = True
    ) -> None:
        start = checked_start(network, initial_rates)
        for gain, neurons in network.gain_groups.items():
            if type(gain) is not Exponential:
                raise ValueError(
                    f"PairTheory needs Exponential gains, but "
                    f"{neuron_name(int(neurons[0]), network.labels)} has {gain!r}. "
                    "predict() chooses a theory for any gain."
                )
        drive = network.baseline + np.log(network.intensity(np.zeros(network.n)))
        try:
            self._solution = search(network, drive, start, persist)
            self._mean_rates = self._solution.for_rates().rates
        except UnstableNetworkError as error:
            raise UnstableNetworkError(
                f"The pair theory finds no stable solution. {error}. The network may explode, "
                "which lifetime() measures. PairTheory(net, initial_rates=...) starts elsewhere."
            ) from None
        super().__init__(network, _PairChecks(self._solution, initial_rates is not None))

    def _rates(self, loops: int) -> Array:
        return self._mean_rates

    def _spectra(self, omegas: Array, loops: int) -> Iterator[Array]:
        solution, damping = self._solution.for_spectra(omegas), step_damping(self.network, omegas)
        for part in batches(len(omegas), max(self.network.n, 16)):
            yield damping[part] * solution.spectra(omegas[part])

    def _lag_function(self, loops: int) -> LagFunction:
        return self._solution.lag_function()


class _PairChecks(Checks):
    subject = "The pair theory"

    def __init__(self, solution: PairEquations, is_chosen: bool) -> None:
        super().__init__(solution.grid.network, is_chosen)
        self._solution = solution

    def made_for(self, result: Result, loops: int) -> Iterator[Diagnostics]:
        yield self._limits
        if Result.TIMING in result:
            yield self._resonance

    def other_states(self) -> list[Array]:
        """With the pairs held fixed, the rates solve the mean field of other weights."""
        weights, drive = self._solution.weights(1 / 2), self._solution.drive
        kernel = ExponentialKernel(self.network.time_scales.longest)
        return states_besides(Network(weights, drive, kernel, Exponential()), self._solution.rates)

    def stability(self) -> Stability:
        return self._solution.stability

    @cached_property
    def _pair_term(self) -> float:
        solution = self._solution
        return float(abs((solution.weights(1 / 2) - solution.weights(0)) @ solution.rates).max())

    @cached_property
    def _limits(self) -> Diagnostics:
        """The feedback of the rates is a margin too. Behind Poisson senders no limit applies."""
        grid, margin = self._solution.grid, 1 - self._solution.rate_feedback
        loads = np.tensordot(grid.weights, abs(np.expm1(grid.h)), 1) * self._solution.rates
        if not (loads.any(axis=0) & loads.any(axis=1)).any():
            return Diagnostics(margin)
        post, pre = map(self.name, divmod(loads.argmax(), len(loads)))
        limits = (
            Check(f"load r ∫|f| from {pre} to {post}", float(loads.max()), MAX_LOAD, False),
            Check("pairs' part of a log rate", self._pair_term, MAX_PAIR_TERM, False),
        )
        return Diagnostics(margin, limits=limits)

    @cached_property
    def _resonance(self) -> Diagnostics:
        """A resonance magnifies what the pairs add."""
        if not (omegas := self.stability().resonances()):
            return Diagnostics()
        factor, omega = max((self.stability().amplification(omega), omega) for omega in omegas)
        name = f"pairs' part times the gain at the resonance ω = {omega:.3g}"
        return Diagnostics(limits=(Check(name, self._pair_term * factor, MAX_AT_RESONANCE, False),))
