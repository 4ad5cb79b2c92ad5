"""Everything that touches files: chapters, the cache, weight files, sweeps, the `lnp` command."""

from lnp_helpers.workflow.cache import cache_dir, cached_simulate
from lnp_helpers.workflow.chapter import Chapter
from lnp_helpers.workflow.results import load_sweep
from lnp_helpers.workflow.sweeps import sweep
from lnp_helpers.workflow.weights import load_weights

__all__ = ["Chapter", "cache_dir", "cached_simulate", "load_sweep", "load_weights", "sweep"]
