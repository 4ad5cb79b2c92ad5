"""A network of linear-nonlinear Poisson neurons."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lnp_helpers.checks import Array, per_neuron, real_array
from lnp_helpers.model.gains import Gain, RectifiedPower
from lnp_helpers.model.kernels import AlphaKernel, Kernel
from lnp_helpers.table import ShowsAsTable, Table

Part = TypeVar("Part", Kernel, Gain)

PAPER_KERNEL = AlphaKernel(tau=10.0)
PAPER_GAIN = RectifiedPower(2)


class Network(ShowsAsTable):
    """Neurons whose spikes z have the intensity λᵢ = φᵢ(Σⱼ Wᵢⱼ hⱼ ∗ zⱼ + bᵢ) (the paper's Eq. 12).

    A network cannot be changed; `replace` makes a variant.

    Parameters
    ----------
    weights
        `W[post, pre]`: nested lists, an array, or a SciPy sparse matrix, which stays sparse.
    baseline
        The constant input b: one number for all neurons, or one each.
    kernel
        One kernel for all synapses, or one for each presynaptic neuron.
    gain
        One gain for all neurons, or one each.
    """

    def __init__(
        self,
        weights: Any,
        baseline: ArrayLike = 0.1,
        kernel: Kernel | Sequence[Kernel] = PAPER_KERNEL,
        gain: Gain | Sequence[Gain] = PAPER_GAIN,
    ) -> None:
        if callable(baseline):
            raise TypeError("baseline must be numbers here; give b(t) as simulate(baseline=...)")
        self._weights = _checked_weights(weights)
        self._baseline = per_neuron("baseline", baseline, self.n)
        self._baseline.flags.writeable = False
        self._kernels = _grouped("kernel", kernel, Kernel, self.n)
        self._gains = _grouped("gain", gain, Gain, self.n)

    @property
    def n(self) -> int:
        """The number of neurons."""
        return int(self._weights.shape[0])

    @property
    def weights(self) -> Any:
        """`W[post, pre]`, read-only: an array, or a `csr_array` if it was given sparse."""
        return self._weights

    @property
    def baseline(self) -> Array:
        """The constant input of each neuron, shape (n,)."""
        return self._baseline

    @property
    def kernel(self) -> Kernel | tuple[Kernel, ...]:
        """The kernel if all neurons share one, or else the kernel of each."""
        return _ungrouped(self._kernels)

    @property
    def gain(self) -> Gain | tuple[Gain, ...]:
        """The gain if all neurons share one, or else the gain of each."""
        return _ungrouped(self._gains)

    @property
    def kernel_groups(self) -> dict[Kernel, Array]:
        """Each distinct kernel, with the indices of the presynaptic neurons that use it."""
        return dict(self._kernels)

    @property
    def gain_groups(self) -> dict[Gain, Array]:
        """Each distinct gain, with the indices of the neurons that use it."""
        return dict(self._gains)

    @property
    def time_constants(self) -> list[float]:
        """The distinct time constants of all kernels, shortest first."""
        return sorted({tau for kernel in self._kernels for tau in kernel.time_constants})

    def intensity(self, u: Array, derivative: int = 0) -> Array:
        """φᵢ(uᵢ) or a derivative of it, for inputs whose last axis is the neurons."""
        result = np.empty(np.shape(u))
        for gain, neurons in self._gains.items():
            result[..., neurons] = gain.derivative(u[..., neurons], derivative)
        return result

    def replace(self, **changes: Any) -> "Network":
        """A network like this one, with other `weights`, `baseline`, `kernel` or `gain`."""
        parts = {name: getattr(self, name) for name in ("weights", "baseline", "kernel", "gain")}
        return Network(**(parts | changes))

    def summary(self) -> Table:
        """Size, synapses, baseline, kernel and gain."""
        low, high = self._baseline.min(), self._baseline.max()
        rows: list[tuple[str, object]] = [
            ("neurons", self.n),
            ("excitatory synapses", int((self._weights > 0).sum())),
            ("inhibitory synapses", int((self._weights < 0).sum())),
            ("baseline", f"{low:g}" if low == high else f"{low:g} to {high:g}"),
            ("kernel", _described(self._kernels)),
            ("gain", _described(self._gains)),
        ]
        return Table(["Network", ""], rows)


def _checked_weights(weights: Any) -> Any:
    matrix: Any = weights if sparse.issparse(weights) else real_array("weights", weights)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise ValueError(f"weights must be a square matrix W[post, pre], got shape {matrix.shape}")
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, copy=True)
        matrix.data = real_array("weights (the stored entries)", matrix.data)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        matrix.data.flags.writeable = False
    else:
        matrix.flags.writeable = False
    return matrix


def _grouped(name: str, value: Any, kind: Any, n: int) -> dict[Any, Array]:
    if isinstance(value, kind):
        return {value: np.arange(n)}
    is_sequence = isinstance(value, Sequence | np.ndarray)
    if not is_sequence or not all(isinstance(part, kind) for part in value):
        examples = ", ".join(f"{known.__name__}(...)" for known in kind.__subclasses__()[:2])
        raise TypeError(
            f"{name} must be a {kind.__name__} such as {examples}, or a sequence of them, "
            f"got {value!r:.80}"
        )
    if len(value) != n:
        raise ValueError(f"{name} must be one for all neurons or {n}, one each, got {len(value)}")
    groups: dict[Any, list[int]] = {}
    for neuron, part in enumerate(value):
        groups.setdefault(part, []).append(neuron)
    return {part: np.array(neurons) for part, neurons in groups.items()}


def _ungrouped(groups: dict[Part, Array]) -> Part | tuple[Part, ...]:
    if len(groups) == 1:
        return next(iter(groups))
    by_neuron = {int(i): part for part, neurons in groups.items() for i in neurons}
    return tuple(by_neuron[i] for i in range(len(by_neuron)))


def _described(groups: dict[Part, Array]) -> str:
    return ", ".join(map(repr, groups)) if len(groups) <= 3 else f"{len(groups)} different ones"
