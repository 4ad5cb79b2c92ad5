"""A theory's table of checks, each made once and only when needed, and the warnings they give."""

import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import Flag, auto

import numpy as np

from lnp_helpers.model.gains import Exponential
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
    """The kinds of result that a check can guard."""

    RATES = auto()
    TWO_LOOP_RATES = auto()
    TREE_COVARIANCE = auto()
    COVARIANCE = auto()
    TIMING = auto()
    """Whatever depends on a lag or a frequency."""
    REPORT = auto()
    """The table of `diagnostics()`, which shows the values of the checks that pass too."""


TaggedCheck = tuple[Result, Callable[[], Diagnostics]]
"""The results that a check guards, and the method that makes it."""


class Checks(ABC):
    """The checks of one theory. Its warnings name it as `subject`, and suggest the `others`."""

    def __init__(self, network: Network, subject: str, others: Sequence[str]) -> None:
        self.network, self._subject, self._warned = network, subject, False
        self._known: dict[str, Diagnostics] = {}
        exponential = all(type(gain) is Exponential for gain in network.gain_groups)
        if others := [name for name in others if exponential or name != "PairTheory"]:
            self._advice = f"Try {' or '.join(others)}, or check the result with simulate()"
        else:
            self._advice = "PairTheory needs exponential gains, so use simulate()"

    @abstractmethod
    def table(self) -> list[TaggedCheck]:
        """Every check but the stability margin."""

    @abstractmethod
    def stability(self) -> Stability:
        """The modes of the theory's linear response."""

    def margin_factor(self) -> float:
        """The share of the modes' margin that other feedback in the theory leaves."""
        return 1.0

    def _margin(self) -> Diagnostics:
        return Diagnostics(self.stability().margin * self.margin_factor())

    def _margin_if_low(self) -> Diagnostics:
        """To decide that a margin is wide enough is cheaper than to find its value."""
        wide = self.stability().exceeds(MIN_STABILITY_MARGIN / self.margin_factor())
        return Diagnostics() if wide else self._margin()

    def diagnose(self, results: Result) -> Diagnostics:
        """The checks that guard any of these results."""
        no_kinks = np.full(self.network.n, np.inf)
        found = Diagnostics(kink_distances=no_kinks, labels=self.network.labels)
        margins = [(Result.RATES, self._margin_if_low), (Result.REPORT, self._margin)]
        for guarded, check in margins + self.table():
            if found.stability_margin < HOPELESS_MARGIN and Result.REPORT not in results:
                break
            if guarded & results:
                if check.__name__ not in self._known:
                    self._known[check.__name__] = check()
                found = found._joined(self._known[check.__name__])
        return found

    def guard(self, results: Result) -> None:
        """Warn at the first result that fails a check, or that a check has no memory for."""
        if self._warned:
            return
        try:
            found = self.diagnose(results)
        except MemoryError as error:
            self._warned = True
            self.warn(f"could not check this result: {error}", "It may well be right")
            return
        if found.problems:
            self._warned = True
            advice = next((c.advice for c in found.limits if c.advice and not c.met), "")
            fault = f"is outside its trusted range: the {'; the '.join(found.problems)}"
            self.warn(fault, f"{advice or self._advice}. See diagnostics()")

    def guard_groups(self, matrices: Array, tree_level: Array) -> None:
        """Warn if the loops are a large share of some group's power."""
        whole, first = (np.einsum("...ii->...i", x).real for x in (matrices, tree_level))
        ratios = abs(whole - first) / (first + TINY)
        ratios = ratios.reshape(-1, ratios.shape[-1]).max(axis=0, initial=0)
        name = f"loop ratio of the variance of group {first_largest(ratios)}"
        self.guard_one(Check(name, float(ratios.max()), MAX_OWN_LOOP_RATIO, False))

    def guard_one(self, check: Check) -> None:
        """Warn if a check that belongs to a single result fails."""
        for problem in Diagnostics(limits=(check,)).problems:
            self.warn(f"is outside its trusted range: the {problem}", check.advice)

    def guard_rates(self, rates: Array) -> None:
        """Warn if a rate is negative."""
        if rates.min() < -NEGATIVE_SLACK * rates.max():
            self.warn(f"gives {self.name(rates.argmin())} a negative rate")

    def guard_power(self, matrices: Array) -> None:
        """Warn if covariances or spectra give a sum of spike trains negative power."""
        size = matrices.shape[-1]
        stack = matrices.reshape(-1, size, size)
        try:
            for part in batches(len(stack), size):
                slack = NEGATIVE_SLACK * abs(np.einsum("kii->ki", stack[part])).max() + TINY
                np.linalg.cholesky(stack[part] + slack * np.eye(size))
        except np.linalg.LinAlgError:
            self.warn("gives negative power, which no spike trains have")

    def guard_pair_density(self, values: Array, rates: Array) -> None:
        """Warn if a covariance function makes rᵢ rⱼ + Cᵢⱼ(t) negative, beyond its own error."""
        chance = np.outer(rates, rates)
        lowest = values.min(axis=0, initial=np.inf) + chance
        if (lowest < -PAIR_DENSITY_SLACK * chance - NEGATIVE_SLACK * chance.max()).any():
            self.warn("gives a negative density of spike pairs, which no spike trains have")

    def guard_silent(self, silent: Array, grouped: bool, consequence: str) -> None:
        """Warn of the neurons or groups, along the last axis, for which a ratio is undefined."""
        if (found := np.unique(np.nonzero(silent)[-1])).size:
            who = f"group {found[0]}" if grouped else self.name(found[0])
            others = f" (and so for {found.size - 1} more)" * (found.size > 1)
            message = f"{self._subject} predicts no spikes for {who}, so {consequence}{others}"
            warnings.warn(message, stacklevel=_caller_level())

    def name(self, neuron: int | np.integer) -> str:
        """A neuron's index and label, for a message."""
        return neuron_name(int(neuron), self.network.labels)

    def warn(self, fault: str, advice: str = "") -> None:
        """Give an `ExpansionWarning`, which points to the user's own line."""
        message = f"{self._subject} {fault}. {advice or self._advice}."
        warnings.warn(message, ExpansionWarning, stacklevel=_caller_level())


def _caller_level() -> int:
    """The `stacklevel` of the first frame outside this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("lnp_helpers."):
        level, frame = level + 1, frame.f_back
    return level
