"""Predictions from the loop expansion. Never imports the simulation."""

from lnp_helpers.theory.diagnostics import Diagnostics, ExpansionWarning
from lnp_helpers.theory.mean_field import UnstableNetworkError
from lnp_helpers.theory.theory import Theory

__all__ = ["Diagnostics", "ExpansionWarning", "Theory", "UnstableNetworkError"]
