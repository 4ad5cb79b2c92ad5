"""`PopulationTheory` against simulation: the "Populations" section of docs/validation.md.

python benchmarks/populations.py accuracy     four large circuits; about a minute
python benchmarks/populations.py warnings     80 small circuits; about a minute and a half

`speed` is the group "populations" of run.py.
"""

import argparse
import time
import warnings
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits
from timing import Results, fresh_process, peak_gigabytes, race, timed

import lnp_helpers as lnp
from lnp_helpers.support import Array

# Potjans and Diesmann, Cerebral Cortex 24, 785 (2014). Rows are receivers.
LAYERS = ["2/3E", "2/3I", "4E", "4I", "5E", "5I", "6E", "6I"]
SIZES = np.array([20683, 5834, 21915, 5479, 4850, 1065, 14395, 2948])
PROBABILITIES = np.array(
    [
        [0.101, 0.169, 0.044, 0.082, 0.032, 0, 0.008, 0],
        [0.135, 0.137, 0.032, 0.052, 0.075, 0, 0.004, 0],
        [0.008, 0.006, 0.050, 0.135, 0.007, 0.0003, 0.045, 0],
        [0.069, 0.003, 0.079, 0.160, 0.003, 0, 0.106, 0],
        [0.100, 0.062, 0.051, 0.006, 0.083, 0.373, 0.020, 0],
        [0.055, 0.027, 0.026, 0.002, 0.060, 0.316, 0.009, 0],
        [0.016, 0.007, 0.021, 0.017, 0.057, 0.020, 0.040, 0.225],
        [0.036, 0.001, 0.003, 0.001, 0.028, 0.008, 0.066, 0.144],
    ]
)
KERNEL, LINEAR, SQUARE = lnp.AlphaKernel(5.0), lnp.RectifiedPower(1), lnp.RectifiedPower(2)
BIN_WIDTH = 100.0
OMEGA = 2 * np.pi * np.array([5, 10, 20, 40, 80]) / lnp.HZ


def microcircuit(scale: float) -> lnp.Populations:
    """The microcircuit's wiring at `scale` times its size, with the same summed weights."""
    weights = np.tile([0.005, -0.025], (8, 4)) / scale
    network = lnp.Network(weights, 0.12, KERNEL, SQUARE, delay=1.0, labels=LAYERS)
    return lnp.Populations(network, np.round(scale * SIZES), PROBABILITIES)


def large_circuits() -> dict[str, lnp.Populations]:
    """Three circuits of 3,200 excitatory and 800 inhibitory neurons, and the microcircuit."""
    networks = {
        "rectified square": lnp.Network([[0.06, -0.33]] * 2, 0.15, KERNEL, SQUARE, 1.5),
        "rectified linear": lnp.Network([[0.02, -0.11]] * 2, 0.03, KERNEL, LINEAR),
        "exponential": lnp.Network([[0.5, -3]] * 2, -3.8, KERNEL, lnp.Exponential(), 1.5),
    }
    circuits = {name: lnp.Populations(net, [3200, 800], 0.05) for name, net in networks.items()}
    return circuits | {"microcircuit at a tenth": microcircuit(0.1)}


def small_circuit(seed: int) -> lnp.Populations:
    """An excitatory and an inhibitory population, from weakly coupled to unstable."""
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    sizes = np.round(log_uniform(20, 1200) * np.array([0.8, 0.2]))
    probability = min(log_uniform(0.015, 1.3), 1.0)
    rate = log_uniform(0.003, 0.03)
    gain, mean_input = [
        (LINEAR, rate),
        (SQUARE, np.sqrt(rate)),
        (lnp.Exponential(), np.log(rate)),
        (lnp.Sigmoid(scale=0.1), np.log(rate / (0.1 - rate))),
    ][seed % 4]
    # The summed weights times the slope of the gain, at the mean field's rate.
    excitation = log_uniform(0.2, 4)
    inhibition = max(excitation - 0.9, 0) + excitation * log_uniform(0.2, 2.5)
    summed = np.array([excitation, -inhibition]) * rng.uniform(0.85, 1.15, (2, 2))
    summed /= gain.derivative(mean_input)
    kind = rng.choice([lnp.AlphaKernel, lnp.ExponentialKernel])
    kernels = [kind(log_uniform(5, 15)), kind(log_uniform(4, 10))]
    baseline, delay = mean_input - rate * summed.sum(axis=1), rng.choice([0.0, 1.0, 3.0])
    network = lnp.Network(summed / (probability * sizes), baseline, kernels, gain, delay)
    return lnp.Populations(network, sizes, probability)


class Statistics(NamedTuple):
    """The rates and their spread, the power at each `OMEGA`, and the neurons' count statistics."""

    rates: Array
    spread: Array
    power: Array
    fano_factors: Array
    correlations: Array


def predicted(theory: lnp.PopulationTheory) -> Statistics:
    """What a `PopulationTheory` predicts."""
    power = np.einsum("kaa->ka", theory.spectrum(OMEGA)).real
    counts = theory.fano_factors(BIN_WIDTH), theory.correlations(BIN_WIDTH)
    return Statistics(theory.rates(), theory.rate_spread(), power, *counts)


def simulated(circuit: lnp.Populations, duration: float, graphs: int) -> Statistics:
    """What is measured in several graphs, with one row for each."""
    rows, groups = [], circuit.groups
    for seed in range(graphs):
        options: dict[str, Any] = {"warmup": 500, "workers": 1, "segments": 1, "covariance": False}
        measure = {
            "spectrum": lnp.Spectrum(OMEGA, 1000, groups=groups),
            "sums": lnp.CountCovariance(BIN_WIDTH, groups=groups),
            "fano": lnp.FanoFactor(BIN_WIDTH),
        }
        run = lnp.cached_simulate(
            circuit.draw(seed), duration, seed=seed, measure=measure, **options
        )
        rates, errors = run.rates(), run.rates_error()
        # The noise of each neuron's measured rate adds to the variance over neurons.
        variances = [rates[group].var() - np.mean(errors[group] ** 2) for group in groups]
        power = np.einsum("kaa->ka", run["spectrum"].value).real
        means, own = (
            np.array([x[group].mean() for group in groups])
            for x in (rates, rates * run["fano"].value.ravel())
        )
        sizes = circuit.sizes
        of_pairs = run["sums"].value[0] - np.diag(sizes * own)
        correlations = (
            of_pairs / (np.outer(sizes, sizes) - np.diag(sizes)) / np.sqrt(np.outer(own, own))
        )
        rows.append((means, np.sqrt(np.maximum(variances, 0)), power, own / means, correlations))
    return Statistics(*map(np.array, zip(*rows, strict=True)))


def rms_percent(ratios: Array) -> float:
    """The root mean square of relative errors, in percent."""
    return float(100 * np.sqrt(np.mean(ratios**2)))


def floored(correlations: Array) -> Array:
    """Their magnitudes, each at least half of their RMS, since one may vanish by cancellation."""
    return np.maximum(abs(correlations), np.sqrt(np.mean(correlations**2)) / 2)


def accuracy() -> lnp.Table:
    """The errors against the mean of three graphs, each beside the standard error of that mean."""
    rows = []
    for name, circuit in large_circuits().items():
        theory, runs = predicted(lnp.PopulationTheory(circuit)), simulated(circuit, 5e4, graphs=3)
        row: list[object] = [name]
        for prediction, values in zip(theory, runs, strict=True):
            mean, error = values.mean(axis=0), lnp.standard_error(values)
            size = floored(mean) if values is runs.correlations else mean
            row += [rms_percent((prediction - mean) / size), rms_percent(error / size)]
        rows.append(row)
    header = ["circuit", *(x for name in Statistics._fields for x in (name, "noise"))]
    return lnp.Table(header, rows, "RMS errors in percent", ".1f")


def is_wrong(theory: Statistics, runs: Statistics) -> bool:
    """Whether any result is off by more than its share, plus two standard errors.

    The share is 5 % for a rate, 10 % for a Fano factor, 15 % for a spread or a power, and 20 % for
    a correlation. A spread counts as at least a tenth of the rate, since these runs cannot
    measure a smaller one.
    """
    rates, spread, power, fano, correlations = (values.mean(axis=0) for values in runs)
    allowed = (
        0.05 * rates,
        0.15 * np.maximum(spread, rates / 10),
        0.15 * power,
        0.1 * fano,
        0.2 * floored(correlations),
    )
    return any(
        (abs(prediction - values.mean(axis=0)) > limit + 2 * lnp.standard_error(values)).any()
        for prediction, values, limit in zip(theory, runs, allowed, strict=True)
    )


def verdicts(seeds: range) -> lnp.Table:
    """What the theory says of these small circuits, against what eight graphs of each do."""
    counts: Counter[tuple[str, str]] = Counter()
    for circuit in map(small_circuit, seeds):
        verdict, outcome, prediction = "raises", "runs away", None
        with suppress(lnp.UnstableNetworkError, lnp.PredictionError):
            prediction = predicted(theory := lnp.PopulationTheory(circuit))
            verdict = "trusted" if theory.diagnostics().trusted else "warns"
        with suppress(lnp.RunawayError):
            runs = simulated(circuit, 3e4, graphs=8)
            outcome = "disagrees" if prediction is None or is_wrong(prediction, runs) else "agrees"
        counts[verdict, outcome] += 1
    outcomes = ["agrees", "disagrees", "runs away"]
    rows = [[v, *(counts[v, o] for o in outcomes)] for v in ("trusted", "warns", "raises")]
    return lnp.Table(["theory", *outcomes], rows, f"Seeds {seeds[0]} to {seeds[-1]}")


def theory_cost(scale: float) -> Results:
    """Time and peak memory for the microcircuit's `Statistics`, with their checks."""
    work = timed(lambda: predicted(lnp.PopulationTheory(microcircuit(scale))))
    with threadpool_limits(1):
        return race({"theory": work}, rounds=3)["theory"] | {"gigabytes": peak_gigabytes()}


def draw_cost() -> Results:
    """Drawing a tenth of the microcircuit, and refusing to draw a million times the whole."""

    def refuse() -> None:
        with suppress(MemoryError):
            microcircuit(1e6).draw()

    best = race({"tenth": timed(microcircuit(0.1).draw), "refusal": timed(refuse)}, rounds=2)
    return best | {"gigabytes": peak_gigabytes()}


def speed() -> Results:
    """The theory's cost, and that of measuring the power to 5 % at a tenth of the size.

    Near 5 %, the theory's error and the noise of `accuracy` cannot be told apart. The standard
    error of a run falls as the root of its duration.
    """
    circuit, duration = microcircuit(0.1), 1e5
    network, measure = circuit.draw(), {"power": lnp.Spectrum(OMEGA, 1000, groups=circuit.groups)}
    lnp.simulate(network, 1, warmup=0)  # compiles
    start = time.perf_counter()
    run = lnp.simulate(network, duration, warmup=500, workers=1, segments=1, measure=measure)
    seconds, power = time.perf_counter() - start, run["power"]
    noise = rms_percent(np.einsum("kaa->ka", power.error / power.value).real)
    return {
        "tenth": fresh_process(theory_cost, 0.1),
        "full": fresh_process(theory_cost, 1),
        "million": fresh_process(theory_cost, 1e6),
        "draw": fresh_process(draw_cost),
        "simulation": {"seconds": seconds * (noise / 5) ** 2, "ms": duration * (noise / 5) ** 2},
    }


def main() -> None:
    """Print the tables of one part."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["accuracy", "warnings"])
    warnings.simplefilter("ignore", UserWarning)  # verdicts are read from the diagnostics
    if parser.parse_args().part == "accuracy":
        print(accuracy())
    else:  # no limit was set on these
        print(verdicts(range(300, 380)))


if __name__ == "__main__":
    main()
