"""The numerics behind the equations. docs/theory.md describes the methods.

`interface.Response` is all that the equations see of them. It has three back ends.
"""

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.delayed import PanelResponse
from lnp_helpers.theory.numerics.interface import Response
from lnp_helpers.theory.numerics.sampled import FFTResponse
from lnp_helpers.theory.numerics.state_space import SeriesResponse


def linear_response(network: Network, rates: Array, slopes: Array) -> Response:
    """The back end that suits the network. This is the only place that chooses among them."""
    if network.filters is not None:
        return FFTResponse(network, rates, slopes)
    if network.longest_delay:
        return PanelResponse(network, rates, slopes)
    return SeriesResponse(network, rates, slopes)
