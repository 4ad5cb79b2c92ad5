"""Score `time_course` and `trial_statistics` against simulated trials: is what they return right?

python benchmarks/census_trials.py      the sample that was held out; about two minutes of one core
python benchmarks/census_trials.py 3    another sample; the checks were designed on 3 and 11
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from census_networks import draw

import lnp_helpers as lnp
from lnp_helpers.support import Array
from lnp_helpers.theory.extensions import trial_checks
from lnp_helpers.theory.numerics.filters import has_state_space

SAMPLE, NETWORKS = 12, 110
PERIOD, BIN_WIDTH, TRIALS = 400, 100, 5000
STANDARD_ERRORS, RATES, FANO_FACTORS = 3, 0.1, 0.3
UNCHECKED: dict[str, Any] = {"MAX_ERROR": np.inf, "MAX_VARIANCE_ERROR": np.inf}
UNCHECKED["states_besides"] = lambda *_: []

Baseline = Callable[[Any], Any]


def stimulus(net: lnp.Network, rng: np.random.Generator) -> Baseline:
    """In the first half of a trial most neurons lose input, worth 20 to 100 % of a typical rate."""
    point = lnp.Theory(net).point
    size = rng.uniform(0.2, 1) * np.linalg.norm(point.rates) / np.linalg.norm(point.slopes)
    step = size * (rng.random(net.n) < 0.8)
    return lambda t: net.baseline - step * (t % PERIOD < PERIOD / 2)


def by_time_course(net: lnp.Network, baseline: Baseline) -> dict[str, Array]:
    """The second trial, since the simulated ones follow each other."""
    rates = lnp.time_course(net, baseline, np.arange(PERIOD + 1, 2 * PERIOD, 2))
    return {"rates": rates.reshape(PERIOD // BIN_WIDTH, -1, net.n).mean(axis=1)}


def by_trial_statistics(net: lnp.Network, baseline: Baseline) -> dict[str, Array]:
    trials = lnp.trial_statistics(net, baseline, np.arange(PERIOD, 2 * PERIOD + 1, BIN_WIDTH))
    return {"rates": trials.rates(), "fano": trials.fano_factors()}


def errors(predicted: dict[str, Array], run: lnp.Run) -> dict[str, float]:
    """The largest relative errors, beyond the noise. Rates count against at least their mean."""
    found = {}
    for name, values in predicted.items():
        measured = run[name]
        scale = np.maximum(measured.value, measured.value.mean(axis=0))
        # A count of few spikes has no reliable standard error.
        known = run["rates"].value * BIN_WIDTH * TRIALS > 100
        beyond = abs(values - measured.value) - STANDARD_ERRORS * measured.error
        found[name] = float(np.max(beyond / scale, where=known, initial=0))
    return found


def score(predict: Any, net: lnp.Network, b: Baseline, run: lnp.Run | None) -> dict[str, Any]:
    """Whether it answers, and the errors that it has or would have had."""
    try:
        predicted, answers = predict(net, b), True
    except (lnp.PredictionError, lnp.UnstableNetworkError):
        answers = False
        with patch.multiple(trial_checks, **UNCHECKED):
            try:
                predicted = predict(net, b)
            except (lnp.PredictionError, lnp.UnstableNetworkError):
                return {"answers": False, "truth": "wrong" if run else "runaway"}
    if run is None:
        return {"answers": answers, "truth": "runaway"}
    found = errors(predicted, run)
    is_right = found["rates"] <= RATES and found.get("fano", 0) <= FANO_FACTORS
    return {"answers": answers, "truth": "right" if is_right else "wrong"} | found


def census(sample: int) -> pd.DataFrame:
    """A row for each undelayed network of a sample, and each of the two functions."""
    measure = {
        "rates": lnp.TrialAverage(PERIOD, BIN_WIDTH),
        "fano": lnp.FanoFactor(BIN_WIDTH, period=PERIOD),
    }
    rows = []
    for number in range(NETWORKS):
        kind, net = draw(sample, number)
        if not has_state_space(net):
            continue
        b = stimulus(net, np.random.default_rng([sample, number, 1]))
        try:
            run = lnp.simulate(
                net, PERIOD * TRIALS, seed=number, baseline=b, covariance=False, measure=measure
            )
        except lnp.RunawayError:
            run = None
        for predict in by_time_course, by_trial_statistics:
            names = {"number": number, "kind": kind, "function": predict.__name__[3:]}
            rows.append(names | score(predict, net, b, run))
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sample", nargs="?", type=int, default=SAMPLE)
    warnings.simplefilter("ignore")
    rows = census(parser.parse_args().sample)
    print(rows.groupby(["function", "truth"]).answers.agg(answered="sum", of="count"))
    answered = rows[rows.answers]
    print(answered.groupby("function")[["rates", "fano"]].quantile([0.5, 0.9, 1]).round(3))
    print(f"Answered, and not right:\n{answered[answered.truth != 'right'].to_string(index=False)}")


if __name__ == "__main__":
    main()
