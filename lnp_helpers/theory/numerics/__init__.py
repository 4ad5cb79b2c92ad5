"""The numerics behind the equations: the linear response about given rates and slopes.

`interface.Response` is all that the equations see. `StateSpaceResponse` serves undelayed kernels,
and `GridResponse` any filter and any delay. docs/theory.md describes both methods.
"""

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.filters import has_state_space
from lnp_helpers.theory.numerics.grid import GridResponse
from lnp_helpers.theory.numerics.interface import Response
from lnp_helpers.theory.numerics.state_space import StateSpaceResponse

__all__ = ["GridResponse", "Response", "StateSpaceResponse", "linear_response"]


def linear_response(network: Network, rates: Array, slopes: Array) -> Response:
    """The back end that suits the network."""
    kind = StateSpaceResponse if has_state_space(network) else GridResponse
    return kind(network, rates, slopes)
