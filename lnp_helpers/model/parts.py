"""What kernels and gains share: they are values, and neurons with equal ones form a group."""

from collections.abc import Sequence
from functools import cached_property
from numbers import Number
from typing import Any, TypeVar

import numpy as np

from lnp_helpers.support import Array


class Part:
    """Two parts are equal if they have the same class and the same attributes, all of them.

    A dataclass would compare only its fields, and would hand that on to a plain subclass.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name in ("__eq__", "__hash__"):
            if name not in vars(cls):
                setattr(cls, name, getattr(Part, name))

    def _attributes(self) -> dict[str, Any]:
        state: Any = object.__getstate__(self) or {}
        state = (state[0] or {}) | state[1] if isinstance(state, tuple) else state  # with slots
        cached = {k for k in state if isinstance(getattr(type(self), k, None), cached_property)}
        return {name: value for name, value in state.items() if name not in cached}

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        ours, theirs = self._attributes(), other._attributes()
        return ours.keys() == theirs.keys() and all(
            ours[name] is theirs[name] or np.array_equal(ours[name], theirs[name]) for name in ours
        )

    def __hash__(self) -> int:
        numbers = (value for value in self._attributes().values() if isinstance(value, Number))
        return hash((type(self), frozenset(numbers)))

    def __repr__(self) -> str:
        last = sorted(self._attributes().items(), key=lambda item: item[0] == "scale")
        shown = (f"{name}={value!r}" for name, value in last)
        return f"{type(self).__name__}({', '.join(x for x in shown if x != 'scale=1.0')})"


P = TypeVar("P", bound=Part)


def grouped(name: str, value: Any, kind: Any, n: int) -> dict[Any, Array]:
    """Each distinct part, of one for all neurons or one each, with the neurons that use it."""
    if isinstance(value, kind):
        return {value: np.arange(n)}
    is_sequence = isinstance(value, Sequence | np.ndarray)
    if not is_sequence or not all(isinstance(part, kind) for part in value):
        example = "AlphaKernel(10.0)" if name == "kernel" else "RectifiedPower(2)"
        raise TypeError(
            f"{name} must be a {kind.__name__} such as {example}, or a sequence of them, "
            f"got {value!r:.80}"
        )
    if len(value) != n:
        raise ValueError(f"{name} must be one for all neurons or {n}, one each, got {len(value)}")
    groups: dict[Any, list[int]] = {}
    for neuron, part in enumerate(value):
        groups.setdefault(part, []).append(neuron)
    return {part: np.array(neurons) for part, neurons in groups.items()}


def ungrouped(groups: dict[P, Array]) -> P | tuple[P, ...]:
    """The part if all neurons share one, or else the part of each."""
    if len(groups) == 1:
        return next(iter(groups))
    by_neuron = {int(i): part for part, neurons in groups.items() for i in neurons}
    return tuple(by_neuron[i] for i in range(len(by_neuron)))
