"""When to trust the expansion. Chapter 12 tests the three limits against simulation."""

from dataclasses import dataclass

import numpy as np

from lnp_helpers.checks import Array
from lnp_helpers.table import ShowsAsTable, Table
from lnp_helpers.theory.working_point import WorkingPoint

MIN_STABILITY_MARGIN = 0.1
MAX_LOOP_RATIO = 0.1
MIN_KINK_DISTANCE = 2.0


class ExpansionWarning(UserWarning):
    """A prediction lies outside the range in which the loop expansion can be trusted."""


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(ShowsAsTable):
    """Three ways in which the expansion can fail, and how near each is.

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
    """

    stability_margin: float
    loop_ratios: dict[str, float]
    kink_distances: Array

    @property
    def loop_ratio(self) -> float:
        """The largest of the `loop_ratios`."""
        return max(self.loop_ratios.values())

    @property
    def kink_distance(self) -> float:
        """The smallest of the `kink_distances`."""
        return float(self.kink_distances.min())

    @property
    def problems(self) -> list[str]:
        """One phrase for each limit that is crossed."""
        return [
            f"{name} is {x:.3g}, not {limit}" for name, x, limit, ok in self._checks() if not ok
        ]

    @property
    def trusted(self) -> bool:
        """Whether no limit is crossed."""
        return not self.problems

    def _checks(self) -> list[tuple[str, float, str, bool]]:
        def above(name: str, value: float, limit: float) -> tuple[str, float, str, bool]:
            return name, value, f"above {limit:g}", value > limit

        who = f" of neuron {self.kink_distances.argmin()}" if self.kink_distance < np.inf else ""
        return [
            above("stability margin", self.stability_margin, MIN_STABILITY_MARGIN),
            *(
                (f"loop ratio of the {name}", x, f"below {MAX_LOOP_RATIO:g}", x < MAX_LOOP_RATIO)
                for name, x in self.loop_ratios.items()
            ),
            above(f"kink distance{who} in input s.d.", self.kink_distance, MIN_KINK_DISTANCE),
        ]

    def summary(self) -> Table:
        """Each check with its value, its limit and the verdict."""
        rows = [(name, x, limit, "yes" if ok else "NO") for name, x, limit, ok in self._checks()]
        title = f"The expansion is {'inside' if self.trusted else 'outside'} its trusted range"
        return Table(["check", "value", "should be", "met"], rows, title, ".3g")


def loop_ratio(terms: list[Array]) -> float:
    """The root mean square of the last term over that of the one before.

    A term that happens to vanish says nothing about convergence, so the one before counts as at
    least a thousandth of the first.
    """
    sizes = [float(np.linalg.norm(term)) for term in terms]
    return sizes[-1] and sizes[-1] / max(sizes[-2], 1e-3 * sizes[0], 1e-300)


def kink_distances(point: WorkingPoint, input_variances: Array) -> Array:
    """How many standard deviations each input's mean lies from the nearest kink of its gain."""
    gaps = np.full(point.network.n, np.inf)
    for gain, neurons in point.network.gain_groups.items():
        gaps[neurons] = np.abs(point.inputs[neurons, None] - gain.kinks).min(axis=1, initial=np.inf)
    spread = np.sqrt(input_variances)
    return np.divide(gaps, spread, out=np.full_like(gaps, np.inf), where=spread > 0)
