"""The 15 terms as the paper prints them: seven other factors, and a swap (docs/errata.md)."""

import numpy as np
from scipy.integrate import quad_vec

from lnp_helpers.support import Array
from lnp_helpers.theory import one_loop
from lnp_helpers.theory.numerics.filters import filter_bank
from lnp_helpers.theory.numerics.interface import Response

PRINTED_SHARE = {6: 1 / 2, 7: 1 / 2, 11: 1 / 4, 12: 1 / 4, 13: 1 / 4, 14: 1 / 4, 15: 1 / 2}
"""The paper's prefactor of each misprinted term, divided by the right one."""

SWAPPED = (7, 11)
"""The terms whose loop has its two arguments exchanged (Eqs. 118 and 122)."""


def printed_terms(response: Response, v: one_loop.Vertices, omega: float) -> dict[int, Array]:
    """M1 to M15 at one frequency, as printed."""
    edge, loops = response.edge(omega), response.loops(omega)
    terms = one_loop.terms(v, edge, loops)
    if omega:
        swapped = one_loop.terms(v, edge, loops._replace(B=_swapped_loop(response, omega)))
        terms |= {number: swapped[number] for number in SWAPPED}
    return {number: PRINTED_SHARE.get(number, 1) * term for number, term in terms.items()}


def _swapped_loop(response: Response, omega: float) -> Array:
    """What stands for B: ω enters the edge into the middle vertex, not the one out of it."""
    filter_bank(response.network, "The paper's printed formula away from zero frequency")
    unit = 1 / response.network.time_scales.longest

    def both_signs(x: float) -> Array:
        edge, up, down = response.edge(np.array([0, omega, -omega]) + x * unit)
        positive = edge * ((edge.conj() * response.rates) @ up.T)
        return positive + (edge * ((edge.conj() * response.rates) @ down.T)).conj()

    area, _ = quad_vec(both_signs, 0, np.inf, 1e-200, 1e-10, "max", points=[abs(omega) / unit])
    return area * unit / (2 * np.pi)
