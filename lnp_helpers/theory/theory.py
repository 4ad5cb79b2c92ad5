"""`Theory`: the loop expansion of one network, behind one object."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, finite, integer, positive, real_array
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory import one_loop
from lnp_helpers.theory.diagnostics.checks import Result
from lnp_helpers.theory.diagnostics.expansion import ExpansionChecks
from lnp_helpers.theory.diagnostics.report import Diagnostics
from lnp_helpers.theory.diagrams import evaluate_cumulant
from lnp_helpers.theory.extensions.cumulants import Cumulants
from lnp_helpers.theory.extensions.plasticity import Window
from lnp_helpers.theory.extensions.susceptibility import susceptibility
from lnp_helpers.theory.extensions.two_loops import two_loop_rate_term
from lnp_helpers.theory.mean_field import working_point
from lnp_helpers.theory.misprints import printed_terms
from lnp_helpers.theory.numerics.filters import has_state_space
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.one_loop import SpectrumTerm
from lnp_helpers.theory.prediction import Groups, Prediction, group_sums, summary_table


class _UpToLoops(Prediction):
    """The sum of a theory's terms up to a number of loops."""

    def __init__(self, theory: "Theory", loops: int) -> None:
        super().__init__(theory.network, theory._checks)
        self._theory, self._loops = theory, range(loops + 1)
        if loops:
            self._tree_level = _UpToLoops(theory, 0)
        else:
            self._of_covariance = Result.RATES | Result.TREE_COVARIANCE
        if loops == 2:
            self._of_rates = Result.RATES | Result.TWO_LOOP_RATES

    @property
    def _rates(self) -> Array:
        return np.sum([self._theory._rate_term(k) for k in self._loops], axis=0)

    def _spectra(self, omegas: Array) -> Iterator[Array]:
        # The terms are linear in their rates, so that one pass gives their sum.
        last = self._theory._term(self._loops[-1])
        return SpectrumTerm(last.response, self._rates, last.vertices).spectra(omegas)

    def _covariance(self) -> Array:
        return np.sum([self._theory._term(k).covariance for k in self._loops], axis=0)

    def _lag_functions(self) -> list[LagFunction]:
        return [self._theory._term(k).lag_function for k in self._loops]


class Theory(ShowsAsTable):
    """The loop expansion of a network's spike train cumulants.

    Creating it solves the mean field; everything else is computed once, on demand. `loops=L` always
    means the sum of all terms up to L loops. Results are new arrays in the network's time unit.
    Any network will do: with delays, pathways or sampled filters. `groups` are k lists of neurons,
    by index or label, whose spike trains are summed; a result then has k in place of n.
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
        self._tree = SpectrumTerm(self.point.response, self.point.rates)
        self._checks = ExpansionChecks(
            self.point, self._vertices, self._rate_term, self._variance_term
        )

    @cached_property
    def _one_loop(self) -> SpectrumTerm:
        v = one_loop.vertices(self.point, self.point.response.input_variances)
        return SpectrumTerm(self.point.response, v.rate_shift, v)

    @cached_property
    def _two_loop_rates(self) -> Array:
        return two_loop_rate_term(self.point.response, self._vertices(), self.point.derivative(4))

    def _vertices(self) -> one_loop.Vertices:
        assert self._one_loop.vertices is not None
        return self._one_loop.vertices

    def _term(self, loops: int) -> SpectrumTerm:
        return self._one_loop if loops else self._tree

    def _rate_term(self, loops: int) -> Array:
        return self._two_loop_rates if loops == 2 else self._term(loops).rates

    def _variance_term(self, loops: int) -> Array:
        return self._term(loops).covariance.diagonal()

    def _up_to(self, loops: int, most: int = 1) -> Prediction:
        return _UpToLoops(self, integer("loops", loops, maximum=most))

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W (the paper's Eq. 55), complex, shape (n,)."""
        return self.point.eigenvalues.copy()

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input at tree level, shape (n,)."""
        return self.point.response.input_variances.copy()

    def rates(self, loops: int = 1, *, groups: Groups = None) -> Array:
        """Spikes per unit time at tree level (Eq. 98), one loop (Eq. 150) or two, shape (n,)."""
        return self._up_to(loops, 2).rates(groups=groups)

    def covariance(self, loops: int = 1, *, groups: Groups = None) -> Array:
        """∫ C(t) dt with the Dirac delta (Eqs. 106, 127, 128), per unit time, shape (n, n)."""
        return self._up_to(loops).covariance(groups=groups)

    def spectrum(self, omega: ArrayLike, loops: int = 1, *, groups: Groups = None) -> Array:
        return self._up_to(loops).spectrum(omega, groups=groups)

    def covariance_function(
        self, lags: ArrayLike, loops: int = 1, *, groups: Groups = None
    ) -> Array:
        return self._up_to(loops).covariance_function(lags, groups=groups)

    def count_covariance(
        self, bin_width: ArrayLike, loops: int = 1, *, groups: Groups = None
    ) -> Array:
        return self._up_to(loops).count_covariance(bin_width, groups=groups)

    def fano_factors(
        self, bin_width: ArrayLike | None = None, groups: Groups = None, *, loops: int = 1
    ) -> Array:
        return self._up_to(loops).fano_factors(bin_width, groups)

    def correlations(
        self, bin_width: ArrayLike | None = None, groups: Groups = None, *, loops: int = 1
    ) -> Array:
        return self._up_to(loops).correlations(bin_width, groups)

    def stdp_drift(self, window: Window, loops: int = 1, *, max_lag: float | None = None) -> Array:
        return self._up_to(loops).stdp_drift(window, max_lag=max_lag)

    spectrum.__doc__ = Prediction.spectrum.__doc__
    covariance_function.__doc__ = Prediction.covariance_function.__doc__
    count_covariance.__doc__ = Prediction.count_covariance.__doc__
    fano_factors.__doc__ = Prediction.fano_factors.__doc__
    correlations.__doc__ = Prediction.correlations.__doc__
    stdp_drift.__doc__ = Prediction.stdp_drift.__doc__

    def susceptibility(self, omega: ArrayLike, loops: int = 0) -> Array:
        """δrᵢ / δbⱼ, which is Δ(ω) φ' at tree level: complex, `omega`'s shape + (n, n).

        A small input δbⱼ exp(iωt) moves the rate of neuron i by that times this. For sampled
        filters, input and rate are those of each step.
        """
        omegas, loops = real_array("omega", omega), integer("loops", loops, maximum=1)
        self._checks.guard(Result.RATES | Result.TIMING if omegas.any() else Result.RATES)
        return susceptibility(self.point.response, self._term(loops).vertices, omegas)

    def covariance_terms(self, omega: float = 0.0, printed: bool = False) -> dict[int, Array]:
        """The one-loop terms {1: M1, …, 15: M15} (Eqs. 112 to 126), each (n, n), real at ω = 0.

        With `printed=True` they are as the paper prints them, seven of them wrong. For sampled
        filters they are the terms of the steps' spectrum, before spikes spread within their step.
        """
        if not isinstance(printed, bool | np.bool_):
            raise TypeError(f"printed must be True or False, got {printed!r}")
        omega, response = finite("omega", omega), self.point.response
        results = Result.RATES | Result.COVARIANCE
        self._checks.guard(results | Result.TIMING if omega else results)
        if printed:
            return printed_terms(response, self._vertices(), omega)
        return one_loop.terms(self._vertices(), response.edge(omega), response.loops(omega))

    def cumulant(
        self, order: int, loops: int = 0, groups: Groups = None, *, max_minutes: float = 5.0
    ) -> Array:
        """Any cumulant of the counts in a long window, per unit time: shape (n,) * order.

        With `groups` and up to one loop it comes from the generating function, in O(n³) and for
        any network. Otherwise it sums the generated diagrams, whose cost rises steeply; two loops
        then need undelayed kernels. What would not fit in memory, or take more than about
        `max_minutes`, is refused with its cost. It warns if the one-loop term is large.
        """
        order, loops = integer("order", order, minimum=1), integer("loops", loops)
        sums, minutes = group_sums(self.network, groups), positive("max_minutes", max_minutes)
        cumulants = Cumulants(self.point, self._checks, sums, minutes)
        nearest = self._up_to(min(loops, 2), 2)
        by_diagrams = sums is None and (not loops or has_state_space(self.network))
        if loops < 2 and not by_diagrams and (sums is not None or order > 2):
            total = cumulants.tensor(order, loops)
        else:
            if order + loops <= 3 and not by_diagrams:
                total = self.rates(loops) if order == 1 else self.covariance(loops)
            else:  # the most expensive term goes first, so that a refusal comes at once
                term = partial(evaluate_cumulant, self.point, order, max_minutes=minutes)
                total = sum(map(term, range(loops)), term(loops))
            for matrix in [] if sums is None else [sums] * order:
                total = np.tensordot(total, matrix, (0, 1))
            cumulants.guard(order, loops)
        self._checks.guard(nearest._of_rates | (nearest._of_covariance if order > 1 else Result(0)))
        return total

    def third_cumulant(
        self, *, triples: ArrayLike | None = None, groups: Groups = None, loops: int = 0
    ) -> Array:
        """Third cumulants at tree level or one loop, without the n³ array of `cumulant`.

        Give either `triples`, k rows of three neurons, for the shape (k,); or `groups`, k lists of
        neurons whose spike trains are summed, for all cumulants of the sums, shape (k, k, k).
        """
        if (triples is None) == (groups is None):
            raise ValueError("give either triples or groups")
        prediction = self._up_to(loops)
        if groups is not None:
            return self.cumulant(3, loops, groups)
        rows = self.network.indices(triples, "triples")
        if rows.ndim != 2 or rows.shape[1] != 3:
            raise ValueError(f"triples must be rows of three neurons, got shape {rows.shape}")
        self._checks.guard(prediction._of_covariance)
        return Cumulants(self.point, self._checks).of_rows(rows, loops)

    def diagnostics(self, loops: int = 1) -> Diagnostics:
        """How far the network is from each way in which the expansion up to `loops` fails."""
        return self._up_to(loops, 2).diagnostics()

    def summary(self) -> Table:
        """Mean rate and mean covariances at tree level and one loop."""
        return summary_table("Theory", {"tree level": self._up_to(0), "one loop": self._up_to(1)})
