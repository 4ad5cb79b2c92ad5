"""The exception that all theories share."""


class UnstableNetworkError(RuntimeError):
    """The network has no stable stationary state to expand about."""
