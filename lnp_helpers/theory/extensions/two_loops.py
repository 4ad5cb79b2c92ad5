"""The terms up to the rates at two loops, which the paper does not have, in O(n³)."""

from functools import cached_property

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import Loops, Response
from lnp_helpers.theory.one_loop import SpectrumTerm, Vertices, total_source, vertices
from lnp_helpers.theory.working_point import WorkingPoint


class LoopTerms:
    """The terms of the expansion about a point, each computed once and on demand."""

    def __init__(self, point: WorkingPoint) -> None:
        self.point, self.tree = point, SpectrumTerm(point.response, point.rates)

    @cached_property
    def vertices(self) -> Vertices:
        """The factors of the one-loop diagrams."""
        return vertices(self.point, self.point.response.input_variances)

    @cached_property
    def loop(self) -> SpectrumTerm:
        """The one-loop term of the spectrum, and with it that of the rates."""
        return SpectrumTerm(self.point.response, self.vertices.rate_shift, self.vertices)

    @cached_property
    def _two_loop_rates(self) -> Array:
        return two_loop_rate_term(self.point.response, self.vertices, self.point.derivative(4))

    def spectrum(self, loops: int) -> SpectrumTerm:
        """The term with exactly 0 or 1 loops."""
        return self.loop if loops else self.tree

    def rates(self, loops: int) -> Array:
        """The term with exactly 0, 1 or 2 loops."""
        return self._two_loop_rates if loops == 2 else self.spectrum(loops).rates


def two_loop_rate_term(response: Response, v: Vertices, fourth: Array | float) -> Array:
    """δr₂ = Δ(0) [½φ''(δσ² + δu²) + ⅙φ'''(κ₃ + 3σ²δu) + ⅛φ''''σ⁴], shape (n,)."""
    source = fourth * v.variances**2 / 8
    if v.second.any():
        source += v.second * (input_variance_shift(response, v) + v.input_shift**2) / 2
    if v.third.any():
        source += (
            v.third * (input_third_cumulants(response, v) + 3 * v.variances * v.input_shift) / 6
        )
    return response.propagator(0) @ source


def input_variance_shift(response: Response, v: Vertices) -> Array:
    """δσ² = diag (1/2π) ∫ Ê X Êᴴ dω, with X the one-loop source of the spectrum."""

    def diagonal(edge: Array, loops: Loops) -> Array:
        return ((edge @ total_source(v, edge, loops)) * edge.conj()).real.sum(axis=-1)

    return response.frequency_integral(diagonal, True) + response.static_loops.A @ v.rate_shift


def input_third_cumulants(response: Response, v: Vertices) -> Array:
    """κ₃ = ∫₀^∞ (E³ r̄ + 3 E²S φ' + 3 E S² φ'') dt, with elementwise powers of E(t) and S(t)."""
    return response.time_integral(
        lambda E, S: E * (E * E * v.rates + 3 * S * (E * v.first + S * v.second))
    )
