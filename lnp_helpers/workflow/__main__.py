"""`python -m lnp_helpers.workflow` is the `lnp` command, for where that is not on the PATH."""

from lnp_helpers.workflow.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
