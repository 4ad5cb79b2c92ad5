"""The ways in which a theory says that it has no result, or a doubtful one."""


class UnstableNetworkError(RuntimeError):
    """The network has no stable stationary state to expand about."""


class PredictionError(RuntimeError):
    """A theory's result is impossible, or `predict` chose the theory and the result fails a check.

    Impossible are a negative rate, a negative variance or power, and a correlation beyond ±1.
    """
