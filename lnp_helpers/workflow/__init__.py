"""Everything that touches files: chapters, the cache, weight files, sweeps, the `lnp` command."""

from lnp_helpers.workflow.chapter import Chapter

__all__ = ["Chapter"]
