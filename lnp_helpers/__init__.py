"""Spike train cumulants of linear-nonlinear Poisson networks, predicted and simulated.

A companion to M. Kordovan and S. Rotter, arXiv:2001.05057.
"""

import importlib.metadata
import inspect
import typing

# Each public name is listed once: here, or in the `__all__` of a folder that is imported with `*`.
from lnp_helpers.estimators.counts import CountCorrelation as CountCorrelation
from lnp_helpers.estimators.counts import FanoFactor as FanoFactor
from lnp_helpers.files.weights import load_network as load_network
from lnp_helpers.model.gains import Exponential as Exponential
from lnp_helpers.model.gains import Formula as Formula
from lnp_helpers.model.gains import Gain as Gain
from lnp_helpers.model.gains import Polynomial as Polynomial
from lnp_helpers.model.gains import RectifiedPower as RectifiedPower
from lnp_helpers.model.gains import Sigmoid as Sigmoid
from lnp_helpers.model.gains import Softplus as Softplus
from lnp_helpers.model.kernels import AlphaKernel as AlphaKernel
from lnp_helpers.model.kernels import DoubleExponentialKernel as DoubleExponentialKernel
from lnp_helpers.model.kernels import ExponentialKernel as ExponentialKernel
from lnp_helpers.model.kernels import Kernel as Kernel
from lnp_helpers.model.network import Network as Network
from lnp_helpers.model.paper import HZ as HZ
from lnp_helpers.model.paper import excitatory_count as excitatory_count
from lnp_helpers.model.paper import paper_network as paper_network
from lnp_helpers.model.pathways import Pathway as Pathway
from lnp_helpers.model.populations import Populations as Populations
from lnp_helpers.model.windows import ExponentialWindow as ExponentialWindow
from lnp_helpers.simulation import *  # noqa: F403
from lnp_helpers.support.table import Table as Table
from lnp_helpers.theory import *  # noqa: F403
from lnp_helpers.theory.diagrams import Diagram as Diagram
from lnp_helpers.theory.diagrams import generate_diagrams as generate_diagrams
from lnp_helpers.workflow import *  # noqa: F403

if not typing.TYPE_CHECKING:  # type checkers take `X as X` and `*` as exports, and run no code
    __all__ = [x for x in dir() if not x.startswith("_") and not inspect.ismodule(globals()[x])]

__version__ = importlib.metadata.version("lnp-helpers")
