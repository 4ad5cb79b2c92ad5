"""Look for stable states of the mean field besides the one that a theory describes.

Another state differs from this one by a pattern of activity that sustains itself. So the search
pushes the rates along the patterns that feed back most strongly, and lets them relax. It can miss
a state, but each one that it reports is a stable fixed point of the network.
"""

from itertools import product

import numpy as np

from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.shot_noise import RARE_SPIKES
from lnp_helpers.theory.errors import UnstableNetworkError
from lnp_helpers.theory.mean_field import fixed_point_near, is_stable, point_at, resting_point
from lnp_helpers.theory.numerics.arrays import TINY
from lnp_helpers.theory.working_point import WorkingPoint

MODES, KRYLOV_SIZE = 3, 24
"""How many of a matrix's modes are pushed, and the size of the space in which they are sought."""

GENTLE_PUSH, HARD_PUSH = 5, 30
"""In units of the highest rate. For the hard push that counts as at least one spike in τ."""

RELAXATION_STEPS, CANDIDATES = 80, 4
"""After so many steps, Newton's method goes on from so many of the starts that have not ended."""

LEVELS, BISECTIONS = 32, 16
"""Of the excitatory rate, and of the logarithm of the inhibitory rate that answers each level."""

SAME_STATE = 0.2
"""Rates that are all within this share of a state's are taken to return to that state."""


def states_besides(network: Network, rates: Array) -> list[Array]:
    """The `other_states`, besides the one to which the mean field leads from these `rates`."""
    try:
        point = resting_point(network, np.maximum(rates, 0))
    except UnstableNetworkError:
        point = point_at(network, rates)
    return other_states(point)


def other_states(point: WorkingPoint) -> list[Array]:
    """The rates of each stable fixed point that can be found, except for `point` itself."""
    network, found = point.network, [point.rates]
    with np.errstate(all="ignore"):
        for rates in [*_relaxed(point)[0][:CANDIDATES], *_held_by_inhibition(point)]:
            if _is_near(rates, np.array(found), network).any():
                continue
            other = fixed_point_near(network, rates)
            if other is None or _is_near(other.rates, np.array(found), network).any():
                continue
            if other.rates.min() >= 0 and is_stable(other):
                found.append(other.rates)
    return found[1:]


def can_run_away(network: Network, rates: Array) -> bool:
    """Whether some push away from these rates makes the mean field grow without bound."""
    with np.errstate(all="ignore"):
        return _relaxed(point_at(network, rates))[1]


def _is_near(rates: Array, state: Array, network: Network) -> Array:
    """Whether the rates belong to the state. Either may have several rows."""
    allowed = SAME_STATE * state + RARE_SPIKES / network.time_scales.longest
    return np.asarray((abs(rates - state) <= allowed).all(axis=-1))


def _relaxed(point: WorkingPoint) -> tuple[Array, bool]:
    """The rates that stay away after a push, nearest to rest first; and whether others ran away.

    They follow τ dr/dt = φ(W r + b) − r, with inhibitory neurons twice as fast as the others, since
    some states are stable only then. Each start has its own step, which halves if it overshoots.
    """
    network, weights = point.network, point.weights
    gentle, hard = _pushes(point)
    pushed = [point.rates + size * x for size, x in product([gentle, hard], _patterns(point))]
    rates, speeds = np.maximum(pushed, 0), np.where(weights.sum(axis=0) < 0, 1, 0.5)
    steps, before, ran_away = np.ones(len(rates)), np.zeros_like(rates), False
    for _ in range(RELAXATION_STEPS):
        drift = speeds * (network.intensity(rates @ weights.T + network.baseline) - rates)
        overshot = np.einsum("ki,ki->k", drift, before) < 0
        steps = np.where(overshot, steps / 2, np.minimum(1.3 * steps, 1))
        at_most_doubling = (rates.max(axis=1) + gentle) / (abs(drift).max(axis=1) + TINY)
        rates = rates + np.minimum(steps, at_most_doubling)[:, None] * drift
        is_bounded = rates.max(axis=1) < 3 * hard
        ran_away |= not is_bounded.all()
        is_open = is_bounded & ~_is_near(rates, point.rates, network)
        rates, steps, before = rates[is_open], steps[is_open], drift[is_open]
        if not len(rates):
            break
    distances = np.linalg.norm(rates - point.rates, axis=1)
    return rates[np.argsort(np.linalg.norm(before, axis=1) / distances)], ran_away


def _held_by_inhibition(point: WorkingPoint) -> Array:
    """Rates near high states in which inhibition checks an excitation that would run away.

    Such states are too stiff for `_relaxed`. So all excitatory neurons are held at one level,
    while the others settle at a common rate. A state lies where the first stop exceeding the level.
    """
    network, excites, (gentle, hard) = point.network, point.weights.sum(axis=0) > 0, _pushes(point)
    if excites.all() or not excites.any():
        return np.empty((0, network.n))
    levels = np.geomspace(gentle / 3, 10 * hard, LEVELS)
    excitation = np.outer(levels, point.weights @ excites) + network.baseline
    others, factor = levels, 1e4
    for _ in range(BISECTIONS):
        rates = network.intensity(excitation + np.outer(others, point.weights @ ~excites))
        factor = np.sqrt(factor)
        others = others * np.where(rates[:, ~excites].mean(axis=1) > others, factor, 1 / factor)
    grows = rates[:, excites].mean(axis=1) > levels
    return np.where(excites, levels[:, None], others[:, None])[1:][grows[:-1] & ~grows[1:]]


def _pushes(point: WorkingPoint) -> tuple[float, float]:
    """The gentle and the hard push. The hard one reaches the top of each gain that saturates."""
    network, highest = point.network, point.rates.max()
    far, farther = network.intensity(np.outer([1e30, 2e30], np.ones(network.n)))
    saturation = far.max(where=np.isfinite(far) & (far == farther), initial=0)
    hard = max(HARD_PUSH * max(highest, 1 / network.time_scales.longest), saturation)
    return GENTLE_PUSH * max(highest, RARE_SPIKES * hard), hard


def _patterns(point: WorkingPoint) -> Array:
    """All neurons, the excitatory ones, and both signs of the leading modes: a row for each.

    Those of J are the slowest modes. Those of W also show neurons whose gains are flat at present.
    """
    modes = np.vstack([_leading_modes(point.coupling), _leading_modes(point.weights)])
    modes /= abs(modes).max(axis=1, keepdims=True) + TINY
    return np.vstack([np.ones(point.network.n), point.weights.sum(axis=0) > 0, modes, -modes])


def _leading_modes(matrix: Array) -> Array:
    """Roughly the eigenvectors whose eigenvalues have the largest real parts, as rows.

    Arnoldi's method stays quick for a large matrix, and is exact up to `KRYLOV_SIZE` neurons.
    """
    rng, size = np.random.default_rng(0), min(len(matrix), KRYLOV_SIZE)
    # The noise continues the basis where a matrix of low rank would end it.
    basis = 1e-9 * rng.normal(size=(size, len(matrix)))
    scaled = matrix / (abs(matrix).max() + TINY)
    for k, vector in enumerate(basis):
        vector += scaled @ basis[k - 1] if k else 0
        for _ in range(2):  # the second pass removes what rounding leaves of the first
            vector -= basis[:k] @ vector @ basis[:k]
        vector /= np.linalg.norm(vector)
    values, vectors = np.linalg.eig(basis @ scaled @ basis.T)
    leading = np.argsort(-values.real)[:MODES]
    return (vectors.real + vectors.imag).T[leading] @ basis
