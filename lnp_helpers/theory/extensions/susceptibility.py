"""The response of the rates to a weak input, with its loop.

An extra baseline moves the inputs by (1 + Ê φ') δb. That acts through the same four terms of the
spectrum through which a spike's input Ê acts, so that

    χ(ω) = Δ φ' + Δ [½ φ'' A φ' + φ'' B φ'' + diag(½φ'''σ² + φ''δu)] (1 + Ê φ')
"""

import numpy as np

from lnp_helpers.support import Array, require_memory
from lnp_helpers.theory.numerics.interface import Loops, Response
from lnp_helpers.theory.one_loop import Vertices, driven_source, sources


def susceptibility(response: Response, v: Vertices | None, omegas: Array) -> Array:
    """χ, of `omegas`' shape + (n, n). Without vertices it is the tree level."""
    n, slopes = response.network.n, response.slopes
    require_memory(f"The susceptibility at {omegas.size:,} points", 32 * omegas.size * n**2)

    def through_synapses(edge: Array, loops: Loops) -> Array:
        """χ − φ'. The direct response is exact, and must not hide the errors of the rest."""
        if v is None:
            return slopes[:, None] * edge * slopes
        drive = driven_source(sources(v, loops)) @ (np.eye(n) + edge * slopes)
        return drive + slopes[:, None] * edge @ (drive + np.diag(slopes))

    found = response.values(through_synapses, omegas.ravel(), v is not None)
    return found.reshape(*omegas.shape, n, n) + np.diag(slopes).astype(complex)
