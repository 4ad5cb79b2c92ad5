"""`Theory`: the loop expansion of one network, behind one object."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, finite, integer, real_array, require_memory
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory import one_loop
from lnp_helpers.theory.diagnostics.examiner import Examiner
from lnp_helpers.theory.diagnostics.report import MIN_STABILITY_MARGIN, Check, Diagnostics, Watch
from lnp_helpers.theory.diagrams import evaluate_cumulant
from lnp_helpers.theory.extensions.plasticity import Window
from lnp_helpers.theory.extensions.third_cumulants import third_cumulants
from lnp_helpers.theory.extensions.two_loops import two_loop_rate_term
from lnp_helpers.theory.mean_field import working_point
from lnp_helpers.theory.misprints import printed_terms
from lnp_helpers.theory.numerics.filters import has_state_space
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.one_loop import Spread
from lnp_helpers.theory.prediction import Prediction, group_sums, summary_table
from lnp_helpers.theory.working_point import WorkingPoint


class LoopTerms:
    """The terms of the expansion about the mean field, each computed once and on demand."""

    def __init__(self, point: WorkingPoint) -> None:
        self.point, self.tree = point, Spread(point.response, point.rates)

    @cached_property
    def vertices(self) -> one_loop.Vertices:
        return one_loop.vertices(self.point, self.point.response.input_variances)

    @cached_property
    def loop(self) -> Spread:
        return Spread(self.point.response, self.vertices.rate_shift, self.vertices)

    @cached_property
    def second_loop(self) -> Array:
        return two_loop_rate_term(self.point.response, self.vertices, self.point.derivative(4))

    @cached_property
    def examiner(self) -> Examiner:
        return Examiner(self.point, self.vertices)

    def rate_term(self, loops: int) -> Array:
        """The term of the rates with exactly 0, 1 or 2 loops."""
        return self.second_loop if loops == 2 else (self.loop if loops else self.tree).peak


class UpToLoops(Prediction):
    """The sum of the terms up to a number of loops."""

    def __init__(self, terms: LoopTerms, loops: int, watch: Watch) -> None:
        super().__init__(terms.point.network, watch)
        self._terms, self._loops = terms, loops

    @cached_property
    def _rates(self) -> Array:
        return np.sum([self._terms.rate_term(k) for k in range(self._loops + 1)], axis=0)

    @property
    def _spreads(self) -> list[Spread]:
        return [self._terms.tree, self._terms.loop] if self._loops else [self._terms.tree]

    def _spectra(self, omegas: Array) -> Iterator[Array]:
        last = self._spreads[-1]
        return Spread(last.response, self._rates, last.vertices).spectra(omegas)

    def _covariance(self) -> Array:
        return np.sum([spread.covariance for spread in self._spreads], axis=0)

    def _lag_functions(self) -> list[LagFunction]:
        return [spread.lag_function for spread in self._spreads]

    def _diagnose(self, pairs: bool, whole: bool) -> Diagnostics:
        terms = self._terms
        ratios = {"rates": [terms.rate_term(k) for k in range(2)]}
        if self._loops == 2:
            ratios["two-loop rates"] = [terms.rate_term(k) for k in range(3)]
        # The dear one-loop spectrum is examined only for results of that order.
        if whole or (pairs and self._loops):
            ratios["variances"] = [x.covariance.diagonal() for x in (terms.tree, terms.loop)]
        return terms.examiner.diagnose(ratios, pairs, whole)

    def _examine(self, pairs: bool, timing: bool, whole: bool) -> Diagnostics:
        response = self._terms.point.response
        # The tree level needs no grid of lags, and near an instability none would fit.
        spared = not (self._loops or whole or has_state_space(self.network))
        if spared and not response.margin_exceeds(MIN_STABILITY_MARGIN):
            return Diagnostics(response.stability_margin, {}, np.full(self.network.n, np.inf))
        return super()._examine(pairs, timing, whole)

    def _resonance_checks(self) -> tuple[Check, ...]:
        return self._terms.examiner.resonance_checks


class Theory(ShowsAsTable):
    """The loop expansion of a network's spike train cumulants.

    Creating it solves the mean field; everything else is computed once, on demand. `loops=L` always
    means the sum of all terms up to L loops. Results are new arrays in the network's time unit.
    Any network will do: with delays, pathways or sampled filters.
    The first result outside the trusted range (see `diagnostics`) gives an `ExpansionWarning`.

    Parameters
    ----------
    network
        The network.
    initial_rates
        Where the rate dynamics start, to choose among several fixed points. By default, at rest.

    Attributes
    ----------
    point
        The mean field, a `WorkingPoint`.

    Raises
    ------
    UnstableNetworkError
        If the rate dynamics reach no stable fixed point.
    MemoryError
        At once, if the network is too large for this machine.

    Examples
    --------
    >>> import lnp_helpers as lnp
    >>> neuron = lnp.Network([[0.25]], 0.75, lnp.ExponentialKernel(8.0), lnp.RectifiedPower(2))
    >>> lnp.Theory(neuron).rates(loops=1)
    array([1.015625])
    """

    def __init__(self, network: Network, initial_rates: ArrayLike | None = None) -> None:
        self.point = working_point(network, initial_rates)
        self.network = network
        self._terms = LoopTerms(self.point)
        watch = Watch(network, "The loop expansion", ["PairTheory", "SelfConsistentTheory"])
        self._orders = [UpToLoops(self._terms, loops, watch) for loops in range(3)]

    def _up_to(self, loops: int, most: int = 1) -> UpToLoops:
        return self._orders[integer("loops", loops, maximum=most)]

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W (the paper's Eq. 55), complex, shape (n,)."""
        return self.point.eigenvalues.copy()

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input at tree level, shape (n,)."""
        return self.point.response.input_variances.copy()

    def rates(self, loops: int = 1) -> Array:
        """Spikes per unit time at tree level (Eq. 98), one loop (Eq. 150) or two, shape (n,)."""
        return self._up_to(loops, 2).rates()

    def covariance(self, loops: int = 1) -> Array:
        """∫ C(t) dt with the delta peak (Eqs. 106, 127, 128), per unit time, shape (n, n)."""
        return self._up_to(loops).covariance()

    def spectrum(
        self, omega: ArrayLike, loops: int = 1, *, groups: Iterable[Any] | None = None
    ) -> Array:
        return self._up_to(loops).spectrum(omega, groups=groups)

    def covariance_function(
        self, lags: ArrayLike, loops: int = 1, *, groups: Iterable[Any] | None = None
    ) -> Array:
        return self._up_to(loops).covariance_function(lags, groups=groups)

    def count_covariance(
        self, bin_width: float, loops: int = 1, *, groups: Iterable[Any] | None = None
    ) -> Array:
        return self._up_to(loops).count_covariance(bin_width, groups=groups)

    def stdp_drift(self, window: Window, loops: int = 1, *, max_lag: float | None = None) -> Array:
        return self._up_to(loops).stdp_drift(window, max_lag=max_lag)

    spectrum.__doc__ = Prediction.spectrum.__doc__
    covariance_function.__doc__ = Prediction.covariance_function.__doc__
    count_covariance.__doc__ = Prediction.count_covariance.__doc__
    stdp_drift.__doc__ = Prediction.stdp_drift.__doc__

    def susceptibility(self, omega: ArrayLike) -> Array:
        """δrᵢ / δbⱼ = Δ(ω) φ' at tree level: complex, `omega`'s shape + (n, n).

        A small input δbⱼ exp(iωt) moves the rate of neuron i by that times this. For sampled
        filters, input and rate are those of each step.
        """
        omegas, n = real_array("omega", omega), self.network.n
        require_memory(f"The susceptibility at {omegas.size:,} points", 64 * omegas.size * n**2)
        self._orders[0]._vouch(pairs=False, timing=bool(omegas.any()))
        return self.point.response.propagator(omegas) * self.point.slopes.astype(complex)

    def covariance_terms(self, omega: float = 0.0, printed: bool = False) -> dict[int, Array]:
        """The one-loop terms {1: M1, …, 15: M15} (Eqs. 112 to 126), each (n, n), real at ω = 0.

        With `printed=True` they are as the paper prints them, seven of them wrong. For sampled
        filters they are the terms of the steps' spectrum, before spikes spread within their step.
        """
        if not isinstance(printed, bool | np.bool_):
            raise TypeError(f"printed must be True or False, got {printed!r}")
        omega, response = finite("omega", omega), self.point.response
        self._orders[1]._vouch(timing=omega != 0)
        if printed:
            return printed_terms(response, self._terms.vertices, omega)
        return one_loop.terms(self._terms.vertices, response.edge(omega), response.loops(omega))

    def cumulant(self, order: int, loops: int = 0, *, max_minutes: float = 5.0) -> Array:
        """Any cumulant, integrated over its lags, from the generated diagrams: (n,) * order.

        The cost rises steeply with `order` and `loops`. What would not fit in memory, or take more
        than about `max_minutes`, is refused with its cost. For large networks there are `rates`,
        `covariance` and `third_cumulant`. Loops beyond those need undelayed kernels.
        """
        order, loops = integer("order", order, minimum=1), integer("loops", loops)
        if loops and order + loops <= 3 and not has_state_space(self.network):
            return self.rates(loops) if order == 1 else self.covariance(loops)
        # The dearest term goes first, so that a refusal comes at once.
        total = evaluate_cumulant(self.point, order, loops, max_minutes=max_minutes)
        for k in range(loops):
            total = total + evaluate_cumulant(self.point, order, k, max_minutes=max_minutes)
        self._orders[min(loops, 2)]._vouch(pairs=order > 1, timing=False)
        return total

    def third_cumulant(
        self, *, triples: ArrayLike | None = None, groups: Sequence[ArrayLike] | None = None
    ) -> Array:
        """Tree-level third cumulants, integrated over lags, without the n³ array of `cumulant`.

        Give either `triples`, k rows of three neurons, for the shape (k,); or `groups`, k lists of
        neurons whose spike trains are summed, for all cumulants of the sums, shape (k, k, k).
        """
        if (triples is None) == (groups is None):
            raise ValueError("give either triples or groups")
        if (sums := group_sums(self.network, groups)) is None:
            sums, rows = np.eye(self.network.n), self.network.indices(triples, "triples")
            if rows.ndim != 2 or rows.shape[1] != 3:
                raise ValueError(f"triples must be rows of three neurons, got shape {rows.shape}")
        else:
            require_memory(f"The third cumulants of {len(sums)} groups", 40 * len(sums) ** 3)
            rows = np.moveaxis(np.indices((len(sums),) * 3), 0, -1)
        self._orders[0]._vouch(timing=False)
        return third_cumulants(self.point, sums, rows.reshape(-1, 3)).reshape(rows.shape[:-1])

    def diagnostics(self, loops: int = 1) -> Diagnostics:
        """How far the network is from each way in which the expansion up to `loops` fails."""
        return self._up_to(loops, 2).diagnostics()

    def summary(self) -> Table:
        """Mean rate and mean covariances at tree level and one loop."""
        return summary_table("Theory", {"tree level": self._orders[0], "one loop": self._orders[1]})
