"""Synaptic kernels h(t): causal, of unit area, and built from low-pass stages in series."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from lnp_helpers.model.parts import Part
from lnp_helpers.support import Array, positive, real_array, unitless


@dataclass(frozen=True, repr=False)
class Kernel(Part, ABC):
    """A chain of low-pass stages, ĥ(ω) = ∏ 1 / (1 + iωτₖ).

    Time constants are in the network's unit of time, and h(t) is in its inverse. A new kernel is a
    frozen dataclass of positive numbers that names its `time_constants`, and changes nothing else.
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
        s = 1j * np.asarray(unitless("omega", omega))
        return np.prod([1 / (1 + s * tau) for tau in self.time_constants], 0)

    def poles(self, eigenvalues: ArrayLike) -> Array:
        """The growth rates s of the modes of each eigenvalue ξ of J: the roots of ξ ĥ(−is) = 1.

        The shape is that of `eigenvalues` plus one axis of stages. Stable modes have Re s < 0.
        """
        a, b, c = self.state_space()
        xi = np.asarray(unitless("eigenvalues", eigenvalues), dtype=complex)
        return np.linalg.eigvals(a + xi[..., None, None] * np.outer(b, c))


def require_stages(kernel: Kernel) -> None:
    """Refuse a kernel that is not the chain of its `time_constants`, which is all that is used."""
    taus = real_array(f"the time_constants of {kernel}", kernel.time_constants)
    if taus.ndim != 1 or not taus.size or taus.min() <= 0:
        raise ValueError(f"the time_constants of {kernel} must be one or more positive numbers")
    probes = np.array([0.0, 0.013, 0.37, 1.0, 2.9, 17.0])
    arguments = {"state_space": (), "fourier": (probes / taus.max(),), "poles": (probes,)}
    for name, given in (arguments | {"__call__": (probes * taus.max(),)}).items():
        if getattr(type(kernel), name) is not getattr(Kernel, name):
            own, chain = getattr(kernel, name)(*given), getattr(Kernel, name)(kernel, *given)
            if not all(np.allclose(a, b, 1e-9, 0) for a, b in zip(own, chain, strict=True)):
                raise TypeError(
                    f"{type(kernel).__name__} overrides {name}, but a kernel is only the chain of "
                    "its time_constants. Give a delay as Network(..., delay=), and any other shape "
                    "through Network.from_filters."
                )


@dataclass(frozen=True)
class ExponentialKernel(Kernel):
    """h(t) = exp(−t/τ) / τ, with τ in units of time. Undelayed, it is stable while Re ξ < 1."""

    tau: float

    @property
    def time_constants(self) -> tuple[float, ...]:
        return (self.tau,)


@dataclass(frozen=True)
class AlphaKernel(Kernel):
    """h(t) = t exp(−t/τ) / τ², with τ in units of time. Undelayed, stable if abs(Re √ξ) < 1."""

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
