"""What every theory predicts, given its rates, its spectrum and its covariance function."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array, positive, real_array, require_memory
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory.diagnostics.report import Check, Diagnostics, Watch
from lnp_helpers.theory.extensions.plasticity import Window, pair_drift
from lnp_helpers.theory.numerics.interface import LagFunction


class Prediction(ShowsAsTable, ABC):
    """The stationary statistics of a network. Results are new arrays in its unit of time."""

    def __init__(self, network: Network, watch: Watch) -> None:
        self.network, self._watch = network, watch

    @property
    @abstractmethod
    def _rates(self) -> Array: ...

    @abstractmethod
    def _spectra(self, omegas: Array) -> Iterator[Array]:
        """The spectrum without its delta peak, for a few of the `omegas` at a time."""

    @abstractmethod
    def _covariance(self) -> Array: ...

    @abstractmethod
    def _lag_functions(self) -> Sequence[LagFunction]:
        """The terms of the covariance function."""

    @abstractmethod
    def _diagnose(self, pairs: bool, whole: bool) -> Diagnostics:
        """The checks for rates, or for statistics of `pairs` too.

        Unless the `whole` report is wanted, a check that passes may leave its value out.
        """

    def _resonance_checks(self) -> tuple[Check, ...]:
        """The further checks for results that depend on a frequency or a lag."""
        return ()

    def _examine(self, pairs: bool, timing: bool, whole: bool) -> Diagnostics:
        found = self._diagnose(pairs, whole)
        return replace(found, limits=found.limits + self._resonance_checks()) if timing else found

    def _vouch(self, pairs: bool = True, timing: bool = True) -> None:
        self._watch.warn_once(lambda: self._examine(pairs, timing, whole=False))

    def diagnostics(self) -> Diagnostics:
        """How far the network is from each way in which this theory fails."""
        return self._examine(pairs=True, timing=True, whole=True)

    def rates(self) -> Array:
        """Mean rates, in spikes per unit time, shape (n,)."""
        self._vouch(pairs=False, timing=False)
        return self._watch.rates(self._rates.copy())

    def covariance(self) -> Array:
        """∫ C(t) dt, with the delta peak, in spikes per unit time: real, shape (n, n)."""
        self._vouch(timing=False)
        return self._watch.power(self._covariance().copy())

    def spectrum(self, omega: ArrayLike, *, groups: Iterable[Any] | None = None) -> Array:
        """Ĉ(ω) = ∫ C(t) exp(−iωt) dt, in spikes per unit time: complex, `omega`'s shape + (k, k).

        `omega` is in radians per unit time. k is n, or the number of `groups`: lists of neurons,
        by index or label, whose spike trains are summed.
        """
        omegas, sums = real_array("omega", omega), group_sums(self.network, groups)
        spectra = _matrices(
            "The spectrum", omegas.size, self.network.n if sums is None else len(sums), complex
        )
        self._vouch()
        done = 0
        for smooth in self._spectra(omegas.ravel()):
            spectra[done : done + len(smooth)] = _summed(smooth + np.diag(self._rates), sums)
            done += len(smooth)
        return self._watch.power(spectra).reshape(omegas.shape + spectra.shape[1:])

    def covariance_function(self, lags: ArrayLike, *, groups: Iterable[Any] | None = None) -> Array:
        """Cᵢⱼ(t) = Cov[zᵢ(s + t), zⱼ(s)] without the delta peak, in rate²: `lags`' shape + (n, n).

        A synapse from j to i shows in Cᵢⱼ at positive lags. Where C jumps, as it does for the
        exponential kernel, the value is the mean of the two sides. `groups` is as in `spectrum`.
        """
        times, sums = real_array("lags", lags), group_sums(self.network, groups)
        values = _matrices("The covariance function", times.size, self.network.n, float)
        self._vouch()
        for term in self._lag_functions():
            values += term.at(times.ravel())
        values = _summed(self._watch.pair_density(values, self._rates), sums)
        return values.reshape(times.shape + values.shape[1:])

    def count_covariance(self, bin_width: float, *, groups: Iterable[Any] | None = None) -> Array:
        """Cov[Nᵢ, Nⱼ] / bin_width of the spike counts in one bin (Eq. 147 before its limit).

        The shape is (n, n), or (k, k) for k `groups` as in `spectrum`. With sampled filters the
        first bin starts with a step, as in `simulate`, so a bin of whole steps has their counts.
        """
        width, sums = positive("bin_width", bin_width), group_sums(self.network, groups)
        self._vouch()
        parts = (_in_bins(term, width, self.network.dt) for term in self._lag_functions())
        return self._watch.power(_summed(sum(parts, np.diag(self._rates)), sums))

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
        self._vouch()
        return pair_drift(self._rates, self._lag_functions(), window, end, self.network.time_scales)

    def summary(self) -> Table:
        """Mean rate and mean covariances."""
        return summary_table(type(self).__name__, {"predicted": self})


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
    note = "" if last._examine(True, True, False).trusted else ", outside the trusted range"
    return Table(["per unit time", *columns], rows, f"{name}, n = {n}{note}")


def group_sums(network: Network, groups: Iterable[Any] | None) -> Array | None:
    """How often each group, a row, names each neuron."""
    if groups is None:
        return None
    lists = groups.values() if isinstance(groups, Mapping) else groups
    members = [network.indices(group, "groups") for group in lists]
    if not members or any(group.ndim != 1 for group in members):
        raise ValueError("groups must be a list of lists of neurons")
    return np.array([np.bincount(group, minlength=network.n) for group in members])


def _in_bins(term: LagFunction, width: float, dt: float | None) -> Array:
    """A term of the count covariance, for bins that lie end to end from the start of a step.

    `in_bins` averages over all places in a step at which a bin may start. Bins of p/q steps start
    at only q of them. The covariance is piecewise quadratic in that place, so the first term of
    Euler and Maclaurin's formula is the whole difference.
    """
    if dt is None:
        return term.in_bins(width)
    steps = Fraction(min(width / dt, 2**53)).limit_denominator(10**4)
    here, there = term.at(np.array([0, width]))
    share = (
        dt**2 / (3 * steps.denominator**2 * width)
        if np.isclose(float(steps), width / dt, 1e-7, 0)
        else 0
    )
    return term.in_bins(width) + share * (here - (there + there.T) / 2)


def _summed(matrices: Array, sums: Array | None) -> Array:
    return matrices if sums is None else sums @ matrices @ sums.T


def _matrices(what: str, count: int, size: int, dtype: type) -> Array:
    # Complex, or real with a term to add.
    require_memory(f"{what} of {size:,} neurons at {count:,} points", 16 * count * size**2)
    return np.zeros((count, size, size), dtype)
