"""Whether to trust a result. docs/diagnostics.md explains each check."""
