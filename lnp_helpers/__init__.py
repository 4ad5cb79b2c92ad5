"""Spike train cumulants of linear-nonlinear Poisson networks, predicted and simulated.

A companion to M. Kordovan and S. Rotter, arXiv:2001.05057.
"""

from importlib.metadata import version

from lnp_helpers.model.gains import Exponential, Gain, Polynomial, RectifiedPower, Sigmoid, Softplus
from lnp_helpers.model.kernels import (
    AlphaKernel,
    DoubleExponentialKernel,
    ExponentialKernel,
    Kernel,
)
from lnp_helpers.model.network import Network
from lnp_helpers.model.paper import HZ, excitatory_count, paper_network
from lnp_helpers.model.windows import ExponentialWindow
from lnp_helpers.table import Table

__version__ = version("lnp-helpers")


def __getattr__(name: str) -> object:
    from importlib import import_module
    from importlib.util import find_spec

    if not name.startswith("_") and not find_spec(f"lnp_helpers.{name}"):
        folders = {"Chapter": "workflow", "Theory": "theory", "simulate": "simulation"}
        for folder in [folders.get(name, "theory"), "simulation", "theory.diagrams", "workflow"]:
            if find_spec(f"lnp_helpers.{folder}"):
                module = import_module(f"lnp_helpers.{folder}")
                if hasattr(module, name):
                    return getattr(module, name)
    raise AttributeError(name)
