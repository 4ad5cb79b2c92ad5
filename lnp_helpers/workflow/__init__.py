"""Chapters, the cache, sweeps and the `lnp` command."""
