"""Measurements of the simulators. Each group returns plain data for `report`."""

import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from typing import Any

import networks
import numpy as np
import peers
import plain
from timing import Results, fresh_process, peak_gigabytes, race, timed

import lnp_helpers as lnp


def require_same_rate(peer: str, rate: float, duration: float, ours: lnp.Run) -> None:
    """Stop unless the mean rate of a peer's run is within five standard errors of ours."""
    expected, error = ours.rates().mean(), lnp.standard_error(ours.rate_blocks().mean(axis=1))
    if not abs(rate - expected) < 5 * error * np.sqrt(1 + ours.duration / duration):
        raise SystemExit(f"{peer} has the mean rate {rate}, and we have {expected}")


def mean_rate(net: lnp.Network, duration: float, **options: Any) -> float:
    """A simulation with a result that is cheap to send between processes."""
    return float(lnp.simulate(net, duration, **options).rates().mean())


def against_brian2(
    net: lnp.Network, ours: float, theirs: float, workers: list[int], spikings: list[str]
) -> Results:
    """Seconds per simulated second, from runs of the durations `ours` and `theirs`."""
    options = {"warmup": 200, "covariance": net.n <= 250}
    reference = lnp.simulate(net, max(ours, 3.2e4), **options)
    with ExitStack() as stack:
        contenders = {k: stack.enter_context(peers.brian2(net, theirs, k)) for k in spikings}
        stepped = partial(lnp.simulate, net, ours, workers=1, method="stepped", **options)
        contenders["stepped"] = timed(stepped)
        for count in workers:
            work = partial(lnp.simulate, net, ours, workers=count, **options)
            contenders[f"ours on {count}"] = timed(work)
        if 2 in workers:  # what two cores give when nothing at all is shared
            pool = stack.enter_context(ProcessPoolExecutor(2, get_context("spawn")))
            half = partial(mean_rate, net, workers=1, **options)
            contenders["two processes"] = timed(lambda: list(pool.map(half, [ours / 2] * 2)))
        best = race(contenders, rounds=3)
    for kind in spikings:
        require_same_rate(f"Brian2 ({kind})", best[kind]["rate"], theirs, reference)
    for name, result in best.items():
        result["seconds"] /= (theirs if name in spikings else ours) / 1000
    return best | {"rate": reference.rates().mean()}


def first_call() -> float:
    """The seconds that a process spends on its first, very short simulation."""
    return timed(partial(lnp.simulate, lnp.paper_network(), 2000, warmup=0))()["seconds"]


def paper() -> Results:
    """The paper's network on one core and on two, and the time to compile."""
    results = against_brian2(lnp.paper_network(), 1.3e7, 4e5, [1, 2], ["poisson", "bernoulli"])
    with tempfile.TemporaryDirectory() as folder:
        cold, warm = (fresh_process(first_call, NUMBA_CACHE_DIR=folder) for _ in range(2))
    return results | {"cold": cold, "warm": warm}


def sparse_networks() -> Results:
    """Networks with 100 inputs per neuron."""
    sizes = {}
    for n in (1000, 3000, 10_000):
        spikings = ["poisson", "bernoulli"] if n == 10_000 else ["poisson"]
        sizes[str(n)] = against_brian2(networks.sparse_network(n), 1e9 / n, 5e7 / n, [1], spikings)
    return {"sizes": sizes}


def hawkes() -> Results:
    """Seconds per simulated second of linear networks, for us and for tick."""
    sizes = {}
    for n, ours, theirs in (10, 2e7, 2e6), (250, 2e6, 1e3):
        net = networks.hawkes(n)
        work = partial(lnp.simulate, net, ours, workers=1)
        reference = work()
        with peers.tick(net, theirs) as tick:
            best = race({"ours": timed(work), "tick": tick}, rounds=3)
        require_same_rate("tick", best["tick"]["rate"], theirs, reference)
        best["ours"]["seconds"] /= ours / 1000
        best["tick"]["seconds"] /= theirs / 1000
        sizes[str(n)] = best
    return {"sizes": sizes}


def glm_at(n: int) -> Results:
    """Seconds per step for us, NeMoS and a plain loop, each from a run of about a second.

    Two more runs divide our time: one without spikes, and one that only reads their filters.
    """
    model = networks.glm(n)
    net = model.network()
    steps = {"ours": 60_000_000 // n, "plain": 20_000_000 // n, "nemos": 600_000 // n}
    ours = partial(lnp.simulate, net, steps["ours"], warmup=1000, workers=1)
    by_sender = np.ascontiguousarray(net.filters.transpose(1, 2, 0))
    loop = partial(plain.ring_buffer_loop, by_sender, net.baseline, steps["plain"])
    reference = ours()
    require_same_rate("The plain loop", loop().mean() / steps["plain"], steps["plain"], reference)
    silent = net.replace(baseline=-40.0)
    rows = by_sender.astype(np.float32).reshape(n, -1).view(np.uint64)
    senders = np.random.default_rng(0).integers(
        n, size=int(reference.rates().sum() * steps["ours"])
    )
    contenders = {
        "ours": timed(ours),
        "no spikes": timed(partial(lnp.simulate, silent, steps["ours"], warmup=1000, workers=1)),
        "reading": timed(partial(plain.read_rows, rows, senders)),
        "plain": timed(loop),
    }
    with peers.nemos(model, steps["nemos"]) as nemos:
        best = race(contenders | {"nemos": nemos}, rounds=3)
    require_same_rate("NeMoS", best["nemos"]["rate"], steps["nemos"], reference)
    for name, result in best.items():
        result["seconds"] /= steps.get(name, steps["ours"])
    return best | {"rate": reference.rates().mean()}


def glms() -> Results:
    """Sampled filters, on one core."""
    return {"sizes": {str(n): glm_at(n) for n in (10, 100)}}


def paper_run(duration: float) -> Results:
    """The seconds and the peak memory of one run on all cores."""
    first_call()
    result = timed(partial(lnp.simulate, lnp.paper_network(), duration))()
    return result | {"gigabytes": peak_gigabytes(), "cores": os.cpu_count()}


def memory() -> Results:
    """A run of the paper's length, and one of a tenth of it."""
    first_call()
    return {"short": fresh_process(paper_run, 2e7), "long": fresh_process(paper_run, 2e8)}


def variants() -> Results:
    """Nanoseconds per simulated millisecond for changes to the paper's run, on one core."""
    net, duration = lnp.paper_network(), 5e5
    cases = {
        name: (variant, {}) for name, variant in ({"no change": net} | networks.variants()).items()
    }
    cases["the other precision"] = net, {"exact": "single", "stepped": "double"}
    # All get the same bins and warm-up, whose defaults would grow with the slowest kernel.
    run = partial(lnp.simulate, bin_width=1000, warmup=1000, segments=1, workers=1)
    results = {}
    for name, (case, precisions) in cases.items():
        runs = {
            method: partial(run, case, duration, method=method, precision=precisions.get(method))
            for method in ("exact", "stepped")
        }
        best = race({method: timed(work) for method, work in runs.items()}, rounds=5)
        results[name] = {method: 1e9 * best[method]["seconds"] / duration for method in runs}
    return {"nanoseconds": results}


def precision() -> Results:
    """The bias from the stepped method's single precision, in standard errors of the paper's run.

    With one seed, both precisions give the same spikes until rounding moves one across the edge of
    a step. Until then, the slow drift of each neuron's spike times is its relative error of
    intensity. The theory turns errors of that size into errors of rates and covariances.
    """
    net = lnp.paper_network()
    drift, elapsed, spikes = np.zeros(net.n), np.zeros(net.n), 0
    for seed in range(40):
        options = {"warmup": 0, "seed": seed, "record_spikes": True, "method": "stepped"}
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
