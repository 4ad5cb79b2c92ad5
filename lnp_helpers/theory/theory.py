"""`Theory`: the loop expansion of one network, behind one object."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, finite, integer, positive
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory import one_loop
from lnp_helpers.theory.diagnostics.checks import Result
from lnp_helpers.theory.diagnostics.expansion import ExpansionChecks
from lnp_helpers.theory.diagnostics.report import Diagnostics
from lnp_helpers.theory.diagrams import evaluate_cumulant
from lnp_helpers.theory.extensions.cumulants import Cumulants
from lnp_helpers.theory.extensions.plasticity import Window
from lnp_helpers.theory.extensions.two_loops import TwoLoopTerms
from lnp_helpers.theory.mean_field import working_point
from lnp_helpers.theory.misprints import printed_terms
from lnp_helpers.theory.numerics.filters import has_state_space
from lnp_helpers.theory.prediction import Groups, Prediction, UpToLoops, group_sums, summary_table


class Theory(ShowsAsTable):
    """The loop expansion of a network's spike train cumulants.

    Creating it solves the mean field; everything else is computed once, on demand. `loops=L` always
    means the sum of all terms up to L loops. Results are new arrays in the network's time unit.
    Any network will do: with delays, pathways or sampled filters. `groups` are k lists of neurons,
    by index or label, whose spike trains are summed; a result then has k in place of n.
    The first result outside the trusted range (see `diagnostics`) gives an `ExpansionWarning`.
    So does each result for groups, and each cumulant, whose own loop is large.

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
        self._terms = TwoLoopTerms(self.point)
        self._checks = ExpansionChecks(self._terms)

    def _up_to(self, loops: int, most: int = 1) -> UpToLoops:
        return UpToLoops(self._terms, integer("loops", loops, maximum=most), self._checks)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W (the paper's Eq. 55), complex, shape (n,)."""
        return self.point.eigenvalues.copy()

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input at tree level, shape (n,)."""
        return self._up_to(0).input_variances()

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

    def susceptibility(self, omega: ArrayLike, loops: int = 0) -> Array:
        return self._up_to(loops).susceptibility(omega)

    susceptibility.__doc__ = UpToLoops.susceptibility.__doc__
    spectrum.__doc__ = Prediction.spectrum.__doc__
    covariance_function.__doc__ = Prediction.covariance_function.__doc__
    count_covariance.__doc__ = Prediction.count_covariance.__doc__
    fano_factors.__doc__ = Prediction.fano_factors.__doc__
    correlations.__doc__ = Prediction.correlations.__doc__
    stdp_drift.__doc__ = Prediction.stdp_drift.__doc__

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
            return printed_terms(response, self._terms.vertices, omega)
        return one_loop.terms(self._terms.vertices, response.edge(omega), response.loops(omega))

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
