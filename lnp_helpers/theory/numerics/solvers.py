"""The iterations that several theories share."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy.integrate import BDF, RK45, OdeSolver

from lnp_helpers.support import Array
from lnp_helpers.support.progress import progress_bar
from lnp_helpers.theory.errors import UnstableNetworkError

NEWTON_ROUNDS = 100
NEWTON_STEP, NEWTON_RESIDUAL = 1e-9, 1e-14
"""Relative to the terms of an input. Newton's method ends once its step and its residual are below
the first, since that step leaves only rounding error, or once its residual is below the second."""

OVERFLOW = 1e100
"""A value beyond this counts as infinite, since its cube would be."""

ANDERSON_MEMORY = 8
"""How many earlier rounds each new one mixes."""

PATIENCE = 20
"""An iteration is given up if its residual has not halved in this many rounds."""

TAYLOR_TERMS = 19
"""Enough for exp(A) to rounding accuracy if the norm of A is at most 1."""

EXPLICIT_STEPS = 50
"""These, and one for each variable, cost about as much as the implicit method's matrices."""

Dynamics = Callable[[float, Array], Array]


def integrator_steps(
    flow: Dynamics, jacobian: Dynamics, state: Array, end: float, atol: float
) -> Iterator[OdeSolver]:
    """Follow d state / dt = flow(t, state) to six digits. Yield the solver before each step.

    An explicit method suffices for most networks, and needs no matrix. Dynamics that outlast it are
    stiff or slow, and an implicit method goes on. LSODA would switch by itself, but it never frees
    its work array in SciPy 1.17 and 1.18.
    """
    solver = RK45(flow, 0.0, state, end, rtol=1e-6, atol=atol)
    for done in count():
        yield solver
        if solver.status != "running":
            return
        if done == EXPLICIT_STEPS + len(state):
            solver = BDF(flow, solver.t, solver.y, end, rtol=1e-6, atol=atol, jac=jacobian)
        solver.step()


def stationary_inputs(
    weights: Array, baseline: Array, gain: Callable[[Array], Array], start: Array
) -> Array:
    """The solution of u = W φ(u) + b near `start`, by Newton's method with backtracking.

    `gain` returns φ and φ' as two rows. If no solution is found, it raises `UnstableNetworkError`.
    """
    inputs, step, smallest = start, np.zeros(len(start)), np.inf
    for _ in range(NEWTON_ROUNDS):
        with np.errstate(all="ignore"):
            rates, slopes = gain(inputs)
            residual = weights @ rates + baseline - inputs
            scale, norm = abs(weights) @ abs(rates) + abs(baseline), np.linalg.norm(residual)
        if not (norm < smallest and abs(rates).max() < OVERFLOW):  # the last step overshot
            step = step / 2
            inputs = inputs - step
            continue
        if (abs(residual) <= NEWTON_RESIDUAL * scale).all():
            return inputs
        try:
            step = np.linalg.solve(np.eye(len(start)) - weights * slopes, residual)
        except np.linalg.LinAlgError:
            break
        inputs, smallest = inputs + step, float(norm)
        # A steep gain takes small steps far from the solution too, but its residual is then large.
        change = np.maximum(abs(step), abs(residual))
        if (change <= NEWTON_STEP * (scale + NEWTON_STEP * scale.max())).all():
            return inputs
    raise UnstableNetworkError("the rates have no fixed point")


def fixed_point(
    what: str, f: Callable[[Array], Array], start: Array, tolerance: float, rounds: int = 100
) -> Array:
    """An x with abs(f(x) − x) ≤ `tolerance` in every entry. The last call of `f` is at that x.

    The method is Anderson mixing (Anderson, Journal of the ACM 12, 547, 1965; Walker and Ni, SIAM
    Journal on Numerical Analysis 49, 1715, 2011). Where `f` raises `UnstableNetworkError` or is not
    finite, it steps back. If it finds no solution it raises that error, and names `what` it sought.
    """
    x, failure, least, last_gain = start, None, np.inf, 0
    points: list[Array] = []
    residuals: list[Array] = []
    with progress_bar(None, "Iterating") as update:
        for done in range(rounds):
            if done > last_gain + PATIENCE:
                break
            try:
                with np.errstate(all="ignore"):
                    residual = f(x) - x
                if not (size := float(abs(residual).max())) < OVERFLOW:
                    raise UnstableNetworkError("the values overflow")
            except UnstableNetworkError as error:
                failure = error
                if not points:
                    break
                points, residuals = points[-1:], residuals[-1:]
                x = (x + 2 * points[-1].reshape(x.shape)) / 3
                continue
            if size <= tolerance:
                return x
            if size < least / 2:
                least, last_gain = size, done
            update(np.log(least) / np.log(tolerance))
            points = [*points[-ANDERSON_MEMORY:], x.ravel()]
            residuals = [*residuals[-ANDERSON_MEMORY:], residual.ravel()]
            moves, changes = np.diff(points, axis=0), np.diff(residuals, axis=0)
            mixture = np.linalg.lstsq(changes.T, residual.ravel(), rcond=1e-10)[0]
            x = x + residual - (mixture @ (moves + changes)).reshape(x.shape)
    cause = f"; on the way, {failure}" if failure else ""
    raise UnstableNetworkError(f"The iteration for {what} does not converge{cause}")


def doubled_exponentials(matrix: Array) -> Iterator[Array]:
    """exp(A) − 1, exp(2A) − 1, exp(4A) − 1, … for a matrix A whose norm is at most 1.

    Leaving out the 1 keeps the digits of slow modes, which exp(A) would round away.
    """
    change = np.zeros_like(matrix)
    for power in range(TAYLOR_TERMS, 0, -1):
        change = (matrix + matrix @ change) / power
    while True:
        yield change
        change = 2 * change + change @ change
