"""A theory's verdict on itself: each check, with its value and its limit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lnp_helpers.model.labels import Labels, neuron_name
from lnp_helpers.support import Array
from lnp_helpers.support.table import ShowsAsTable, Table
from lnp_helpers.theory.numerics.arrays import TINY

# These limits were set against simulation, by the census in docs/validation.md.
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
    """What a warning suggests if it does not, in place of the usual advice."""

    @property
    def met(self) -> bool:
        """Whether the value is on the right side of the limit."""
        return bool(self.value > self.limit if self.above else self.value < self.limit)

    @property
    def strain(self) -> float:
        """How much of the allowed range the value uses: 0 for none of it, 1 at the limit."""
        return self.limit / max(self.value, TINY) if self.above else self.value / self.limit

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
        The decay rate of the slowest mode, in units of the time scales of its own synapses: 1
        without coupling, 0 at the instability.
    loop_ratios
        For each quantity examined, its last loop over the term before it, where that is worst.
    kink_distances
        Shape (n,): standard deviations of each neuron's input between its mean and the nearest
        kink of its gain. Infinite for a smooth gain, and for an input that does not fluctuate.
    labels
        The neurons' labels, or None.
    limits
        The further checks, for single spikes and for resonances. Each has a `name`, a `value`, a
        `limit`, and says whether it is `met`.
    estimated_error
        Roughly the largest relative error of the results that were checked, or None if the theory
        has no estimate of it.
    exact
        Whether the theory is exact for this network. Then any positive margin will do.
    """

    stability_margin: float = np.inf
    loop_ratios: dict[str, float] = field(default_factory=dict)
    kink_distances: Array = field(default_factory=lambda: np.array([np.inf]))
    labels: Labels | None = None
    limits: tuple[Check, ...] = ()
    estimated_error: float | None = None
    exact: bool = False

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

    @property
    def strain(self) -> float:
        """How near the worst check is to its limit: 0 far from it, 1 at it, and more beyond."""
        return max(check.strain for check in self._checks())

    def _joined(self, other: "Diagnostics") -> "Diagnostics":
        """The checks of both."""
        errors = [x.estimated_error for x in (self, other) if x.estimated_error is not None]
        return Diagnostics(
            min(self.stability_margin, other.stability_margin),
            self.loop_ratios | other.loop_ratios,
            np.minimum(self.kink_distances, other.kink_distances),
            self.labels,
            self.limits + other.limits,
            max(errors, default=None),
            self.exact or other.exact,
        )

    def _checks(self) -> list[Check]:
        nearest = neuron_name(first_largest(-self.kink_distances), self.labels)
        who = f" of {nearest}" if self.kink_distance < np.inf else ""
        least_margin = 0 if self.exact else MIN_STABILITY_MARGIN
        return [
            Check("stability margin", self.stability_margin, least_margin, True),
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


def error_below(name: str, error: float, limit: float) -> Diagnostics:
    """The check of a value that is also an estimate of a result's relative error."""
    check = Check(name, float(error), limit, False)
    return Diagnostics(limits=(check,), estimated_error=check.value)


def first_largest(values: Array) -> int:
    """Where the largest value is. Among equals, rounding does not decide."""
    return int(np.isclose(values, values.max(), 1e-6, 0).argmax())
