"""What every theory predicts, given its rates, its spectrum and its covariance function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, integer, positive, real_array, require_memory
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory.diagnostics.checks import Checks, Result
from lnp_helpers.theory.diagnostics.report import Diagnostics
from lnp_helpers.theory.extensions.plasticity import Window, pair_drift
from lnp_helpers.theory.extensions.susceptibility import susceptibility
from lnp_helpers.theory.numerics.interface import LagFunction, gathered
from lnp_helpers.theory.one_loop import LoopTerms

Groups = Iterable[Any] | None
"""Lists of neurons, by index or label, whose spike trains are summed."""


class Prediction(ShowsAsTable, ABC):
    """The stationary statistics of a network. Results are new arrays in its unit of time.

    `groups` are k lists of neurons, by index or label, whose spike trains are summed. The result
    then has k in place of n. Only `Theory` offers a choice of `loops`.
    """

    reason = ""
    """Why `predict` chose this theory, or empty if it did not."""

    _columns: Mapping[str, int] = {"predicted": 1}
    """The headings of the `_headlines`, with the loops of each."""

    def __init__(self, network: Network, checks: Checks) -> None:
        self.network, self._checks = network, checks

    @abstractmethod
    def _rates(self, loops: int) -> Array: ...

    @abstractmethod
    def _spectra(self, omegas: Array, loops: int) -> Iterator[Array]:
        """The spectrum without the Dirac delta's part, for a few of the `omegas` at a time."""

    @abstractmethod
    def _lag_function(self, loops: int) -> LagFunction:
        """The covariance function without the Dirac delta."""

    def _covariance(self, loops: int) -> Array:
        return next(self._spectra(np.zeros(1), loops))[0].real + np.diag(self._rates(loops))

    def _checked_loops(self, loops: int, most: int = 1) -> int:
        """`loops`, if this theory offers it for a result that is known up to `most` loops."""
        if integer("loops", loops) != 1:
            raise ValueError(
                f"{type(self).__name__} offers no choice of loops, so leave that argument out; "
                f"Theory gives the sum of all terms up to loops={loops}"
            )
        return 1

    def _judge_groups(self, matrices: Array, compute: Callable[[int], Array]) -> None:
        """Check a result for groups, which `compute` gives for any number of loops."""

    def diagnostics(self, loops: int = 1) -> Diagnostics:
        """How far the network is from each way in which this theory fails."""
        return self._checks.diagnose(Result.IN_TIME, self._checked_loops(loops, 2), in_full=True)

    def rates(self, loops: int = 1, *, groups: Groups = None) -> Array:
        """Mean rates, in spikes per unit time, shape (n,). That of a group is the sum.

        `Theory` has them at tree level (Eq. 98), with one loop (Eq. 150) and with two.
        """
        loops, sums = self._checked_loops(loops, 2), group_sums(self.network, groups)
        self._checks.guard("rates", Result.RATES, loops)
        return self._summed_rates(loops, sums)

    def covariance(self, loops: int = 1, *, groups: Groups = None) -> Array:
        """∫ C(t) dt with the Dirac delta (Eqs. 106, 127, 128), per unit time: real, (n, n)."""
        return self._of_counts("covariances", None, loops, group_sums(self.network, groups))

    def spectrum(self, omega: ArrayLike, loops: int = 1, *, groups: Groups = None) -> Array:
        """Ĉ(ω) = ∫ C(t) exp(−iωt) dt, in spikes per unit time: complex, `omega`'s shape + (n, n).

        `omega` is in radians per unit time.
        """
        omegas, sums = real_array("omega", omega), group_sums(self.network, groups)
        loops, size = self._checked_loops(loops), self.network.n if sums is None else len(sums)
        _require_matrices("The spectrum", omegas.size, size)

        def spectra(loops: int) -> Array:
            delta = np.diag(self._rates(loops))
            parts = self._spectra(omegas.ravel(), loops) if omegas.size else ()
            found = gathered((_summed(part + delta, sums) for part in parts), omegas.size)
            return found.astype(complex, copy=False).reshape(*omegas.shape, size, size)

        self._checks.guard("spectrum", Result.IN_TIME, loops)
        return self._powers(spectra, loops, sums)

    def covariance_function(
        self, lags: ArrayLike, loops: int = 1, *, groups: Groups = None
    ) -> Array:
        """Cᵢⱼ(t) = Cov[zᵢ(s + t), zⱼ(s)] without the Dirac delta, in rate²: `lags`' shape + (n, n).

        A synapse from j to i shows in Cᵢⱼ at positive lags. Where C jumps, as it does for the
        exponential kernel, the value is the mean of the two sides.
        """
        times, sums = real_array("lags", lags), group_sums(self.network, groups)
        loops = self._checked_loops(loops)
        _require_matrices("The covariance function", times.size, self.network.n)
        self._checks.guard("covariance function", Result.IN_TIME, loops)
        rates = self._summed_rates(loops, None)
        values = self._lag_function(loops).at(times.ravel())
        self._checks.guard_pair_density(values, rates)
        if sums is not None:  # a correlogram changes sign, so its area is judged in its place
            self._powers(partial(self._counts, None, sums), loops, sums)
        values = _summed(values, sums)
        return values.reshape(times.shape + values.shape[1:])

    def count_covariance(
        self, bin_width: ArrayLike, loops: int = 1, *, groups: Groups = None
    ) -> Array:
        """Cov[Nᵢ, Nⱼ] / bin_width of the spike counts in one bin (Eq. 147 before its limit).

        The shape is (n, n) for one width, and (widths, n, n) for a list. With sampled filters the
        first bin starts with a step, as in `simulate`, so a bin of whole steps has their counts.
        """
        widths, sums = bin_widths(bin_width), group_sums(self.network, groups)
        return self._of_counts("count covariances", widths, loops, sums)

    def fano_factors(
        self, bin_width: ArrayLike | None = None, groups: Groups = None, *, loops: int = 1
    ) -> Array:
        """The variance of each spike count over its mean: shape (n,), or (widths, n) for a list.

        A `bin_width` of None is the limit of long windows. A silent neuron gets 1, with a warning.
        """
        sums = group_sums(self.network, groups)
        covariances = self._of_counts("Fano factors", bin_width, loops, sums)
        variances, rates = np.einsum("...ii->...i", covariances), self._summed_rates(loops, sums)
        return self._over_rates(variances, rates, sums is not None)

    def correlations(
        self, bin_width: ArrayLike | None = None, groups: Groups = None, *, loops: int = 1
    ) -> Array:
        """Pearson's correlation coefficients of the spike counts: (n, n), or (widths, n, n).

        A `bin_width` of None is the limit of long windows. A silent neuron gets 0 with every other
        and 1 with itself, with a warning.
        """
        sums = group_sums(self.network, groups)
        covariances = self._of_counts("correlations", bin_width, loops, sums)
        variances = np.einsum("...ii->...i", covariances)
        silent = (variances <= 0) | (self._summed_rates(loops, sums) <= 0)
        self._checks.guard_silent(silent, sums is not None, "its correlations are given as 0")
        return pearson(covariances, silent)

    def stdp_drift(self, window: Window, loops: int = 1, *, max_lag: float | None = None) -> Array:
        """The mean weight change per unit time, ∫ window(t) [rᵢ rⱼ + Cᵢⱼ(t)] dt, as [post, pre].

        `window` is any function of the lag t_post − t_pre, such as an `ExponentialWindow`; it
        counts as zero beyond `max_lag`. Every pair of distinct spikes contributes, and every pair
        of neurons gets a drift, connected or not. The quadrature is adaptive, and can miss an
        isolated feature of the window that is narrower than a tenth of its lag.
        """
        if not callable(window):
            raise TypeError(f"window must be a function of the lag, got {window!r}")
        end = np.inf if max_lag is None else positive("max_lag", max_lag)
        loops = self._checked_loops(loops)
        self._checks.guard("covariances behind the drift", Result.IN_TIME, loops)
        rates, lags = self._summed_rates(loops, None), self._lag_function(loops)
        return pair_drift(rates, lags, window, end, self.network.time_scales)

    def summary(self) -> Table:
        """The headline numbers and the verdict. After `predict`, the reason for this theory."""
        title = f"{type(self).__name__}, n = {self.network.n}"
        if not self._checks.diagnose(Result.IN_TIME).trusted:
            title += ", outside the trusted range"
            if self._checks.strict:  # the numbers could be those that its methods refuse
                return Table([self.reason], [], title)
        return Table(*self._headlines(), self.reason or title)

    def _headlines(self) -> tuple[list[str], list[Any]]:
        """The header and the rows of the `summary`: mean rate and mean covariances."""
        n, orders = self.network.n, self._columns.values()
        matrices = [self._covariance(loops) for loops in orders]
        rows = [
            ("mean rate", *(self._rates(loops).mean() for loops in orders)),
            ("mean auto-covariance", *(c.trace() / n for c in matrices)),
        ]
        if n > 1:
            cross = ((c.sum() - c.trace()) / (n * n - n) for c in matrices)
            rows.append(("mean cross-covariance", *cross))
        return ["per unit time", *self._columns], rows

    def _summed_rates(self, loops: int, sums: Array | None) -> Array:
        self._checks.require_positive("rate", rates := self._rates(loops))
        return rates.copy() if sums is None else sums @ rates

    def _over_rates(self, variances: Array, rates: Array, grouped: bool) -> Array:
        self._checks.guard_silent(rates <= 0, grouped, "its Fano factor is given as 1")
        return np.divide(variances, rates, out=np.ones_like(variances), where=rates > 0)

    def _of_counts(
        self, what: str, bin_width: ArrayLike | None, loops: int, sums: Array | None
    ) -> Array:
        """The `_counts`, with all checks of the result called `what`."""
        loops = self._checked_loops(loops)
        widths = None if bin_width is None else bin_widths(bin_width)
        if widths is not None:
            _require_matrices("The count covariance", widths.size, self.network.n)
        self._checks.guard(what, Result.COVARIANCE if widths is None else Result.IN_TIME, loops)
        return self._powers(partial(self._counts, widths, sums), loops, sums)

    def _counts(self, widths: Array | None, sums: Array | None, loops: int) -> Array:
        """The covariances of the counts per unit time, in bins or else in long windows."""
        if widths is None:
            return _summed(self._covariance(loops), sums)
        lags, delta = self._lag_function(loops), np.diag(self._rates(loops))
        found = [lags.in_bins(width) + delta for width in widths.flat]
        return _summed(np.reshape(found, widths.shape + delta.shape), sums)

    def _powers(self, compute: Callable[[int], Array], loops: int, sums: Array | None) -> Array:
        """Compute covariances or spectra, and check what only their values can show."""
        self._checks.require_positive("rate", self._rates(loops))
        matrices = compute(loops)
        if sums is not None and loops:
            self._judge_groups(matrices, compute)
        self._checks.require_power(matrices)
        return matrices


class LoopExpansion(Prediction):
    """The sum of the `terms` of an expansion about a working point."""

    def __init__(self, terms: LoopTerms, checks: Checks) -> None:
        super().__init__(terms.point.network, checks)
        self.point, self._terms = terms.point, terms

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input, without loops, shape (n,)."""
        return self.point.response.input_variances.copy()

    def susceptibility(self, omega: ArrayLike, loops: int = 1) -> Array:
        """δrᵢ / δbⱼ, which is Δ(ω) φ' at tree level: complex, `omega`'s shape + (n, n).

        A small input δbⱼ exp(iωt) moves the rate of neuron i by that times this. For sampled
        filters, input and rate are those of each step.
        """
        omegas, loops = real_array("omega", omega), self._checked_loops(loops)
        result = Result.TIMING if omegas.any() else Result.RATES
        self._checks.guard("rates behind the susceptibility", result, loops)
        last = self._terms.spectrum(loops)
        return susceptibility(last.response, last.vertices, omegas)

    def _rates(self, loops: int) -> Array:
        return np.sum([self._terms.rates(k) for k in range(loops + 1)], axis=0)

    def _spectra(self, omegas: Array, loops: int) -> Iterator[Array]:
        """The terms are linear in their rates, so that one pass gives their sum."""
        return self._terms.up_to(loops).spectra(omegas)

    def _covariance(self, loops: int) -> Array:
        return np.sum([self._terms.spectrum(k).covariance for k in range(loops + 1)], axis=0)

    def _lag_function(self, loops: int) -> LagFunction:
        return self._terms.up_to(loops).lag_function

    def _judge_groups(self, matrices: Array, compute: Callable[[int], Array]) -> None:
        self._checks.guard_groups(matrices, compute(0))


def group_sums(network: Network, groups: Groups) -> Array | None:
    """How often each group, a row, names each neuron."""
    if groups is None:
        return None
    if not isinstance(groups, Iterable):
        raise TypeError(
            f"groups must be a list of lists of neurons, got {groups!r}. "
            "A number of loops is given by name, as in loops=1"
        )
    listed = groups.values() if isinstance(groups, Mapping) else groups
    members = [network.indices(group, "groups") for group in listed]
    if not members or any(group.ndim != 1 for group in members):
        raise ValueError("groups must be a list of lists of neurons")
    return np.array([np.bincount(group, minlength=network.n) for group in members])


def bin_widths(bin_width: ArrayLike) -> Array:
    """One positive width, or a list of them."""
    if np.ndim(bin_width) == 0:
        return np.array(positive("bin_width", bin_width))
    widths = real_array("bin_width", bin_width)
    if widths.ndim != 1 or not widths.size or widths.min() <= 0:
        raise ValueError(f"bin_width must be a positive number or a list of them, got {widths}")
    return widths


def pearson(covariances: Array, silent: Array) -> Array:
    """The correlation coefficients. A `silent` count has 0 with every other, and 1 with itself."""
    deviations = np.sqrt(np.where(silent, np.inf, np.einsum("...ii->...i", covariances)))
    coefficients = covariances / deviations[..., None] / deviations[..., None, :]
    np.einsum("...ii->...i", coefficients)[...] = 1
    return np.clip(coefficients, -1, 1)  # only rounding can exceed them here


def _summed(matrices: Array, sums: Array | None) -> Array:
    return matrices if sums is None else sums @ matrices @ sums.T


def _require_matrices(what: str, count: int, size: int) -> None:
    # They are complex, or real with a term to add.
    require_memory(f"{what} of {size:,} neurons at {count:,} points", 16 * count * size**2)
