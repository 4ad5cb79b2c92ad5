"""What every theory predicts, given its rates, its spectrum and its covariance function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, positive, real_array, require_memory
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory.diagnostics.checks import Checks, Result
from lnp_helpers.theory.diagnostics.report import Diagnostics
from lnp_helpers.theory.extensions.plasticity import Window, pair_drift
from lnp_helpers.theory.extensions.susceptibility import susceptibility
from lnp_helpers.theory.numerics.interface import LagFunction
from lnp_helpers.theory.one_loop import LoopTerms, SpectrumTerm

Groups = Iterable[Any] | None
"""Lists of neurons, by index or label, whose spike trains are summed."""


class Prediction(ShowsAsTable, ABC):
    """The stationary statistics of a network. Results are new arrays in its unit of time.

    Every method takes `groups`: k lists of neurons, by index or label, whose spike trains are
    summed. The result then has k in place of n.
    """

    _of_rates, _of_covariance = Result.RATES, Result.RATES | Result.COVARIANCE
    """The kinds of result that this prediction's rates and covariances are, for the checks."""

    _tree_level: "Prediction | None" = None
    """The same prediction without loops, against which those of a result for groups are judged."""

    def __init__(self, network: Network, checks: Checks) -> None:
        self.network, self._checks = network, checks

    @property
    @abstractmethod
    def _rates(self) -> Array: ...

    @abstractmethod
    def _spectra(self, omegas: Array) -> Iterator[Array]:
        """The spectrum without the Dirac delta's part, for a few of the `omegas` at a time."""

    @abstractmethod
    def _lag_functions(self) -> Sequence[LagFunction]:
        """The terms of the covariance function."""

    def _covariance(self) -> Array:
        return next(self._spectra(np.zeros(1)))[0].real + np.diag(self._rates)

    def diagnostics(self) -> Diagnostics:
        """How far the network is from each way in which this theory fails."""
        every = self._of_rates | self._of_covariance | Result.TIMING | Result.REPORT
        return self._checks.diagnose(every)

    def rates(self, *, groups: Groups = None) -> Array:
        """Mean rates, in spikes per unit time, shape (n,). That of a group is the sum."""
        sums = group_sums(self.network, groups)
        self._checks.guard(self._of_rates)
        self._checks.guard_rates(self._rates)
        return self._rates.copy() if sums is None else sums @ self._rates

    def covariance(self, *, groups: Groups = None) -> Array:
        """∫ C(t) dt, with the Dirac delta, in spikes per unit time: real, shape (n, n)."""
        sums = group_sums(self.network, groups)
        self._checks.guard(self._of_covariance)
        return self._powers(lambda theory: _summed(theory._covariance().copy(), sums), sums)

    def spectrum(self, omega: ArrayLike, *, groups: Groups = None) -> Array:
        """Ĉ(ω) = ∫ C(t) exp(−iωt) dt, in spikes per unit time: complex, `omega`'s shape + (n, n).

        `omega` is in radians per unit time.
        """
        omegas, sums = real_array("omega", omega), group_sums(self.network, groups)
        size = self.network.n if sums is None else len(sums)
        _require_matrices("The spectrum", omegas.size, size)

        def spectra(theory: Prediction) -> Array:
            found, done = np.zeros((omegas.size, size, size), complex), 0
            with progress_bar(None, "Frequencies") as update:
                for part in theory._spectra(omegas.ravel()) if omegas.size else ():
                    found[done : done + len(part)] = _summed(part + np.diag(theory._rates), sums)
                    update((done := done + len(part)) / omegas.size)
            return found.reshape(*omegas.shape, size, size)

        self._checks.guard(self._of_covariance | Result.TIMING)
        return self._powers(spectra, sums)

    def covariance_function(self, lags: ArrayLike, *, groups: Groups = None) -> Array:
        """Cᵢⱼ(t) = Cov[zᵢ(s + t), zⱼ(s)] without the Dirac delta, in rate²: `lags`' shape + (n, n).

        A synapse from j to i shows in Cᵢⱼ at positive lags. Where C jumps, as it does for the
        exponential kernel, the value is the mean of the two sides.
        """
        times, sums = real_array("lags", lags), group_sums(self.network, groups)
        _require_matrices("The covariance function", times.size, self.network.n)
        self._checks.guard(self._of_covariance | Result.TIMING)
        values = np.zeros((times.size, self.network.n, self.network.n))
        for term in self._lag_functions():
            values += term.at(times.ravel())
        self._checks.guard_pair_density(values, self._rates)
        if sums is not None:  # a correlogram changes sign, so its area is judged in its place
            self._powers(lambda theory: _summed(theory._covariance(), sums), sums)
        values = _summed(values, sums)
        return values.reshape(times.shape + values.shape[1:])

    def count_covariance(self, bin_width: ArrayLike, *, groups: Groups = None) -> Array:
        """Cov[Nᵢ, Nⱼ] / bin_width of the spike counts in one bin (Eq. 147 before its limit).

        The shape is (n, n) for one width, and (widths, n, n) for a list. With sampled filters the
        first bin starts with a step, as in `simulate`, so a bin of whole steps has their counts.
        """
        widths, sums = bin_widths(bin_width), group_sums(self.network, groups)
        _require_matrices("The count covariance", widths.size, self.network.n)

        def covariances(theory: Prediction) -> Array:
            terms, delta = theory._lag_functions(), np.diag(theory._rates)
            found = [sum((term.in_bins(width) for term in terms), delta) for width in widths.flat]
            return _summed(np.reshape(found, widths.shape + delta.shape), sums)

        self._checks.guard(self._of_covariance | Result.TIMING)
        return self._powers(covariances, sums)

    def fano_factors(self, bin_width: ArrayLike | None = None, groups: Groups = None) -> Array:
        """The variance of each spike count over its mean: shape (n,), or (widths, n) for a list.

        A `bin_width` of None is the limit of long windows. A silent neuron gets 1, with a warning.
        """
        groups = _reusable(groups)
        variances, rates = self._count_variances(bin_width, groups), self.rates(groups=groups)
        self._checks.guard_silent(rates <= 0, groups is not None, "its Fano factor is given as 1")
        return np.divide(variances, rates, out=np.ones_like(variances), where=rates > 0)

    def correlations(self, bin_width: ArrayLike | None = None, groups: Groups = None) -> Array:
        """Pearson's correlation coefficients of the spike counts: (n, n), or (widths, n, n).

        A `bin_width` of None is the limit of long windows. A silent neuron gets 0 with every other
        and 1 with itself, with a warning.
        """
        groups = _reusable(groups)
        covariances = self._of_counts(bin_width, groups)
        variances = np.einsum("...ii->...i", covariances)
        silent = (variances <= 0) | (self.rates(groups=groups) <= 0)
        self._checks.guard_silent(silent, groups is not None, "its correlations are given as 0")
        deviations = np.sqrt(np.where(silent, np.inf, variances))
        coefficients = covariances / deviations[..., None] / deviations[..., None, :]
        np.einsum("...ii->...i", coefficients)[...] = 1
        return coefficients

    def stdp_drift(self, window: Window, *, max_lag: float | None = None) -> Array:
        """The mean weight change per unit time, ∫ window(t) [rᵢ rⱼ + Cᵢⱼ(t)] dt, as [post, pre].

        `window` is any function of the lag t_post − t_pre, such as an `ExponentialWindow`; it
        counts as zero beyond `max_lag`. Every pair of distinct spikes contributes, and every pair
        of neurons gets a drift, connected or not. The quadrature is adaptive, and can miss an
        isolated feature of the window that is narrower than a tenth of its lag.
        """
        if not callable(window):
            raise TypeError(f"window must be a function of the lag, got {window!r}")
        end = np.inf if max_lag is None else positive("max_lag", max_lag)
        self._checks.guard(self._of_covariance | Result.TIMING)
        return pair_drift(self._rates, self._lag_functions(), window, end, self.network.time_scales)

    def summary(self) -> Table:
        """Mean rate and mean covariances."""
        return summary_table(type(self).__name__, {"predicted": self})

    def _of_counts(self, bin_width: ArrayLike | None, groups: Groups) -> Array:
        if bin_width is None:
            return self.covariance(groups=groups)
        return self.count_covariance(bin_width, groups=groups)

    def _count_variances(self, bin_width: ArrayLike | None, groups: Groups) -> Array:
        return np.einsum("...ii->...i", self._of_counts(bin_width, groups))

    def _powers(self, compute: Callable[["Prediction"], Array], sums: Array | None) -> Array:
        """Compute covariances or spectra, and warn if they are impossible or their loops large."""
        matrices = compute(self)
        if sums is not None and self._tree_level:
            self._checks.guard_groups(matrices, compute(self._tree_level))
        self._checks.guard_power(matrices)
        return matrices


class UpToLoops(Prediction):
    """The sum of the `terms` of an expansion, up to a number of loops."""

    def __init__(self, terms: LoopTerms, loops: int, checks: Checks) -> None:
        super().__init__(terms.point.network, checks)
        self._terms, self._loops = terms, range(loops + 1)
        if loops:
            self._tree_level = UpToLoops(terms, 0, checks)
        else:
            self._of_covariance = Result.RATES | Result.TREE_COVARIANCE
        if loops == 2:
            self._of_rates = Result.RATES | Result.TWO_LOOP_RATES

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input, without loops, shape (n,)."""
        return self._terms.point.response.input_variances.copy()

    def susceptibility(self, omega: ArrayLike) -> Array:
        """δrᵢ / δbⱼ, which is Δ(ω) φ' at tree level: complex, `omega`'s shape + (n, n).

        A small input δbⱼ exp(iωt) moves the rate of neuron i by that times this. For sampled
        filters, input and rate are those of each step.
        """
        omegas, last = real_array("omega", omega), self._terms.spectrum(self._loops[-1])
        self._checks.guard(Result.RATES | Result.TIMING if omegas.any() else Result.RATES)
        return susceptibility(last.response, last.vertices, omegas)

    @property
    def _rates(self) -> Array:
        return np.sum([self._terms.rates(k) for k in self._loops], axis=0)

    @property
    def _sum(self) -> SpectrumTerm:
        """The terms are linear in their rates, so that one pass gives their sum."""
        return replace(self._terms.spectrum(self._loops[-1]), rates=self._rates)

    def _spectra(self, omegas: Array) -> Iterator[Array]:
        return self._sum.spectra(omegas)

    def _covariance(self) -> Array:
        return np.sum([self._terms.spectrum(k).covariance for k in self._loops], axis=0)

    def _lag_functions(self) -> list[LagFunction]:
        return [self._terms.spectrum(k).lag_function for k in self._loops]


def summary_table(name: str, columns: dict[str, Prediction]) -> Table:
    """Mean rate and mean covariances of several predictions, with the verdict on the last."""
    *_, last = predictions = list(columns.values())
    n, matrices = last.network.n, [prediction._covariance() for prediction in predictions]
    rows = [
        ("mean rate", *(prediction._rates.mean() for prediction in predictions)),
        ("mean auto-covariance", *(c.trace() / n for c in matrices)),
    ]
    if n > 1:
        rows.append(
            ("mean cross-covariance", *((c.sum() - c.trace()) / (n * n - n) for c in matrices))
        )
    trusted = last._checks.diagnose(last._of_covariance | Result.TIMING).trusted
    note = "" if trusted else ", outside the trusted range"
    return Table(["per unit time", *columns], rows, f"{name}, n = {n}{note}")


def group_sums(network: Network, groups: Groups) -> Array | None:
    """How often each group, a row, names each neuron."""
    if groups is None:
        return None
    members = [network.indices(group, "groups") for group in _reusable(groups) or ()]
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


def _reusable(groups: Groups) -> list[Any] | None:
    """The groups as a list, whether they came in a dict or from a generator."""
    if groups is None:
        return None
    return list(groups.values() if isinstance(groups, Mapping) else groups)


def _summed(matrices: Array, sums: Array | None) -> Array:
    return matrices if sums is None else sums @ matrices @ sums.T


def _require_matrices(what: str, count: int, size: int) -> None:
    # They are complex, or real with a term to add.
    require_memory(f"{what} of {size:,} neurons at {count:,} points", 16 * count * size**2)
