"""A theory's checks, each made once and only when needed, and the warnings or errors they give."""

import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from enum import Flag, auto
from functools import cached_property
from typing import NoReturn

import numpy as np

from lnp_helpers.model.labels import neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.report import (
    MAX_LOOP_RATIO,
    MIN_STABILITY_MARGIN,
    Check,
    Diagnostics,
    ExpansionWarning,
    first_largest,
)
from lnp_helpers.theory.errors import PredictionError
from lnp_helpers.theory.numerics.arrays import TINY, batches
from lnp_helpers.theory.numerics.stability import Stability

MAX_OWN_LOOP_RATIO = 2 * MAX_LOOP_RATIO
"""The limit for the last term of one neuron or one group, where the other is for an average."""

HOPELESS_MARGIN = 0.01
"""This near an instability the other checks are expensive, and cannot change the verdict."""

NEGATIVE_SLACK = 1e-9
"""A negative rate or power is rounding error if it is below this share of the largest."""

PAIR_DENSITY_SLACK = 1e-3
"""The same for a density of spike pairs, against rᵢ rⱼ: the error of the roughest C(t)."""


class Result(Flag):
    """What a result depends on besides the rates, which decides the checks that guard it."""

    RATES = 0
    COVARIANCE = auto()
    TIMING = auto()
    """A lag or a frequency."""
    IN_TIME = COVARIANCE | TIMING


class Checks(ABC):
    """The checks of one theory. Unless its state `is_chosen`, it must be the only stable one.

    A failed check gives a warning, or an error if the checks are `strict`.
    """

    subject: str
    """The theory's name in a message."""

    max_group_ratio = MAX_OWN_LOOP_RATIO

    required = Result.RATES
    """What every result is checked for, besides what it depends on."""

    def __init__(self, network: Network, is_chosen: bool) -> None:
        self.network, self._is_chosen, self.strict = network, is_chosen, False

    @abstractmethod
    def made_for(self, result: Result, loops: int) -> Iterator[Diagnostics]:
        """The theory's own checks that guard this result."""

    @abstractmethod
    def stability(self) -> Stability:
        """The modes of the theory's linear response."""

    @abstractmethod
    def other_states(self) -> list[Array]:
        """The rates of each stable state that can be found besides the theory's own."""

    def margin_factor(self) -> float:
        """The share of the modes' margin that other feedback in the theory leaves."""
        return 1.0

    def is_exact(self) -> bool:
        """Whether the theory makes no approximation for this network."""
        return False

    @cached_property
    def _only_state(self) -> Diagnostics:
        if self._is_chosen or not (states := self.other_states()):
            return Diagnostics()
        rates = states[0]
        low, mean, high = (f"{x:.3g}" for x in (rates.min(), rates.mean(), rates.max()))
        span = mean if low == high else f"{low} to {high}, {mean} on average,"
        name = f"number of other stable states (one has rates of {span} per unit time)"
        advice = (
            "The network can switch between its states, which simulate() shows. To describe one "
            "state while it lasts, choose it with predict(net, initial_rates=...)"
        )
        return Diagnostics(limits=(Check(name, len(states), 1, False, advice),))

    def diagnose(self, result: Result, loops: int = 1, in_full: bool = False) -> Diagnostics:
        """The checks that guard this result. Unless `in_full`, only those that decide the verdict.

        To decide that a margin is wide enough is cheaper than to find its value.
        """
        stability, factor = self.stability(), self.margin_factor()
        is_skipped = not in_full and stability.exceeds(MIN_STABILITY_MARGIN / factor)
        margin = np.inf if is_skipped else stability.margin * factor
        no_kinks, exact = np.full(self.network.n, np.inf), self.is_exact()
        found = Diagnostics(margin, {}, no_kinks, self.network.labels, exact=exact)
        if exact:
            return replace(found, estimated_error=0.0)
        if margin < HOPELESS_MARGIN and not in_full:
            return found
        found = found._joined(self._only_state)
        for check in self.made_for(result, loops):
            found = found._joined(check)
        # The estimates hold for small fluctuations about one state.
        can_estimate = margin > MIN_STABILITY_MARGIN and self._only_state.trusted
        return found if can_estimate else replace(found, estimated_error=None)

    def guard(self, what: str, result: Result, loops: int) -> None:
        """Complain if the result called `what` fails a check, or if a check has no memory."""
        try:
            found = self.diagnose(result | self.required, loops)
        except MemoryError as error:
            self.complain(f"{self.subject} could not check the {what}: {error}", "Use simulate()")
        else:
            self.judge(what, found)

    def judge(self, what: str, found: Diagnostics) -> None:
        """Complain if the result called `what` has these problems."""
        if found.trusted:
            return
        fault = f"{self.subject} is outside its trusted range: the {'; the '.join(found.problems)}"
        if error := found.estimated_error:
            size = f"about {float(f'{100 * error:.2g}'):g} %" if error < 1 else "100 % or more"
            fault = f"Estimated error of the {what}: {size}. {fault}"
        self.complain(fault, next((c.advice for c in found.limits if c.advice and not c.met), ""))

    def guard_groups(self, matrices: Array, tree_level: Array) -> None:
        """Complain if the loops are a large share of some group's power."""
        whole, first = (np.einsum("...ii->...i", x).real for x in (matrices, tree_level))
        ratios = abs(whole - first) / (first + TINY)
        ratios = ratios.reshape(-1, ratios.shape[-1]).max(axis=0, initial=0)
        name = f"loop ratio of the variance of group {first_largest(ratios)}"
        check = Check(name, float(ratios.max()), self.max_group_ratio, False)
        self.judge("variances", Diagnostics(limits=(check,), estimated_error=check.value**2))

    def require_positive(self, what: str, values: Array) -> None:
        """Refuse a negative rate or variance. The last axis is that of the neurons."""
        if values.size and (lowest := values.min()) < -NEGATIVE_SLACK * abs(values).max():
            who = self.name(np.unravel_index(values.argmin(), values.shape)[-1])
            self.refuse(f"{who} the negative {what} {lowest:.3g}")

    def require_power(self, matrices: Array) -> None:
        """Refuse covariances or spectra that give some sum of spike trains a negative power."""
        size = matrices.shape[-1]
        stack = matrices.reshape(-1, size, size)
        try:
            for part in batches(len(stack), size):
                slack = NEGATIVE_SLACK * abs(np.einsum("kii->ki", stack[part])).max() + TINY
                np.linalg.cholesky(stack[part] + slack * np.eye(size))
        except np.linalg.LinAlgError:
            self.refuse("a spike train, or a weighted sum of several, a negative variance or power")

    def guard_pair_density(self, values: Array, rates: Array) -> None:
        """Complain if a covariance function makes rᵢ rⱼ + Cᵢⱼ(t) negative, beyond its own error."""
        chance = np.outer(rates, rates)
        lowest = values.min(axis=0, initial=np.inf) + chance
        if (lowest < -PAIR_DENSITY_SLACK * chance - NEGATIVE_SLACK * chance.max()).any():
            self.complain(f"{self.subject} gives a negative density of spike pairs")

    def guard_silent(self, silent: Array, grouped: bool, consequence: str) -> None:
        """Warn of the neurons or groups, along the last axis, for which a ratio is undefined."""
        if (found := np.unique(np.nonzero(silent)[-1])).size:
            who = f"group {found[0]}" if grouped else self.name(found[0])
            others = f" (and so for {found.size - 1} more)" * (found.size > 1)
            message = f"{self.subject} predicts no spikes for {who}, so {consequence}{others}"
            warnings.warn(message, stacklevel=_caller_level())

    def name(self, neuron: int | np.integer) -> str:
        """A neuron's index and label, for a message."""
        return neuron_name(int(neuron), self.network.labels)

    def complain(self, fault: str, advice: str = "") -> None:
        """Warn of a fault, or raise it if `strict`, with what to do instead."""
        warn_or_raise(f"{fault}. {advice or self._advice}.", self.strict)

    def refuse(self, value: str) -> NoReturn:
        """Raise the error for an impossible value."""
        message = f"{self.subject} gives {value}, which is impossible. {self._advice}."
        raise PredictionError(message) from None

    @property
    def _advice(self) -> str:
        if self.strict:
            return "Use simulate()"
        return "predict() finds a theory that passes its checks, if any does; or use simulate()"


def warn_or_raise(message: str, strict: bool) -> None:
    """A `PredictionError` if `strict`, or else an `ExpansionWarning` at the user's own line."""
    if strict:
        raise PredictionError(message)
    warnings.warn(message, ExpansionWarning, stacklevel=_caller_level())


def _caller_level() -> int:
    """The `stacklevel` of the first frame outside this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lnp_helpers."):
        level, frame = level + 1, frame.f_back
    return level
