"""Score `predict` and the diagnostics against exact simulation.

python benchmarks/census.py        the held-out sample; about six minutes of one core
python benchmarks/census.py 7 8    other samples of networks, by their seeds

The simulations are cached, so a second run only repeats the theories and the runaways.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from census_networks import draw

import lnp_helpers as lnp

HELD_OUT = 12
"""The seed of a sample that had no part in setting any limit."""

NETWORKS, BIN_WIDTHS = 300, [25.0, 400.0]
LONGEST_RUN, MOST_SPIKES = 1e7, 1e6
STANDARD_ERRORS, RATES, VARIANCES, CROSS = 5, 0.05, 0.1, 0.2

Measurement = tuple[Callable[[Any], Any], Any, Any]
"""How to ask a theory for a result, its simulated value, and the standard error of that."""


def measure(kind: str, net: lnp.Network, seed: int) -> dict[str, Measurement]:
    """Rates, count covariances and spectra at a resonance. After a runaway they have no values."""
    theory, everyone = lnp.Theory(net), [range(net.n)]
    duration = float(f"{min(LONGEST_RUN, MOST_SPIKES / theory.point.rates.sum()):.2g}")
    estimators: dict[str, Any] = {
        "counts": lnp.CountCovariance(BIN_WIDTHS),
        "sum": lnp.CountCovariance(BIN_WIDTHS, groups=everyone),
    }
    questions: dict[str, Callable[[Any], Any]] = {
        "rates": lambda t: t.rates(),
        "counts": lambda t: t.count_covariance(BIN_WIDTHS),
        "sum": lambda t: t.count_covariance(BIN_WIDTHS, groups=everyone),
    }
    if kind == "resonant":
        omegas = np.linspace(0, 0.4, 200)
        peak = round(omegas[theory.spectrum(omegas, 0).sum(axis=(1, 2)).real.argmax()], 3)
        window = round(25 * net.time_scales.longest / min(theory.point.stability_margin, 0.25))
        groups = [[0], [1], range(2, net.n)]
        estimators["spectrum"] = lnp.Spectrum(peak, window, groups=groups)
        questions["spectrum"] = lambda t: t.spectrum([peak], groups=groups).real
    try:
        run = lnp.cached_simulate(
            net, duration, seed=seed, covariance=False, measure=estimators, workers=1
        )
    except lnp.RunawayError:
        return {name: (question, None, None) for name, question in questions.items()}
    found = {name: (run[name].value.real, run[name].error.real) for name in estimators}
    found["rates"] = run.rates(), run.rates_error()
    # A neuron that never fired has no measured error, so allow what one spike would give.
    return {
        name: (questions[name], value, np.maximum(error, 1 / duration))
        for name, (value, error) in found.items()
    }


def excess(predicted: Any, value: Any, error: Any) -> float:
    """The largest error over what is allowed. Above 1 the result is wrong."""
    share = RATES if value.ndim == 1 else np.where(np.eye(value.shape[-1]), VARIANCES, CROSS)
    allowed = np.maximum(STANDARD_ERRORS * error, share * abs(value))
    return float((abs(predicted - value) / allowed).max())


def score(theory: Any, question: Callable[[Any], Any], value: Any, error: Any) -> dict[str, Any]:
    """Whether a result comes without a warning or an error, and how wrong it is."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            predicted = question(theory)
    except lnp.PredictionError:
        return {"trusted": False, "excess": np.nan if value is None else np.inf}
    trusted = not any(issubclass(x.category, lnp.ExpansionWarning) for x in caught)
    return {
        "trusted": trusted,
        "excess": np.nan if value is None else excess(predicted, value, error),
    }


def theories(net: lnp.Network) -> Iterator[tuple[str, Any]]:
    """`predict`, and each theory that applies to the network and has a solution."""
    for kind in [lnp.predict, lnp.Theory, lnp.SelfConsistentTheory]:
        with suppress(lnp.UnstableNetworkError):
            yield kind.__name__, kind(net)
    if isinstance(net.gain, lnp.Exponential):
        with suppress(lnp.UnstableNetworkError):
            yield "PairTheory", lnp.PairTheory(net, persist=net.filters is not None)


def census(sample: int) -> pd.DataFrame:
    """A row for each network of a sample, each theory and each result."""
    rows = []
    for number in range(NETWORKS):
        kind, net = draw(sample, number)
        measured = measure(kind, net, seed=number)
        for name, theory in theories(net):
            for result, measurement in measured.items():
                names = {"number": number, "kind": kind, "theory": name, "result": result}
                rows.append(row := names | score(theory, *measurement))
                # Among so many entries, a few lie five standard errors off by chance.
                if row["trusted"] and row["excess"] > 1:
                    again = measure(kind, net, seed=NETWORKS + number)[result]
                    row["in a second run"] = score(theory, *again)["excess"]
    return pd.DataFrame(rows)


def report(rows: pd.DataFrame) -> lnp.Table:
    """For how many networks a result is trusted or not, and what the simulation then says."""
    lines = []
    for name, own in rows.groupby("theory", sort=False):
        of_all = own.groupby("number").agg({"trusted": "all", "excess": "max"})
        singles = [(x, own[own.result == x]) for x in ("rates", "counts", "sum", "spectrum")]
        for result, table in [("all", of_all), *singles]:
            classes = table.excess <= 1, table.excess > 1, table.excess.isna()
            counts = [(table.trusted & x).sum() for x in classes]
            others = [(~table.trusted & x).sum() for x in classes]
            if name == "predict":  # a result that is refused is neither right nor wrong
                others = [None, None, others[2]]
            lines.append([name, result, len(table), *counts, *others])
    outcomes = ["right", "wrong", "runaway"]
    header = [f"{verdict}, {x}" for verdict in ("trusted", "not") for x in outcomes]
    return lnp.Table(["theory", "result", "networks", *header], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", nargs="*", type=int, default=[HELD_OUT])
    warnings.simplefilter("ignore", UserWarning)
    for sample in parser.parse_args().samples:
        rows = census(sample)
        print(f"Sample {sample}\n{report(rows)}")
        if len(missed := rows[rows.trusted & ~(rows.excess <= 1)]):
            print(f"Trusted, and wrong or a runaway:\n{missed.to_string(index=False)}")


if __name__ == "__main__":
    main()
