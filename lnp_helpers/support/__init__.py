"""What every folder needs: checks of arguments, tables, progress, atomic writing, the compiler."""

from lnp_helpers.support.arguments import (
    Array,
    finite,
    integer,
    neuron_indices,
    per_neuron,
    positive,
    real_array,
)
from lnp_helpers.support.machine import core_count, require_memory
from lnp_helpers.support.units import unitless

__all__ = [
    "Array",
    "core_count",
    "finite",
    "integer",
    "neuron_indices",
    "per_neuron",
    "positive",
    "real_array",
    "require_memory",
    "unitless",
]
