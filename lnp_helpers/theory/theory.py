"""`Theory`: the loop expansion of one network, behind one object."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, finite, integer, positive
from lnp_helpers.theory import one_loop
from lnp_helpers.theory.diagnostics.checks import Result
from lnp_helpers.theory.diagnostics.expansion import ExpansionChecks
from lnp_helpers.theory.diagrams import evaluate_cumulant
from lnp_helpers.theory.extensions.cumulants import MAX_MINUTES, Cumulants, naming_cheaper_ways
from lnp_helpers.theory.extensions.two_loops import TwoLoopTerms
from lnp_helpers.theory.mean_field import working_point
from lnp_helpers.theory.misprints import printed_terms
from lnp_helpers.theory.prediction import Groups, LoopExpansion, group_sums


class Theory(LoopExpansion):
    """The loop expansion of a network's spike train cumulants.

    Creating it solves the mean field; everything else is computed once, on demand. `loops=L` always
    means the sum of all terms up to L loops. Results are new arrays in the network's time unit.
    Any network will do: with delays, pathways or sampled filters. `groups` are k lists of neurons,
    by index or label, whose spike trains are summed; a result then has k in place of n.
    Each result outside the trusted range (see `diagnostics`) gives an `ExpansionWarning`, and an
    impossible one raises a `PredictionError`.

    Parameters
    ----------
    network
        The network.
    initial_rates
        Where the rate dynamics start, to choose among several fixed points. By default they start
        at rest, and a second stable fixed point makes the theory untrusted.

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

    _columns: Mapping[str, int] = {"tree level": 0, "one loop": 1}

    def __init__(self, network: Network, initial_rates: ArrayLike | None = None) -> None:
        terms = TwoLoopTerms(working_point(network, initial_rates))
        super().__init__(terms, ExpansionChecks(terms, initial_rates is not None))

    def _checked_loops(self, loops: int, most: int = 1) -> int:
        return integer("loops", loops, maximum=most)

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W (the paper's Eq. 55), complex, shape (n,)."""
        return self.point.eigenvalues.copy()

    def covariance_terms(self, omega: float = 0.0, printed: bool = False) -> dict[int, Array]:
        """The one-loop terms {1: M1, …, 15: M15} (Eqs. 112 to 126), each (n, n), real at ω = 0.

        With `printed=True` they are as the paper prints them, seven of them wrong. For sampled
        filters they are the terms of the steps' spectrum, before spikes spread within their step.
        """
        if not isinstance(printed, bool | np.bool_):
            raise TypeError(f"printed must be True or False, got {printed!r}")
        omega, response = finite("omega", omega), self.point.response
        self._checks.guard("covariances", Result.IN_TIME if omega else Result.COVARIANCE, 1)
        if printed:
            return printed_terms(response, self._terms.vertices, omega)
        return one_loop.terms(self._terms.vertices, response.edge(omega), response.loops(omega))

    def cumulant(
        self, order: int, loops: int = 1, groups: Groups = None, *, max_minutes: float = MAX_MINUTES
    ) -> Array:
        """Any cumulant of the counts in a long window, per unit time: shape (n,) * order.

        With one loop, and at tree level for `groups`, it comes from the generating function: for
        any network, and in O(n³) for a few groups. Otherwise it sums the generated diagrams, whose
        cost rises steeply; two loops then need undelayed kernels. What would not fit in memory, or
        take more than about `max_minutes`, is refused with its cost.
        """
        order, loops = integer("order", order, minimum=1), integer("loops", loops)
        minutes = positive("max_minutes", max_minutes)
        if order == 1 and loops <= 2:
            return self.rates(loops, groups=groups)
        if order == 2 and loops <= 1 and groups is None:
            return self.covariance(loops)
        sums = group_sums(self.network, groups)
        cumulants = Cumulants(self.point, self._checks, sums, minutes)
        with naming_cheaper_ways(loops):
            if loops == 1 or (loops == 0 and sums is not None):
                total = cumulants.tensor(order, loops)
            else:
                total = self._by_diagrams(order, loops, sums, minutes)
                cumulants.guard(order, loops)
        self._checks.guard("covariances behind the cumulant", Result.COVARIANCE, min(loops, 2))
        if order == 2:
            self._checks.require_power(total)
        return total

    def third_cumulant(
        self,
        *,
        triples: ArrayLike | None = None,
        groups: Groups = None,
        loops: int = 1,
        max_minutes: float = MAX_MINUTES,
    ) -> Array:
        """Third cumulants at tree level or one loop, without the n³ array of `cumulant`.

        Give either `triples`, k rows of three neurons, for the shape (k,); or `groups`, k lists of
        neurons whose spike trains are summed, for all cumulants of the sums, shape (k, k, k).
        The loop costs O(n³) for each neuron or group, and `max_minutes` limits it as in `cumulant`.
        """
        if (triples is None) == (groups is None):
            raise ValueError("give either triples or groups")
        loops = self._checked_loops(loops)
        if groups is not None:
            return self.cumulant(3, loops, groups, max_minutes=max_minutes)
        rows = self.network.indices(triples, "triples")
        if rows.ndim != 2 or rows.shape[1] != 3:
            raise ValueError(f"triples must be rows of three neurons, got shape {rows.shape}")
        cumulants = Cumulants(self.point, self._checks, None, max_minutes)
        self._checks.guard("covariances behind the cumulant", Result.COVARIANCE, loops)
        with naming_cheaper_ways(loops):
            return cumulants.of_rows(rows, loops)

    def _by_diagrams(self, order: int, loops: int, sums: Array | None, minutes: float) -> Array:
        """The most expensive term goes first, so that a refusal comes at once."""
        term = partial(evaluate_cumulant, self.point, order, max_minutes=minutes)
        total = sum(map(term, range(loops)), term(loops))
        for matrix in [] if sums is None else [sums] * order:
            total = np.tensordot(total, matrix, (0, 1))
        return total
