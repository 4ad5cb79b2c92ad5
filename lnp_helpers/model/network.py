"""A network of linear-nonlinear Poisson neurons."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lnp_helpers.model.gains import Gain, RectifiedPower
from lnp_helpers.model.kernels import AlphaKernel, Kernel
from lnp_helpers.model.labels import Label, Labels, checked_labels, in_order, indices, is_frame
from lnp_helpers.model.parts import grouped, ungrouped
from lnp_helpers.model.pathways import Pathway, ReadOnly, SampledFilters, span
from lnp_helpers.support import Array, per_neuron, unitless
from lnp_helpers.support.table import ShowsAsTable, Table

PAPER_KERNEL = AlphaKernel(tau=10.0)
PAPER_GAIN = RectifiedPower(2)


class TimeScales(NamedTuple):
    """The shortest and the longest time over which a network's filters act."""

    shortest: float
    longest: float


class Network(ShowsAsTable, ReadOnly):
    """Neurons whose spikes z have the intensity λᵢ = φᵢ(Σⱼ Wᵢⱼ hᵢⱼ ∗ zⱼ + bᵢ) (Eq. 12).

    Times are in any one unit, and rates in its inverse. A network cannot be changed; `replace`
    makes a variant. `from_pathways` and `from_filters` build networks with several kinds of
    synapse, or with a filter of its own for each.

    Parameters
    ----------
    weights
        `W[post, pre]`, in units of input × time: nested lists, an array, a DataFrame, or a SciPy
        sparse matrix, which stays sparse. A DataFrame's columns are matched to its rows by label.
    baseline
        The constant input b: one number for all neurons, or one each.
    kernel
        One kernel for all synapses, or one for each presynaptic neuron. The default is the
        paper's `AlphaKernel(10)`, which assumes that times are in ms.
    gain
        One gain for all neurons, or one each. It turns an input into spikes per unit time. The
        default is the paper's `RectifiedPower(2)`, max(u, 0)², so the baseline 0.1 gives 10 Hz.
    delay
        The time from a spike to the start of its kernel: one number, or a matrix like the weights.
    labels
        A distinct string or integer for each neuron; by default the rows of a DataFrame of weights,
        or else 0 to n − 1. A dict, a Series or a DataFrame is aligned by label, and must name
        exactly these neurons. A plain array is in their order.
    """

    def __init__(
        self,
        weights: Any,
        baseline: ArrayLike = 0.1,
        kernel: Kernel | Sequence[Kernel] = PAPER_KERNEL,
        gain: Gain | Sequence[Gain] = PAPER_GAIN,
        delay: Any = 0.0,
        labels: Iterable[Label] | None = None,
    ) -> None:
        if labels is None and is_frame(weights):
            labels = Pathway(weights, PAPER_KERNEL).labels
        labels = None if labels is None else checked_labels("labels", labels)
        self._assemble([_aligned(labels, weights, kernel, delay)], None, baseline, gain, labels)

    @classmethod
    def from_pathways(
        cls,
        pathways: Iterable[Pathway],
        baseline: ArrayLike = 0.1,
        gain: Gain | Sequence[Gain] = PAPER_GAIN,
        labels: Iterable[Label] | None = None,
    ) -> "Network":
        """A network whose input is the sum over `pathways`, such as one for each receptor type.

        Pathways may join the same pairs. By default, the labels are those of the first one.
        """
        parts = _checked_pathways(pathways)
        labels = parts[0].labels if labels is None else labels
        return cls.__new__(cls)._assemble(parts, None, baseline, gain, labels)

    @classmethod
    def from_filters(
        cls,
        filters: ArrayLike,
        dt: float,
        baseline: ArrayLike,
        gain: Gain | Sequence[Gain],
        labels: Iterable[Label] | None = None,
    ) -> "Network":
        """A point-process GLM, in which time runs in steps of `dt`.

        `filters[post, pre, k]` is the input that one spike adds k + 1 steps later, of either sign
        and any area; the diagonal is each neuron's own history. The gain still gives spikes per
        unit time, so an exponential GLM has `baseline = intercept - log(dt)`.
        """
        return cls.__new__(cls)._assemble([], SampledFilters(filters, dt), baseline, gain, labels)

    def _assemble(
        self,
        pathways: list[Pathway],
        sampled: SampledFilters | None,
        baseline: Any,
        gain: Any,
        labels: Any,
    ) -> "Network":
        if callable(baseline):
            raise TypeError("baseline must be numbers here; give b(t) as simulate(baseline=...)")
        n = (sampled or pathways[0]).n
        self._labels = None if labels is None else checked_labels("labels", labels, n)
        self._pathways = tuple(pathway.ordered(self._labels) for pathway in pathways)
        self._sampled = sampled
        first, *others = (part.weights for part in self._parts)
        self._weights = sum(others, first)
        self._baseline = per_neuron("baseline", in_order("baseline", baseline, self._labels), n)
        self._gains = grouped("gain", in_order("gain", gain, self._labels), Gain, n)
        self._lock()
        return self

    @property
    def _parts(self) -> Sequence[Pathway | SampledFilters]:
        return [self._sampled] if self._sampled else self._pathways

    @property
    def n(self) -> int:
        """The number of neurons."""
        return int(self._weights.shape[0])

    @property
    def labels(self) -> Labels | None:
        """The name of each neuron, or None."""
        return self._labels

    @property
    def weights(self) -> Any:
        """`W[post, pre]`, the area of each pair's whole filter. Read-only; sparse if given so."""
        return self._weights

    @property
    def baseline(self) -> Array:
        """The constant input of each neuron, shape (n,)."""
        return self._baseline

    @property
    def gain(self) -> Gain | tuple[Gain, ...]:
        """The gain if all neurons share one, or else the gain of each."""
        return ungrouped(self._gains)

    @property
    def gain_groups(self) -> dict[Gain, Array]:
        """Each distinct gain, with the indices of the neurons that use it."""
        return dict(self._gains)

    @property
    def pathways(self) -> tuple[Pathway, ...]:
        """The pathways; none if the network has sampled `filters`."""
        return self._pathways

    @property
    def filters(self) -> Array | None:
        """The read-only array given to `from_filters`, or None."""
        return self._sampled.values if self._sampled else None

    @property
    def dt(self) -> float | None:
        """The step of the sampled `filters`, or None if time is continuous."""
        return self._sampled.dt if self._sampled else None

    @property
    def kernel(self) -> Kernel | tuple[Kernel, ...]:
        """The kernel of the only pathway: one for all senders, or one each."""
        return self._only_pathway("kernel").kernel

    @property
    def kernel_groups(self) -> dict[Kernel, Array]:
        """Each distinct kernel of the only pathway, with the senders that use it."""
        return self._only_pathway("kernel").kernel_groups

    @property
    def delay(self) -> Any:
        """The delay of the only pathway: a float, or a matrix `[post, pre]`."""
        return self._only_pathway("delay").delay

    def _only_pathway(self, what: str) -> Pathway:
        if len(self._pathways) != 1:
            where = "filters" if self._sampled else "pathways"
            raise AttributeError(f"this network has no single {what}; see its {where}")
        return self._pathways[0]

    @cached_property
    def longest_delay(self) -> float:
        """The longest delay of any synapse; 0 for sampled filters."""
        delayed = (pathway for pathway in self._pathways if np.max(pathway.delay) > 0)
        return max((float(p.synapses().delay.max(initial=0)) for p in delayed), default=0.0)

    @property
    def time_constants(self) -> list[float]:
        """The distinct time constants of all kernels, shortest first; none for sampled filters."""
        kernels = (kernel for pathway in self._pathways for kernel in pathway.kernel_groups)
        return sorted({tau for kernel in kernels for tau in kernel.time_constants})

    @cached_property
    def time_scales(self) -> TimeScales:
        """The shortest time constant, and the longest time constant or delay.

        For sampled filters: the step, and the mean lag of their absolute values.
        """
        if self._sampled is None:
            taus = self.time_constants
            return TimeScales(taus[0], max(taus[-1], self.longest_delay))
        size, step = np.abs(self._sampled.values).sum(axis=(0, 1)), self._sampled.dt
        mean_lag = float(size @ self._sampled.lags / size.sum()) if size.any() else step
        return TimeScales(step, mean_lag)

    def transfer(self, omega: ArrayLike) -> Array:
        """Ĥ(ω), the Fourier transform of the weighted filters: `omega`'s shape + (n, n)."""
        omegas = np.asarray(unitless("omega", omega))
        first, *others = (part.transfer(omegas) for part in self._parts)
        return sum(others, first)

    def intensity(self, u: Array, derivative: int = 0) -> Array:
        """φᵢ(uᵢ) or a derivative of it, for inputs whose last axis is the neurons."""
        result = np.empty(np.shape(u))
        for gain, neurons in self._gains.items():
            result[..., neurons] = gain.derivative(u[..., neurons], derivative)
        return result

    def indices(self, neurons: Any, name: str = "neurons") -> Array:
        """The indices of neurons given by label or by index. Errors call the argument `name`.

        If a label is an integer from 0 to n − 1, every integer counts as a label.
        """
        return indices(name, neurons, self.n, self._labels)

    def replace(self, **changes: Any) -> "Network":
        """A network like this one, with other values for any arguments that it was built from.

        The neurons keep their order, and `labels` renames them. With several pathways, a new
        `kernel` or `delay` goes to each of them.
        """
        baseline, gain, labels = (
            changes.pop(name, getattr(self, name)) for name in ("baseline", "gain", "labels")
        )
        if self._sampled:
            own: dict[str, Any] = {"filters": self.filters, "dt": self.dt} | changes
            return Network.from_filters(**own, baseline=baseline, gain=gain, labels=labels)
        labels = None if labels is None else checked_labels("labels", labels)
        parts = _checked_pathways(changes.pop("pathways", self._pathways))
        if unknown := sorted(changes.keys() - {"weights", "kernel", "delay"}):
            raise TypeError(f"replace got an unexpected keyword argument {unknown[0]!r}")
        if "weights" in changes and len(parts) > 1:
            raise TypeError("weights belong to each of several pathways here; give pathways=")
        for k, part in enumerate(parts if changes else []):
            part = part.ordered(labels)
            own = {"weights": part.weights, "kernel": part.kernel, "delay": part.delay}
            parts[k] = _aligned(labels, **own | changes)
        return Network.__new__(Network)._assemble(parts, None, baseline, gain, labels)

    def summary(self) -> Table:
        """Size, synapses, baseline, kernels, delays, gains and labels."""
        weights = [part.weights for part in self._parts]
        kernels = [kernel for pathway in self._pathways for kernel in pathway.kernel_groups]
        sampled = self._sampled and f"{len(self._sampled.lags)} steps of {self._sampled.dt:g}"
        rows: list[tuple[str, object]] = [
            ("neurons", self.n),
            ("excitatory synapses", sum(int((w > 0).sum()) for w in weights)),
            ("inhibitory synapses", sum(int((w < 0).sum()) for w in weights)),
            ("baseline", span(self._baseline)),
            ("kernel", f"sampled filters, {sampled}" if sampled else _listed(kernels)),
            ("gain", _listed(self._gains)),
        ]
        if self.longest_delay:
            delays = np.concatenate([pathway.synapses().delay for pathway in self._pathways])
            rows.append(("delay", span(delays)))
        if self._labels:
            shown = self._labels if self.n <= 6 else (*self._labels[:4], "…", self._labels[-1])
            rows.append(("labels", ", ".join(map(str, shown))))
        return Table(["Network", ""], rows)


def require_network(name: str, value: Any) -> None:
    """Raise a TypeError unless `value` is a `Network`."""
    if not isinstance(value, Network):
        raise TypeError(f"{name} must be a Network, got {type(value).__name__}")


def _aligned(labels: Labels | None, weights: Any, kernel: Any, delay: Any) -> Pathway:
    """The pathway whose neurons are in the order of `labels`, as plain arrays are already."""
    given = {"weights": weights, "kernel": kernel, "delay": delay}
    return Pathway(*(in_order(name, value, labels) for name, value in given.items()))


def _checked_pathways(pathways: Any) -> list[Pathway]:
    parts: list[Any] = list(pathways) if isinstance(pathways, Iterable) else [None]
    if not all(isinstance(part, Pathway) for part in parts):
        raise TypeError(f"pathways must be a list of Pathway objects, got {pathways!r:.80}")
    if len(sizes := sorted({part.n for part in parts})) != 1:
        raise ValueError(f"pathways must be one or more, all of one size, got sizes {sizes}")
    return parts


def _listed(parts: Iterable[Any]) -> str:
    distinct = dict.fromkeys(parts)
    few = len(distinct) <= 3
    return ", ".join(map(repr, distinct)) if few else f"{len(distinct)} different ones"
