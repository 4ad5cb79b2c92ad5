"""The response of the rates to a weak input, with its loop.

An extra baseline moves the inputs by (1 + Ê φ') δb. That acts through the same four terms of the
spectrum through which a spike's input Ê acts, so that

    χ(ω) = Δ φ' + Δ [½ φ'' A φ' + φ'' B φ'' + diag(½φ'''σ² + φ''δu)] (1 + Ê φ')
"""

import numpy as np

from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.interface import Response
from lnp_helpers.theory.one_loop import Vertices, driven_source, sources


def susceptibility(response: Response, v: Vertices | None, omegas: Array) -> Array:
    """χ, of `omegas`' shape + (n, n). Without vertices it is the tree level."""
    n, slopes = response.network.n, response.slopes
    require_memory(f"The susceptibility at {omegas.size:,} points", 32 * omegas.size * n**2)
    found = [np.empty((0, n, n), complex)]
    for _, edge, loops in response.at_frequencies(omegas.ravel(), v is not None):
        drive = np.diag(slopes)
        if v is not None:
            drive = drive + driven_source(sources(v, loops)) @ (np.eye(n) + edge * slopes)
        found.append(drive + slopes[:, None] * edge @ drive)
    return np.concatenate(found).reshape(*omegas.shape, n, n)
