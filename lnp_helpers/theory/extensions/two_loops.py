"""The rates at two loops, which the paper does not have, in O(n³)."""

from functools import cached_property

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import Loops, Response
from lnp_helpers.theory.one_loop import LoopTerms, Vertices, total_source


class TwoLoopTerms(LoopTerms):
    """The paper's terms, and that of the rates with 2 loops."""

    @cached_property
    def _two_loop_rates(self) -> Array:
        return two_loop_rate_term(self.point.response, self.vertices, self.point.derivative(4))

    def rates(self, loops: int) -> Array:
        return self._two_loop_rates if loops == 2 else super().rates(loops)


def two_loop_rate_term(response: Response, v: Vertices, fourth: Array | float) -> Array:
    """δr₂ = Δ(0) [½φ''(δσ² + δu²) + ⅙φ'''(κ₃ + 3σ²δu) + ⅛φ''''σ⁴], shape (n,)."""
    source = fourth * v.variances**2 / 8
    if v.second.any():
        source += v.second * (input_variance_shift(response, v) + v.input_shift**2) / 2
    if v.third.any():
        third_cumulants = input_third_cumulants(response, v)
        source += v.third * (third_cumulants + 3 * v.variances * v.input_shift) / 6
    return response.propagator(0) @ source


def input_variance_shift(response: Response, v: Vertices) -> Array:
    """δσ² = diag (1/2π) ∫ Ê X Êᴴ dω, with X the one-loop source of the spectrum."""

    def diagonal(edge: Array, loops: Loops) -> Array:
        return ((edge @ total_source(v, edge, loops)) * edge.conj()).real.sum(axis=-1)

    varying = response.frequency_integral(diagonal, with_loops=True, noise=0.0)
    return varying + response.static_loops.A @ v.rate_shift


def input_third_cumulants(response: Response, v: Vertices) -> Array:
    """κ₃ = ∫₀^∞ (E³ r̄ + 3 E²S φ' + 3 E S² φ'') dt, with elementwise powers of E(t) and S(t)."""
    return response.time_integral(
        lambda E, S: E * (E * E * v.rates + 3 * S * (E * v.first + S * v.second))
    )
