"""Score the diagnostics against simulation: are wrong results warned of, and right ones trusted?

python benchmarks/census.py        all three samples; about ten minutes of one core each
python benchmarks/census.py 7 8    other samples of networks, by their seeds
"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from census_networks import draw

import lnp_helpers as lnp

SAMPLES = [3, 4, 5]
"""The seeds of the two samples on which the limits were last set, and of the one held out."""

NETWORKS, DURATION, BIN_WIDTHS = 162, 1e7, [25.0, 400.0]
STANDARD_ERRORS, RATES, VARIANCES, CROSS = 5, 0.05, 0.1, 0.2


def measure(kind: str, net: lnp.Network, seed: int) -> dict[str, Any] | None:
    """The simulation's rates, count covariances and spectra at a resonance; None for a runaway."""
    estimators = {"counts": lnp.CountCovariance(BIN_WIDTHS)}
    estimators["group"] = lnp.CountCovariance(BIN_WIDTHS, groups=[range(net.n)])
    duration, method = DURATION, "stepped"
    if kind == "receptors":  # its steps are short
        duration = DURATION / 2
    if kind == "resonant":  # a step would shift the resonance
        duration, method = DURATION / 5, "exact"
        theory, omegas = lnp.Theory(net), np.linspace(0, 0.4, 200)
        peak = omegas[theory.spectrum(omegas, 0).sum(axis=(1, 2)).real.argmax()]
        window = 25 * net.time_scales.longest / min(theory.point.stability_margin, 0.25)
        estimators["pairs"] = lnp.Spectrum(peak, window, neurons=range(4))
        estimators["population"] = lnp.Spectrum(peak, window, groups=[range(net.n)])
    try:
        run = lnp.simulate(
            net, duration, seed=seed, method=method, covariance=False, measure=estimators
        )
    except lnp.RunawayError:
        return None
    return {"rates": (run.rates(), run.rates_error())} | {
        name: (run[name].value.real, run[name].error.real, run[name].axis) for name in estimators
    }


def excess(predicted: Any, value: Any, error: Any) -> float:
    """The largest error over what is allowed. Above 1 the result is wrong."""
    share = RATES if value.ndim == 1 else np.where(np.eye(value.shape[-1]), VARIANCES, CROSS)
    # A neuron that never fired has no measured error, so allow what one spike would give.
    allowed = np.maximum(STANDARD_ERRORS * np.maximum(error, 1 / DURATION), share * abs(value))
    return float((abs(predicted - value) / allowed).max())


def score(theory: Any, measured: dict[str, Any] | None) -> dict[str, Any]:
    """Whether the theory warns of its rates and of anything, and how wrong they are."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        rates = theory.rates()
    row = {"rates trusted": not caught, "trusted": theory.diagnostics().trusted}
    with warnings.catch_warnings(record=True, action="always") as caught:
        group = theory.count_covariance(BIN_WIDTHS, groups=[range(theory.network.n)])
    row["group trusted"] = row["trusted"] and not caught
    if measured is None:
        return row
    row["group excess"] = excess(group, *measured["group"][:2])
    predicted = {"rates": rates, "counts": theory.count_covariance(BIN_WIDTHS)}
    if "pairs" in measured:
        spectrum = theory.spectrum(measured["pairs"][2]).real
        predicted |= {"pairs": spectrum[:, :4, :4], "population": spectrum.sum()}
    errors = {name: excess(predicted[name], *measured[name][:2]) for name in predicted}
    return row | {"rates excess": errors["rates"], "excess": max(errors.values())}


def theories(net: lnp.Network) -> Iterator[Any]:
    """Each theory that applies to the network and has a solution."""
    exponential = isinstance(net.gain, lnp.Exponential)
    for kind in [lnp.Theory, lnp.SelfConsistentTheory] + [lnp.PairTheory] * exponential:
        try:
            yield kind(net)
        except lnp.UnstableNetworkError:
            continue


def census(sample: int) -> pd.DataFrame:
    """A row for each network of a sample and each theory."""
    rows = []
    for number in range(NETWORKS):
        kind, net = draw(sample, number)
        measured = measure(kind, net, seed=number)
        for theory in theories(net):
            names = {"number": number, "kind": kind, "theory": type(theory).__name__}
            rows.append(row := names | score(theory, measured))
            # Among so many entries, a few lie five standard errors off by chance.
            if row["trusted"] and row.get("excess", 0) > 1:
                again = score(theory, measure(kind, net, seed=NETWORKS + number))
                row["in a second run"] = again.get("excess")
    return pd.DataFrame(rows)


def report(rows: pd.DataFrame) -> lnp.Table:
    """How many of the right, the wrong and the runaway networks are trusted."""
    lines = []
    for name, own in rows.groupby("theory", sort=False):
        for what, prefix in [("all results", ""), ("rates", "rates "), ("population", "group ")]:
            trusted, errors = own[f"{prefix}trusted"], own[f"{prefix}excess"]
            classes = errors <= 1, errors > 1, errors.isna()
            lines.append([name, what, *(f"{trusted[x].sum()} of {x.sum()}" for x in classes)])
    return lnp.Table(["trusted by", "for", "right", "wrong", "runaway"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", nargs="*", type=int, default=SAMPLES)
    warnings.simplefilter("ignore", UserWarning)
    for sample in parser.parse_args().samples:
        rows = census(sample)
        print(f"Sample {sample}\n{report(rows)}")
        if len(missed := rows[rows.trusted & (rows.excess > 1)]):
            print(f"Trusted and wrong:\n{missed.to_string(index=False)}")


if __name__ == "__main__":
    main()
