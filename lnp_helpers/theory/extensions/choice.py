"""`predict`: the theory that suits a network best, with results that are right or refused."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from lnp_helpers.model.gains import Exponential
from lnp_helpers.model.network import Network
from lnp_helpers.model.populations import Populations
from lnp_helpers.theory.diagnostics.checks import Result
from lnp_helpers.theory.diagnostics.report import Diagnostics
from lnp_helpers.theory.diagnostics.states import can_run_away
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.extensions.pairs import PairTheory
from lnp_helpers.theory.extensions.populations import PopulationTheory
from lnp_helpers.theory.extensions.self_consistent import SelfConsistentTheory
from lnp_helpers.theory.prediction import Prediction
from lnp_helpers.theory.theory import Theory

COMFORTABLE = 0.5
"""A theory that uses less than this share of every limit is taken without trying the next."""

SCOPES = {
    Result.IN_TIME: "passes all its checks",
    Result.COVARIANCE: "passes its checks except for results that depend on time",
    Result.RATES: "passes its checks for the rates alone",
}


class Candidate(NamedTuple):
    """A theory, how many of the `SCOPES` it fails, and the checks of the widest that it passes."""

    theory: Prediction
    failures: int
    checks: Diagnostics
    verdict: str


def predict(net: Network | Populations, initial_rates: ArrayLike | None = None) -> Prediction:
    """The theory that suits a network or a circuit best. Its `reason` says why.

    Of `Theory`, `SelfConsistentTheory` and, for exponential gains, `PairTheory`, it is the one
    that passes its checks for the most kinds of result, and then the one furthest from its limits.
    `Populations` get the `PopulationTheory`. A result that fails its checks raises a
    `PredictionError`, where a theory that is created by name only warns.

    Parameters
    ----------
    net
        A `Network` or `Populations`.
    initial_rates
        Where the search starts, to choose one of several stable states. Without them, a network
        that has several gets no result.

    Raises
    ------
    UnstableNetworkError
        If no theory finds a stable state.

    Examples
    --------
    >>> import lnp_helpers as lnp
    >>> hawkes = lnp.Network([[0.5]], 0.01, lnp.ExponentialKernel(10), lnp.RectifiedPower(1))
    >>> theory = lnp.predict(hawkes)
    >>> theory.reason, theory.rates()
    ('Theory is exact for this network.', array([0.02]))
    """
    candidates, errors = [], []
    for kind in _theories_for(net):
        try:
            candidates.append(last := _examined(kind(net, initial_rates)))
        except UnstableNetworkError as error:
            errors.append(error)
            continue
        except MemoryError:
            if not candidates:
                raise
            break
        if not last.failures and last.checks.strain < COMFORTABLE:
            break
    if not candidates:
        raise UnstableNetworkError(
            f"No theory finds a stable state, so use simulate(). {errors[0]}"
        )
    best, *others = sorted(candidates, key=lambda x: (x.failures, x.checks.strain))
    best.theory.reason = " ".join(x.verdict for x in [best, *others])
    best.theory._checks.strict = True
    # Fluctuations that are too large for the theory may carry such a network away.
    for_rates_alone = best.failures == list(SCOPES).index(Result.RATES)
    if for_rates_alone and isinstance(net, Network) and can_run_away(net, best.theory._rates(1)):
        best.theory._checks.required = Result.COVARIANCE
        best.theory.reason += " The network can run away, so the rates are refused too."
    return best.theory


def _theories_for(net: Network | Populations) -> Iterator[Any]:
    """The theories that apply, the cheapest first."""
    if isinstance(net, Populations):
        yield PopulationTheory
    elif isinstance(net, Network):
        yield from [Theory, SelfConsistentTheory]
        if all(type(gain) is Exponential for gain in net.gain_groups):
            # With kernels a second attempt is slow, and is needed only where the pairs are large.
            yield partial(PairTheory, persist=net.filters is not None)
    else:
        raise TypeError(f"net must be a Network or Populations, got {type(net).__name__}")


def _examined(theory: Prediction) -> Candidate:
    name, problem = type(theory).__name__, ""
    for failures, (result, scope) in enumerate(SCOPES.items()):
        if (checks := theory._checks.diagnose(result)).trusted:
            detail = problem or f"the nearest is at {checks.strain:.0%} of its limit"
            verdict = "is exact for this network" if checks.exact else f"{scope}: {detail}"
            return Candidate(theory, failures, checks, f"{name} {verdict}.")
        problem = f"the {checks.problems[0]}"
    return Candidate(theory, len(SCOPES), checks, f"{name} fails its checks: {problem}.")
