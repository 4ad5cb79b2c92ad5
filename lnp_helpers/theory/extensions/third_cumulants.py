"""Tree-level third cumulants of a whole network, in O(n³)."""

import numpy as np

from lnp_helpers.support import Array
from lnp_helpers.theory.working_point import WorkingPoint


def third_cumulants(point: WorkingPoint, readouts: Array, triples: Array) -> Array:
    """Integrated tree-level third cumulants of weighted sums of spike trains.

    `readouts` (k, n) holds the weights of k sums, and each row of `triples` picks three of them.
    With D = readouts · Δ(0), and U = D r̄ Ê(0)ᵀ the covariance of a sum with each input, the seven
    diagrams are Σ_m r̄_m DDD + φ'_m (DDU + DUD + UDD) + φ''_m (DUU + UDU + UUD).
    """
    direct = readouts @ point.propagator(0)
    through_input = (direct * point.rates) @ point.loop_edge(0).T
    curvature = point.derivative(2)
    results = []
    for chunk in np.array_split(triples, 1 + len(triples) * point.network.n // 2**20):
        (a, b, c), (x, y, z) = direct[chunk.T], through_input[chunk.T]
        results.append(
            (a * b * c) @ point.rates
            + (a * b * z + a * y * c + x * b * c) @ point.slopes
            + (a * y * z + x * b * z + x * y * c) @ curvature
        )
    return np.concatenate(results)
