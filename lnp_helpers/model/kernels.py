"""Synaptic kernels h(t): causal, of unit area, and built from low-pass stages in series."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from lnp_helpers.checks import Array, positive, real_array


@dataclass(frozen=True)
class Kernel(ABC):
    """A chain of low-pass stages, ĥ(ω) = ∏ 1 / (1 + iωτₖ).

    A new kernel is a frozen dataclass of positive numbers that names its `time_constants`.
    """

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, positive(field.name, getattr(self, field.name)))

    @property
    @abstractmethod
    def time_constants(self) -> tuple[float, ...]:
        """The τₖ of the stages, from the spike's side to the output's."""

    def state_space(self) -> tuple[Array, Array, Array]:
        """The matrix and the two vectors of h(t) = c · exp(a t) b."""
        rates = 1 / np.array(self.time_constants)
        stages = np.eye(len(rates))
        return np.diag(-rates) + np.diag(rates[1:], -1), rates[0] * stages[0], stages[-1]

    def __call__(self, t: ArrayLike) -> Array:
        """h(t), zero before the spike."""
        times = real_array("t", t)
        a, b, c = self.state_space()
        return np.where(times >= 0, expm(np.maximum(times, 0)[..., None, None] * a) @ b @ c, 0.0)

    def fourier(self, omega: ArrayLike) -> Array:
        """ĥ(ω) = ∫ h(t) exp(−iωt) dt, also at complex ω."""
        return np.prod([1 / (1 + 1j * np.asarray(omega) * tau) for tau in self.time_constants], 0)

    def poles(self, eigenvalues: ArrayLike) -> Array:
        """The growth rates λ of the modes of each eigenvalue ξ of J: the roots of ξ ĥ(−iλ) = 1.

        The shape is that of `eigenvalues` plus one axis of stages. Stable modes have Re λ < 0.
        """
        a, b, c = self.state_space()
        xi = np.asarray(eigenvalues, dtype=complex)
        return np.linalg.eigvals(a + xi[..., None, None] * np.outer(b, c))


@dataclass(frozen=True)
class ExponentialKernel(Kernel):
    """h(t) = exp(−t/τ) / τ. A network is stable while Re ξ < 1."""

    tau: float

    @property
    def time_constants(self) -> tuple[float, ...]:
        return (self.tau,)


@dataclass(frozen=True)
class AlphaKernel(Kernel):
    """h(t) = t exp(−t/τ) / τ². A network is stable while abs(Re √ξ) < 1."""

    tau: float

    @property
    def time_constants(self) -> tuple[float, ...]:
        return (self.tau, self.tau)


@dataclass(frozen=True)
class DoubleExponentialKernel(Kernel):
    """h(t) = [exp(−t/τ_decay) − exp(−t/τ_rise)] / (τ_decay − τ_rise); the alpha kernel if equal."""

    tau_rise: float
    tau_decay: float

    @property
    def time_constants(self) -> tuple[float, ...]:
        return (self.tau_rise, self.tau_decay)
