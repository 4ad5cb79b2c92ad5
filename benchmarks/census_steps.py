"""Score the warning about the time step against the exact method: is it given just when needed?

python benchmarks/census_steps.py        the sample held out; about three minutes of one core
python benchmarks/census_steps.py 0 1    other samples of networks, by their seeds

Times are in ms. Each network runs at the default step, and again at the step that a warning names.
"""

import argparse
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import brentq

import lnp_helpers as lnp
from lnp_helpers.support import Array

HELD_OUT = 2
"""The limits in `step_bias.py` were set on samples 0 and 1."""

NETWORKS_PER_KIND, SPIKES, RUNAWAYS = 16, 6e5, 1500
RATE, VARIANCE, LIFETIME, STANDARD_ERRORS = 0.015, 0.05, 0.15, 4
LINEAR, SQUARE, EXPONENTIAL = lnp.RectifiedPower(1), lnp.RectifiedPower(2), lnp.Exponential()


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def any_kernel(rng: Generator) -> lnp.Kernel:
    tau = log_uniform(rng, 4, 16)
    kernels = [lnp.ExponentialKernel(tau)] * 2 + [lnp.AlphaKernel(tau)]
    return [*kernels, lnp.DoubleExponentialKernel(tau / 2, tau)][rng.integers(4)]


def with_rate(gain: lnp.Gain, rate: float, *pathways: tuple[Any, ...]) -> lnp.Network:
    """The network whose mean field has this rate, from (effective connectivity, kernel, delay)."""
    u = brentq(lambda u: float(gain(u)) - rate, -30, 30)
    slope = float(gain.derivative(u))
    net = lnp.Network.from_pathways([lnp.Pathway(J / slope, *rest) for J, *rest in pathways])
    return net.replace(gain=gain, baseline=u - rate * net.weights.sum(axis=1))


def blocks(rng: Generator, strengths: Any, n: int = 16) -> Array:
    """Two populations of n / 2 with these summed inputs, and weights that vary by ±50 %."""
    return np.kron(strengths, np.ones((n // 2, n // 2))) * rng.uniform(1, 3, (n, n)) / n


def inhibition(rng: Generator) -> lnp.Network:
    n, gain = rng.choice([1, 8, 50]), [LINEAR, SQUARE, EXPONENTIAL][rng.integers(3)]
    J = -log_uniform(rng, 0.2, 20) * rng.uniform(0.5, 1.5, (n, n)) / n
    return with_rate(gain, log_uniform(rng, 0.03, 0.3), (J, any_kernel(rng)))


def supralinear(rng: Generator) -> lnp.Network:
    """A stabilised supralinear network, with inhibition that is faster than excitation."""
    J = log_uniform(rng, 0.3, 5) * blocks(rng, [[1, -1.3], [1.2, -1.2]])
    kind = [lnp.ExponentialKernel, lnp.ExponentialKernel, lnp.AlphaKernel][rng.integers(3)]
    kernels = [kind(20)] * 8 + [kind(log_uniform(rng, 4, 10))] * 8
    return with_rate(SQUARE, log_uniform(rng, 0.1, 0.5), (J, kernels))


def receptors(rng: Generator) -> lnp.Network:
    """AMPA, NMDA and GABA, with or without rise times and delays."""
    excitation, inhibition = log_uniform(rng, 0.2, 1.2), log_uniform(rng, 0.5, 8)
    parts = [(0.7 * excitation, 0, 2), (0.3 * excitation, 0, 100), (0, -inhibition, 5)]
    rises, delayed = rng.random(2) < [0.3, 0.5]
    pathways = [
        (
            blocks(rng, [[e, i], [e, i]]),
            lnp.DoubleExponentialKernel(1, tau) if rises else lnp.ExponentialKernel(tau),
            rng.uniform(1, 2, (16, 16)) if delayed else 0,
        )
        for e, i, tau in parts
    ]
    return with_rate(LINEAR, log_uniform(rng, 0.03, 0.2), *pathways)


def random_weights(rng: Generator) -> lnp.Network:
    """Weights of either sign, with a mean that may bring the network close to an instability."""
    J = rng.normal(rng.uniform(-0.5, 0.85) / 16, log_uniform(rng, 0.1, 0.8) / 4, (16, 16))
    gain = [LINEAR, LINEAR, SQUARE][rng.integers(3)]
    return with_rate(gain, log_uniform(rng, 0.03, 0.3), (J, any_kernel(rng)))


def refractory(rng: Generator) -> lnp.Network:
    """Exponential neurons that a spike of their own silences for a while, and that inhibit."""
    own = lnp.Pathway(-log_uniform(rng, 5, 60) * np.eye(8), lnp.ExponentialKernel(4))
    others = lnp.Pathway(rng.uniform(-log_uniform(rng, 0.5, 20), 0, (8, 8)), any_kernel(rng))
    return lnp.Network.from_pathways([own, others], rng.uniform(-3.5, 0), EXPONENTIAL)


def metastable(rng: Generator) -> lnp.Network:
    """Excitation, raised until the exact lifetime falls below a random target."""
    n, kernel, target = rng.choice([1, 4]), any_kernel(rng), log_uniform(rng, 100, 3e4)
    gain, baseline = [(SQUARE, 0.1), (EXPONENTIAL, np.log(0.01))][rng.integers(2)]
    weights = np.full((n, n), (1 if gain is SQUARE else 3) / n)
    while True:
        net = lnp.Network(weights := 1.08 * weights, baseline, kernel, gain)
        if lnp.lifetime(net, 10 * target, method="exact").value < target:
            return net


KINDS = [inhibition, supralinear, receptors, random_weights, refractory, metastable]


def statistics(net: lnp.Network, duration: float, **options: Any) -> Array:
    """Values, standard errors and tolerances: of each neuron, each half, and all together."""
    widths = net.time_scales.shortest * np.array([1, 4, 16])
    halves = np.array_split(np.arange(net.n), min(2, net.n))
    measure: dict[str, Any] = {}
    for name, groups in [("each", None), ("half", halves), ("all", [range(net.n)])]:
        measure[f"rate {name}"] = lnp.Rate(groups=groups)
        measure[f"variance {name}"] = lnp.CountCovariance(widths, groups=groups)
    run = lnp.simulate(net, duration, covariance=False, measure=measure, **options)
    columns = []
    for name in run:
        both = np.array([run[name].value, run[name].error])
        if name.startswith("variance"):
            both = both.diagonal(axis1=2, axis2=3).reshape(2, -1)
        columns.append([*both, np.full(both.shape[1], RATE if "rate" in name else VARIANCE)])
    return np.hstack(columns)


def lifetime(net: lnp.Network, budget: float, **options: Any) -> Array:
    life = lnp.lifetime(net, budget, **options)
    return np.array([[life.value], [life.value / np.sqrt(len(life.times))], [LIFETIME]])


def stepped(measure: Callable[..., Array], exact: Array, dt: float | None) -> tuple[float, Any]:
    """The largest significant bias over its tolerance, and the step that a warning names."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        value, error, tolerance = measure(dt=dt, seed=1)
    named = re.search(r"at most dt = (\S+)", " ".join(str(w.message) for w in caught))
    difference = abs(value - exact[0])
    significant = (difference > STANDARD_ERRORS * np.hypot(error, exact[1])) & (exact[0] > 0)
    biases = difference[significant] / (tolerance * exact[0])[significant]
    return biases.max(initial=0), named and float(named[1])


def measurement(kind: Callable[[Generator], lnp.Network], rng: Generator) -> tuple[Any, Array]:
    """A function that measures a new network of this kind, and its result for the exact method."""
    while True:
        net = kind(rng)
        try:
            if kind is metastable:
                how, duration = lifetime, RUNAWAYS * lnp.lifetime(net, 1e6, method="exact").value
            else:
                rate = lnp.simulate(net, 2e4, method="exact", warmup=1e3).rates().sum()
                how, duration = statistics, min(SPIKES / rate, 5e6)

            def measure(how: Any = how, run: Any = (net, duration), **options: Any) -> Array:
                return how(*run, **options)

            return measure, measure(method="exact")
        except lnp.RunawayError:  # no stationary state to compare with
            continue


def score(measure: Callable[..., Array], exact: Array) -> dict[str, Any]:
    try:
        bias, named = stepped(measure, exact, None)
    except lnp.RunawayError:
        return {"bias": np.inf, "warned": True}
    row = {"bias": bias, "warned": bool(named), "named": named}
    if named:
        bias, again = stepped(measure, exact, named)
        row["named step fails"] = bias > 1 or bool(again)
    return row


def census(sample: int) -> pd.DataFrame:
    rows = []
    for (k, kind), number in [(x, m) for x in enumerate(KINDS) for m in range(NETWORKS_PER_KIND)]:
        result = score(*measurement(kind, np.random.default_rng([sample, k, number])))
        rows.append({"kind": kind.__name__, "number": number} | result)
    return pd.DataFrame(
        rows, columns=["kind", "number", "bias", "warned", "named", "named step fails"]
    )


def report(rows: pd.DataFrame) -> lnp.Table:
    """How many networks are warned of, by their bias in units of the tolerance."""
    lines = []
    for name, own in [*rows.groupby("kind", sort=False), ("all", rows)]:
        classes = own.bias > 1, own.bias.between(0.5, 1), own.bias < 0.5
        shares = [f"{own.warned[x].sum()} of {x.sum()}" for x in classes]
        lines.append([name, *shares, f"{own['named step fails'].sum():.0f} of {own.named.count()}"])
    return lnp.Table(["warned of", "bias > 1", "0.5 to 1", "below 0.5", "named step fails"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", nargs="*", type=int, default=[HELD_OUT])
    warnings.simplefilter("ignore", UserWarning)
    for sample in parser.parse_args().samples:
        rows = census(sample)
        print(f"Sample {sample}\n{report(rows)}")
        wrong = (rows.warned != (rows.bias > 1)) | rows["named step fails"].eq(True)
        print(f"Mistakes:\n{rows[wrong].to_string(index=False)}")


if __name__ == "__main__":
    main()
