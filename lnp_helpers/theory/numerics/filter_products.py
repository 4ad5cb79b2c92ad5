"""Elementwise products of filters in time, in closed form: they are sums of filters again."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import expm

from lnp_helpers.model.kernels import Kernel
from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import Pathway, dense
from lnp_helpers.support import Array

Stages = tuple[float, ...]


@dataclass(frozen=True)
class Chain(Kernel):
    """A kernel with any number of stages."""

    stages: Stages

    def __post_init__(self) -> None:
        """The stages come from kernels that have been checked."""

    @property
    def time_constants(self) -> Stages:
        return self.stages


def split_by_kernel(network: Network) -> list[Pathway]:
    """The filters of each kernel of each pathway, with dense weights and delays."""
    senders, zeros = np.arange(network.n), np.zeros((network.n, network.n))
    return [
        Pathway(dense(part.weights) * np.isin(senders, own), kernel, dense(part.delay) + zeros)
        for part in network.pathways
        for kernel, own in part.kernel_groups.items()
    ]


def multiplied(first: list[Pathway], second: list[Pathway]) -> list[Pathway]:
    """The sum of the `first` times the sum of the `second`, at each time and for each pair."""
    found = []
    for x, y in product(first, second):
        start = np.maximum(x.delay, y.delay)
        for (u, a), (v, b) in product(_remaining(x, start), _remaining(y, start)):
            if (u * v).any():
                found += [Pathway(area * u * v, Chain(c), start) for area, c in _product(a, b)]
    return found


def _remaining(filters: Pathway, start: Array) -> list[tuple[Array, Stages]]:
    """From `start` on, the area that each stage then holds passes through it and those after it."""
    (kernel,) = filters.kernel_groups
    (a, b, _), stages = kernel.state_space(), kernel.time_constants
    states = expm(a * (start - filters.delay)[..., None, None]) @ b
    return [(filters.weights * states[..., k] * tau, stages[k:]) for k, tau in enumerate(stages)]


def _product(a: Stages, b: Stages) -> Iterator[tuple[float, Stages]]:
    """The area and the stages of each term. By the product rule the last stages' rates add up."""
    tau = 1 / (1 / a[-1] + 1 / b[-1])
    if len(a) == len(b) == 1:
        yield 1 / (a[0] + b[0]), (tau,)
    for longer, other in (a, b), (b, a):
        for area, stages in _product(longer[:-1], other) if len(longer) > 1 else ():
            yield area * tau / longer[-1], (*stages, tau)
