"""The rates at two loops, which the paper does not have, in O(n³)."""

from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.interface import Loops, Response
from lnp_helpers.theory.one_loop import Vertices, total_source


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

    return response.frequency_integral(diagonal) + response.static_loops.A @ v.rate_shift


def input_third_cumulants(response: Response, v: Vertices) -> Array:
    """κ₃ = ∫₀^∞ (E³ r̄ + 3 E²S φ' + 3 E S² φ'') dt, with elementwise powers of E(t) and S(t)."""
    return response.time_integral(
        lambda E, S: E * (E * E * v.rates + 3 * S * (E * v.first + S * v.second))
    )
