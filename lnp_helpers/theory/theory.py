"""`Theory`: the predictions for one network, behind one object."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.checks import (
    Array,
    finite,
    integer,
    neuron_indices,
    positive,
    real_array,
    require_memory,
)
from lnp_helpers.model.network import Network
from lnp_helpers.table import ShowsAsTable, Table
from lnp_helpers.theory import higher_orders
from lnp_helpers.theory.diagnostics import Diagnostics, ExpansionWarning, kink_distances, loop_ratio
from lnp_helpers.theory.diagrams import evaluate_cumulant
from lnp_helpers.theory.mean_field import working_point
from lnp_helpers.theory.one_loop import OneLoop
from lnp_helpers.theory.plasticity import Window, pair_drift
from lnp_helpers.theory.time_domain import LagSeries, lag_series


class Theory(ShowsAsTable):
    """The loop expansion of a network's spike train cumulants.

    Creating it solves the mean field; everything else is computed once, on demand. `loops=L` always
    means the sum of all terms up to L loops. Results are new arrays in the network's time unit.
    The first result outside the trusted range (see `diagnostics`) gives an `ExpansionWarning`.

    Parameters
    ----------
    network
        The network.
    initial_rates
        Where the rate dynamics start, to choose among several fixed points. By default, at rest.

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
        self._one_loop = OneLoop(self.point)
        self._covariances: dict[int, Array] = {}
        self._lag_series: dict[int, LagSeries] = {}
        self._warned = False

    @property
    def eigenvalues(self) -> Array:
        """The eigenvalues ξ of J = diag(φ') W (the paper's Eq. 55), complex, shape (n,)."""
        return self.point.eigenvalues.copy()

    def input_variances(self) -> Array:
        """The variance σ² of each neuron's input at tree level, shape (n,)."""
        return self._one_loop.input_variances.copy()

    def rates(self, loops: int = 1) -> Array:
        """Mean rates at tree level (Eq. 98), one loop (Eq. 150) or two, shape (n,)."""
        rates = np.sum(self._rate_terms(_up_to(loops, 2)), axis=0)
        self._warn(loops, variances=False)
        return rates

    def covariance(self, loops: int = 1) -> Array:
        """∫ C(t) dt, with the delta peak (Eqs. 106, 127 and 128), real, shape (n, n)."""
        covariance = np.sum([self._covariance_term(k) for k in _up_to(loops, 1)], axis=0)
        self._warn(loops)
        return covariance

    def spectrum(self, omega: ArrayLike, loops: int = 1) -> Array:
        """Ĉ(ω) = ∫ C(t) exp(−iωt) dt at angular frequencies: complex, `omega`'s shape + (n, n)."""
        omegas, orders = real_array("omega", omega), _up_to(loops, 1)
        spectra = self._matrices("The spectrum", omegas.size, complex)
        for index, smooth in enumerate(self._one_loop.smooth_spectra(omegas.ravel(), orders)):
            spectra[index] = smooth
        spectra += np.diag(np.sum(self._rate_terms(orders), axis=0))
        self._warn(loops)
        return spectra.reshape(omegas.shape + spectra.shape[1:])

    def covariance_terms(self, omega: float = 0.0, printed: bool = False) -> dict[int, Array]:
        """The one-loop terms {1: M1, …, 15: M15} (Eqs. 112 to 126), each (n, n), real at ω = 0.

        With `printed=True` they are as the paper prints them, seven of them wrong.
        """
        if not isinstance(printed, bool | np.bool_):
            raise TypeError(f"printed must be True or False, got {printed!r}")
        omega = finite("omega", omega)
        self._warn(1)
        return self._one_loop.terms(omega, printed)

    def covariance_function(self, lags: ArrayLike, loops: int = 1) -> Array:
        """Cᵢⱼ(t) = Cov[zᵢ(s + t), zⱼ(s)] without the delta peak: `lags`' shape + (n, n).

        A synapse from j to i shows in Cᵢⱼ at positive lags. Where C jumps at zero lag, as it does
        for the exponential kernel, the value there is the mean of the two sides.
        """
        times, orders = real_array("lags", lags), _up_to(loops, 1)
        values = self._matrices("The covariance function", times.size, float)
        for term in self._lag_terms(orders):
            values += term.at(times.ravel())
        self._warn(loops)
        return values.reshape(times.shape + values.shape[1:])

    def count_covariance(self, bin_width: float, loops: int = 1) -> Array:
        """Cov[Nᵢ, Nⱼ] / bin_width of the spike counts in one bin (Eq. 147 before its limit)."""
        width, orders = positive("bin_width", bin_width), _up_to(loops, 1)
        peak = np.diag(np.sum(self._rate_terms(orders), axis=0))
        covariance = peak + sum(term.in_bins(width) for term in self._lag_terms(orders))
        self._warn(loops)
        return covariance

    def cumulant(self, order: int, loops: int = 0, *, max_minutes: float = 5.0) -> Array:
        """Any cumulant, integrated over its lags, from the generated diagrams: (n,) * order.

        The cost rises steeply with `order` and `loops`. What would not fit in memory, or take more
        than about `max_minutes`, is refused with its cost. For large networks there are `rates`,
        `covariance` and `third_cumulant`.
        """
        order, loops = integer("order", order, minimum=1), integer("loops", loops)
        # The dearest term goes first, so that a refusal comes at once.
        total = evaluate_cumulant(self.point, order, loops, max_minutes=max_minutes)
        for k in range(loops):
            total = total + evaluate_cumulant(self.point, order, k, max_minutes=max_minutes)
        self._warn(min(loops, 1), variances=order > 1)
        return total

    def third_cumulant(
        self, *, triples: ArrayLike | None = None, groups: Sequence[ArrayLike] | None = None
    ) -> Array:
        """Tree-level third cumulants, integrated over lags, without the n³ array of `cumulant`.

        Give either `triples`, k rows of three neurons, for the shape (k,); or `groups`, k lists of
        neurons whose spike trains are summed, for all cumulants of the sums, shape (k, k, k).
        """
        n = self.network.n
        if triples is not None and groups is None:
            readouts, rows = np.eye(n), neuron_indices("triples", triples, n)
            if rows.ndim != 2 or rows.shape[1] != 3:
                raise ValueError(f"triples must be rows of three neurons, got shape {rows.shape}")
        elif groups is not None and triples is None:
            members = [neuron_indices("groups", group, n) for group in groups]
            if not members or any(group.ndim != 1 for group in members):
                raise ValueError("groups must be a list of lists of neurons")
            readouts = np.array([np.bincount(group, minlength=n) for group in members])
            require_memory(f"The third cumulants of {len(members)} groups", 40 * len(members) ** 3)
            rows = np.moveaxis(np.indices((len(members),) * 3), 0, -1)
        else:
            raise ValueError("give either triples or groups")
        self._warn(0)
        cumulants = higher_orders.third_cumulants(self.point, readouts, rows.reshape(-1, 3))
        return cumulants.reshape(rows.shape[:-1])

    def stdp_drift(self, window: Window, loops: int = 1, *, max_lag: float | None = None) -> Array:
        """The mean weight change per unit time, ∫ window(t) [rᵢ rⱼ + Cᵢⱼ(t)] dt, as [post, pre].

        `window` is any function of the lag t_post − t_pre, such as an `ExponentialWindow`; it
        counts as zero beyond `max_lag`. Every pair of distinct spikes contributes, and every pair
        of neurons gets a drift, connected or not. The quadrature is adaptive, and can miss an
        isolated feature of the window that is narrower than a tenth of its lag.
        """
        if not callable(window):
            raise TypeError(f"window must be a function of the lag, got {window!r}")
        end, orders = np.inf if max_lag is None else positive("max_lag", max_lag), _up_to(loops, 1)
        rates = np.sum(self._rate_terms(orders), axis=0)
        drift = pair_drift(rates, self._lag_terms(orders), window, end)
        self._warn(loops)
        return drift

    def diagnostics(self, loops: int = 1) -> Diagnostics:
        """How far the network is from each way in which the expansion up to `loops` fails."""
        return self._diagnose(_up_to(loops, 2)[-1], variances=True)

    def summary(self) -> Table:
        """Mean rate and mean covariances at tree level and one loop."""
        n = self.network.n
        rates = np.cumsum([term.mean() for term in self._rate_terms(range(2))])
        terms = [self._covariance_term(k) for k in range(2)]
        auto, total = np.cumsum([(term.trace(), term.sum()) for term in terms], axis=0).T
        rows = [("mean rate", *rates), ("mean auto-covariance", *(auto / n))]
        if n > 1:
            rows.append(("mean cross-covariance", *((total - auto) / (n * (n - 1)))))
        note = "" if self.diagnostics().trusted else ", outside the trusted range"
        return Table(["per unit time", "tree level", "one loop"], rows, f"Theory, n = {n}{note}")

    @cached_property
    def _two_loop_rate_term(self) -> Array:
        return higher_orders.two_loop_rate_term(self._one_loop)

    def _rate_terms(self, orders: range) -> list[Array]:
        return [self._two_loop_rate_term if k == 2 else self._one_loop.rate_term(k) for k in orders]

    def _covariance_term(self, loop: int) -> Array:
        if loop not in self._covariances:
            smooth = next(self._one_loop.smooth_spectra(np.zeros(1), [loop]))
            peak = np.diag(self._one_loop.rate_term(loop))
            self._covariances[loop] = (smooth + smooth.T) / 2 + peak
        return self._covariances[loop]

    def _lag_terms(self, orders: range) -> list[LagSeries]:
        for k in orders:
            if k not in self._lag_series:
                self._lag_series[k] = lag_series(self._one_loop, k)
        return [self._lag_series[k] for k in orders]

    def _matrices(self, what: str, count: int, dtype: type) -> Array:
        n = self.network.n
        size = 16 * count * n**2  # complex, or real with a term to add
        require_memory(f"{what} of {n:,} neurons at {count:,} points", size)
        return np.zeros((count, n, n), dtype)

    def _diagnose(self, loops: int, variances: bool) -> Diagnostics:
        ratios = {"rates": loop_ratio(self._rate_terms(range(2)))}
        if loops == 2:
            ratios["two-loop rates"] = loop_ratio(self._rate_terms(range(3)))
        if variances:
            ratios["variances"] = loop_ratio([self._covariance_term(k).diagonal() for k in (0, 1)])
        kinks = kink_distances(self.point, self._one_loop.input_variances)
        return Diagnostics(self.point.stability_margin, ratios, kinks)

    def _warn(self, loops: int, variances: bool = True) -> None:
        """Warn once. The dear one-loop variances are examined only for results of that order."""
        if not self._warned and (
            problems := self._diagnose(loops, variances and loops > 0).problems
        ):
            self._warned = True
            warnings.warn(
                f"The loop expansion is outside its trusted range: the {'; the '.join(problems)}. "
                "See Theory.diagnostics(), and check the result by simulation.",
                ExpansionWarning,
                stacklevel=3,
            )


def _up_to(loops: int, most: int) -> range:
    return range(integer("loops", loops, maximum=most) + 1)
