"""The measurements. Each group returns plain data for `report`."""

import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from peers import brian2, fresh_process
from scipy import linalg, sparse

import lnp_helpers as lnp

Results = dict[str, Any]


def timed(work: Callable[[], Any]) -> Callable[[], Results]:
    """A contender that reports the wall-clock seconds of `work`."""

    def run() -> Results:
        start = time.perf_counter()
        work()
        return {"seconds": time.perf_counter() - start}

    return run


def race(contenders: dict[str, Callable[[], Results]], rounds: int) -> Results:
    """Let the contenders take turns, and keep the fastest result of each."""
    turns = [{name: run() for name, run in contenders.items()} for _ in range(rounds)]
    return {
        name: min((turn[name] for turn in turns), key=lambda result: result["seconds"])
        for name in contenders
    }


def peak_gigabytes() -> float:
    """The most resident memory that this process has had."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux lets ru_maxrss inherit the parent's peak
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def sparse_network(n: int) -> lnp.Network:
    """80 excitatory and 20 inhibitory inputs each, with 0.4 times the paper's weights."""
    rng, split = np.random.default_rng(0), lnp.excitatory_count(n)
    pools = [(0, split, 80), (split, n - split, 20)]
    pre = np.array(
        [np.concatenate([at + rng.choice(m, k, False) for at, m, k in pools]) for _ in range(n)]
    ).ravel()
    post = np.repeat(np.arange(n), 100)
    weights = 0.4 * np.where(pre < split, np.where(post < split, 0.12, 0.1), -0.5)
    return lnp.Network(sparse.csr_array((weights, (post, pre)), shape=(n, n)))


def mean_rate(net: lnp.Network, duration: float, **options: Any) -> float:
    """A simulation with a result that is cheap to send between processes."""
    return float(lnp.simulate(net, duration, **options).rates().mean())


def against_brian2(
    net: lnp.Network, ours: float, theirs: float, workers: list[int], spikings: list[str]
) -> Results:
    """Seconds per simulated second, from runs of the durations `ours` and `theirs`."""
    options = {"warmup": 200, "covariance": net.n <= 250}
    reference = lnp.simulate(net, max(ours, 3.2e4), **options)
    rate, error = reference.rates().mean(), lnp.standard_error(reference.rate_blocks().mean(axis=1))
    allowed = 5 * error * np.sqrt(1 + reference.duration / theirs)
    with ExitStack() as stack:
        contenders = {kind: stack.enter_context(brian2(net, theirs, kind)) for kind in spikings}
        for kind, peer in contenders.items():
            if not abs((found := peer()["rate"]) - rate) < allowed:
                raise SystemExit(f"Brian2 ({kind}) has the mean rate {found}, and we have {rate}")
        for count in workers:
            work = partial(lnp.simulate, net, ours, workers=count, **options)
            contenders[f"ours on {count}"] = timed(work)
        if 2 in workers:  # what two cores give when nothing at all is shared
            pool = stack.enter_context(ProcessPoolExecutor(2, get_context("spawn")))
            half = partial(mean_rate, net, workers=1, **options)
            contenders["two processes"] = timed(lambda: list(pool.map(half, [ours / 2] * 2)))
        best = race(contenders, rounds=5)
    for name, result in best.items():
        result["seconds"] /= (theirs if name in spikings else ours) / 1000
    return best | {"rate": rate}


def first_call() -> float:
    """The seconds that a process spends on its first, very short simulation."""
    return timed(partial(lnp.simulate, lnp.paper_network(), 2000, warmup=0))()["seconds"]


def paper() -> Results:
    """The paper's network on one core and on two, and the time to compile."""
    results = against_brian2(lnp.paper_network(), 2.6e7, 4e5, [1, 2], ["poisson", "bernoulli"])
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (fresh_process(first_call, NUMBA_CACHE_DIR=folder) for _ in range(2))
    return results | {"cold": cold, "warm": warm}


def sparse_networks() -> Results:
    """Networks with 100 inputs per neuron."""
    sizes = {}
    for n in (1000, 3000, 10_000):
        spikings = ["poisson", "bernoulli"] if n == 10_000 else ["poisson"]
        sizes[str(n)] = against_brian2(sparse_network(n), 2e9 / n, 5e7 / n, [1], spikings)
    return {"sizes": sizes}


def theory_at(n: int, rounds: int) -> Results:
    """One-loop rates and the 15 terms from a fresh `Theory`, and one `eig`, on all cores."""
    net = lnp.paper_network(n=n, connection_probability=40 / n)

    def predict() -> None:
        # Among thousands of neurons some sit near the kink, which changes nothing in the work.
        with warnings.catch_warnings(action="ignore", category=lnp.ExpansionWarning):
            theory = lnp.Theory(net)
            theory.rates(1)
            theory.covariance_terms()

    best = race({"eig": timed(partial(linalg.eig, net.weights)), "theory": timed(predict)}, rounds)
    return best | {"gigabytes": peak_gigabytes()}


def theory() -> Results:
    """Time and peak memory of the theory, with the paper's 40 inputs per neuron at each size."""
    rounds = {250: 7, 1000: 3, 2500: 2}
    return {"sizes": {str(n): fresh_process(theory_at, n, rounds[n]) for n in rounds}}


def spectrum() -> Results:
    """The one-loop spectrum at 100 frequencies up to 5/τ, and at one, from a fresh `Theory`."""
    net = lnp.paper_network()
    one = timed(lambda: lnp.Theory(net).spectrum(0.1, loops=1))
    hundred = timed(lambda: lnp.Theory(net).spectrum(np.linspace(0, 0.5, 100), loops=1))
    two_loops = timed(lambda: lnp.Theory(net).rates(loops=2))
    return race({"one": one, "hundred": hundred, "two loops": two_loops}, rounds=3)


def paper_run(duration: float) -> Results:
    """The seconds and the peak memory of one run on all cores."""
    first_call()
    result = timed(partial(lnp.simulate, lnp.paper_network(), duration))()
    return result | {"gigabytes": peak_gigabytes(), "cores": os.cpu_count()}


def memory() -> Results:
    """The paper's run, and one of a tenth of its length."""
    first_call()
    return {"short": fresh_process(paper_run, 2e7), "long": fresh_process(paper_run, 2e8)}


def variants() -> Results:
    """Nanoseconds per simulated millisecond for changes to the paper's run, on one core."""
    net = lnp.paper_network()
    kernels = [lnp.AlphaKernel(10)] * 200 + [lnp.AlphaKernel(20)] * 50
    smooth = net.replace(weights=10 * net.weights, baseline=-4.5, gain=lnp.Softplus())
    cases = {
        "as it is": (net, 8e6, {}),
        "no spikes (baseline 0)": (net.replace(baseline=0), 8e6, {}),
        "double precision": (net, 4e6, {"precision": "double"}),
        "sparse weights": (net.replace(weights=sparse.csr_array(net.weights)), 4e6, {}),
        "two kernels": (net.replace(kernel=kernels), 2e6, {"segments": 1}),
        "softplus gain": (smooth, 3e5, {}),
        'method="exact"': (net, 2e5, {"method": "exact"}),
    }
    contenders = {
        name: timed(partial(lnp.simulate, case, duration, workers=1, **options))
        for name, (case, duration, options) in cases.items()
    }
    best = race(contenders, rounds=3)
    return {"nanoseconds": {name: 1e9 * best[name]["seconds"] / cases[name][1] for name in cases}}


def precision() -> Results:
    """The bias from single precision, in standard errors of the paper's run.

    With one seed, both precisions give the same spikes until rounding moves one across the edge of
    a step. Until then, the slow drift of each neuron's spike times is its relative error of
    intensity. The theory turns errors of that size into errors of rates and covariances.
    """
    net = lnp.paper_network()
    drift, elapsed, spikes = np.zeros(net.n), np.zeros(net.n), 0
    for seed in range(40):
        options = {"warmup": 0, "seed": seed, "record_spikes": True}
        runs = [lnp.simulate(net, 1e4, precision=p, **options) for p in ("single", "double")]
        pairs = [
            (a[: len(b)], b[: len(a)]) for a, b in zip(*(run.spikes() for run in runs), strict=True)
        ]
        parted = min(np.minimum(a, b)[a // 1 != b // 1].min(initial=1e4) for a, b in pairs)
        for i, (single, double) in enumerate(pairs):
            if shared := np.count_nonzero(np.maximum(single, double) < parted - 1):
                drift[i] += double[shared - 1] - single[shared - 1]
                elapsed[i] += double[shared - 1]
                spikes += int(shared)
    scale = np.sqrt(1 + drift / elapsed)  # of the input, for a gain that squares it
    rounded = net.replace(weights=scale[:, None] * net.weights, baseline=scale * net.baseline)
    ideal, biased = lnp.Theory(net), lnp.Theory(rounded)
    covariance, duration, bins = ideal.covariance(), 2e8, 2e5
    variance = np.diag(covariance)
    rate_error = np.sqrt(variance / duration)
    covariance_error = np.sqrt((np.outer(variance, variance) + covariance**2) / bins)
    return {
        "spikes": spikes,
        "intensity": float(np.max(abs(drift / elapsed))),
        "rates": float(np.max(abs(biased.rates() - ideal.rates()) / rate_error)),
        "covariances": float(np.max(abs(biased.covariance() - covariance) / covariance_error)),
        # Just off zero frequency, the theory's longer series is double precision down to 1e-9.
        "theory": float(np.max(abs(ideal.spectrum(1e-15) - covariance) / covariance_error)),
    }
