"""A theory's verdict on itself, and its warnings. docs/diagnostics.md explains each check."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.labels import Labels, neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory.numerics.interface import batches

MIN_STABILITY_MARGIN = 0.1
MAX_LOOP_RATIO = 0.1
MIN_KINK_DISTANCE = 2.0


class ExpansionWarning(UserWarning):
    """A prediction lies outside the range in which the loop expansion can be trusted."""


class Check(NamedTuple):
    """A value that should stay `above` its limit, or else below it."""

    name: str
    value: float
    limit: float
    above: bool
    advice: str = ""
    """What a warning suggests if it does not, in place of the other theories."""

    @property
    def met(self) -> bool:
        """Whether the value is on the right side of the limit."""
        return bool(self.value > self.limit if self.above else self.value < self.limit)

    @property
    def demand(self) -> str:
        """The limit in words."""
        return f"{'above' if self.above else 'below'} {self.limit:g}"


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(ShowsAsTable):
    """The ways in which a theory can fail, and how near each is. No value has a unit.

    Attributes
    ----------
    stability_margin
        The decay rate of the slowest mode times the longest kernel time constant: 1 without
        coupling, 0 at the instability.
    loop_ratios
        For each quantity examined, the size of its last loop against the term before it.
    kink_distances
        Shape (n,): standard deviations of each neuron's input between its mean and the nearest
        kink of its gain. Infinite for a smooth gain, and for an input that does not fluctuate.
    labels
        The neurons' labels, or None.
    limits
        The further checks, for single spikes and for resonances. Each has a `name`, a `value`, a
        `limit`, and says whether it is `met`.
    """

    stability_margin: float
    loop_ratios: dict[str, float]
    kink_distances: Array
    labels: Labels | None = None
    limits: tuple[Check, ...] = ()

    @property
    def loop_ratio(self) -> float:
        """The largest of the `loop_ratios`."""
        return max(self.loop_ratios.values(), default=0.0)

    @property
    def kink_distance(self) -> float:
        """The smallest of the `kink_distances`."""
        return float(self.kink_distances.min())

    @property
    def problems(self) -> list[str]:
        """One phrase for each limit that is crossed."""
        return [f"{c.name} is {c.value:.3g}, not {c.demand}" for c in self._checks() if not c.met]

    @property
    def trusted(self) -> bool:
        """Whether no limit is crossed."""
        return not self.problems

    def _checks(self) -> list[Check]:
        nearest = neuron_name(first_largest(-self.kink_distances), self.labels)
        who = f" of {nearest}" if self.kink_distance < np.inf else ""
        return [
            Check("stability margin", self.stability_margin, MIN_STABILITY_MARGIN, True),
            *(
                Check(f"loop ratio of the {name}", x, MAX_LOOP_RATIO, False)
                for name, x in self.loop_ratios.items()
            ),
            Check(f"kink distance{who} in input s.d.", self.kink_distance, MIN_KINK_DISTANCE, True),
            *self.limits,
        ]

    def summary(self) -> Table:
        """Each check with its value, its limit and the verdict."""
        rows = [(c.name, c.value, c.demand, "yes" if c.met else "NO") for c in self._checks()]
        title = f"The expansion is {'inside' if self.trusted else 'outside'} its trusted range"
        return Table(["check", "value", "should be", "met"], rows, title, ".3g")


def first_largest(values: Array) -> int:
    """Where the largest value is. Among equals, rounding does not decide."""
    return int(np.isclose(values, values.max(), 1e-6, 0).argmax())


def loop_ratio(terms: list[Array]) -> float:
    """The root mean square of the last term over that of the one before.

    A term that happens to vanish says nothing about convergence, so the one before counts as at
    least a thousandth of the first.
    """
    sizes = [float(np.linalg.norm(term)) for term in terms]
    return sizes[-1] and sizes[-1] / max(sizes[-2], 1e-3 * sizes[0], 1e-300)


class Watch:
    """Gives a theory's warnings: one for its trusted range, and one for each impossible result.

    They suggest those of the `others` that serve the network.
    """

    def __init__(
        self, network: Network, theory: str, others: Sequence[str] = ("SelfConsistentTheory",)
    ) -> None:
        self._network, self._theory, self._warned = network, theory, False
        exponential = all(type(gain) is Exponential for gain in network.gain_groups)
        if others := [name for name in others if exponential or name != "PairTheory"]:
            self._advice = f"Try {' or '.join(others)}, or check the result with simulate()"
        else:
            self._advice = "PairTheory needs exponential gains, so use simulate()"

    def _warn(self, fault: str, advice: str = "") -> None:
        level, frame = 1, sys._getframe()
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("lnp_helpers."):
            level, frame = level + 1, frame.f_back
        message = f"{self._theory} {fault}. {advice or self._advice}. See diagnostics()."
        warnings.warn(message, ExpansionWarning, stacklevel=level)

    def warn_once(self, diagnose: Callable[[], Diagnostics]) -> None:
        """Warn at the first result for which `diagnose` finds a problem."""
        if not self._warned and (problems := (found := diagnose()).problems):
            self._warned = True
            advice = next((c.advice for c in found.limits if c.advice and not c.met), "")
            self._warn(f"is outside its trusted range: the {'; the '.join(problems)}", advice)

    def rates(self, rates: Array) -> Array:
        """Pass rates on, with a warning if one is negative."""
        if rates.min() < -1e-9 * rates.max():
            self._warn(
                f"gives {neuron_name(int(rates.argmin()), self._network.labels)} a negative rate"
            )
        return rates

    def power(self, matrices: Array) -> Array:
        """Pass covariances or spectra on, with a warning if a sum of trains has negative power."""
        size = matrices.shape[-1]
        stack = matrices.reshape(-1, size, size)
        try:
            for part in batches(len(stack), size):
                slack = 1e-9 * abs(np.einsum("kii->ki", stack[part])).max() + 1e-300
                np.linalg.cholesky(stack[part] + slack * np.eye(size))
        except np.linalg.LinAlgError:
            self._warn("gives negative power, which no spike trains have")
        return matrices

    def pair_density(self, values: Array, rates: Array) -> Array:
        """Pass a covariance function on, with a warning if rᵢ rⱼ + Cᵢⱼ(t) is negative."""
        chance = np.outer(rates, rates)
        if (
            values.min(axis=0, initial=np.inf) + chance < -1e-3 * chance - 1e-9 * chance.max()
        ).any():
            self._warn("gives a negative density of spike pairs, which no spike trains have")
        return values
