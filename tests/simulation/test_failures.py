"""Hard inputs, bad arguments, interruption, and the process around the compiled code."""

import _thread
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings

import numba
import numpy as np
import pytest

import lnp_helpers as lnp
from lnp_helpers.support import compiler

METHODS = ["stepped", "exact"]


def neuron(weight=0.0, **changes):
    return lnp.Network([[weight]], 0.1, lnp.ExponentialKernel(10)).replace(**changes)


@pytest.mark.parametrize("method", METHODS)
def test_a_metastable_neuron_escapes_at_one_time_for_any_workers(method):
    errors = []
    for workers in (1, 2):
        with pytest.raises(lnp.RunawayError, match=r"at time .* neuron 0") as caught:
            lnp.simulate(neuron(2.4), 1e9, warmup=0, workers=workers, method=method)
        errors.append(caught.value)
    assert 0 < errors[0].time == errors[1].time < 1e5
    copy = pickle.loads(pickle.dumps(errors[0]))  # as between processes
    assert (copy.time, copy.neuron, str(copy)) == (errors[0].time, 0, str(errors[0]))
    before = lnp.simulate(neuron(2.4), 0.9 * copy.time, warmup=0, method=method)
    assert before.rates()[0] < 1
    with warnings.catch_warnings(action="ignore", category=lnp.ShortRunWarning):
        lnp.simulate(neuron(2.4), copy.time - 0.01, warmup=0, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_runaway_names_the_neuron_even_when_the_gain_overflows(method):
    net = lnp.Network(np.diag([0, 1e5]), -3, gain=lnp.Exponential())
    with pytest.raises(lnp.RunawayError, match="warm-up") as caught:
        lnp.simulate(net, 1e4, method=method)
    assert caught.value.neuron == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_gain_runs_away_or_turns_negative(method):
    linear = lnp.Polynomial([0, 1])
    with pytest.raises(lnp.RunawayError):
        lnp.simulate(neuron(1.01, gain=linear), 1e7, method=method)
    with pytest.raises(ValueError, match="gain of neuron 0 turned negative"):
        lnp.simulate(neuron(-2, gain=linear), 1e4, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_uncoupled_and_silent_neurons(method):
    run = lnp.simulate(lnp.Network(np.zeros((2, 2)), [0.1, -1]), 2e6, method=method)
    assert abs(run.rates()[0] - 0.01) < 4 * np.sqrt(0.01 / 2e6)
    assert abs(run.covariance()[0, 0] - 0.01) < 4 * 0.01 * np.sqrt(2.1 / 2000)
    assert run.rates_error()[0] == pytest.approx(np.sqrt(0.01 / 2e6), rel=4 / np.sqrt(62))
    for result in run.rates(), run.rates_error(), run.covariance(), run.covariance_error():
        assert not np.any(result[1])
    assert "nan" not in repr(run)
    silent = lnp.simulate(neuron(baseline=0), 1e4, method=method, record_spikes=True)
    assert silent.spikes()[0].size == silent.covariance()[0, 0] == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("duration", value) for value in (-1, 0, np.nan, "1e3", 1e15)],
        *[("dt", value) for value in (-1, 0, np.inf, 1e-9, 1e-300)],
        *[("bin_width", value) for value in (0, 1e4)],
        *[("covariance", value) for value in ([1], [0, 0], [], "yes")],
        *[("baseline", value) for value in (0.2, lambda t: t * np.nan, lambda t: t * [1, 2, 3])],
        *[("measure", value) for value in ([lnp.Rate()], {"rate": lnp.Rate})],
        *[("seed", value) for value in (-1, 0.5)],
        ("net", [[0]]),
        ("warmup", -1),
        ("warmup", 1e15),
        ("workers", 0),
        ("method", "euler"),
        ("record_spikes", [0]),
        ("segments", 33),
        ("max_rate", 0),
        ("precision", "half"),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        lnp.simulate(**{"net": neuron(), "duration": 5e3, name: value})


def test_a_long_step_keeps_the_area():
    net = lnp.Network([[0, 0], [2, 0]], [0.05, 0], gain=lnp.Polynomial([0, 1]))
    run = lnp.simulate(net, 1e6, dt=30, method="stepped")
    assert abs(run.rates()[1] - 0.1) < 4 * np.sqrt((0.1 + 4 * 0.05) / 1e6)


def test_a_short_run_has_rates_but_says_what_it_lacks():
    run = lnp.simulate(neuron(baseline=1), 500)
    assert abs(run.rates()[0] - 1) < 4 / np.sqrt(500)
    with pytest.raises(ValueError, match="bin_width"):
        run.covariance()
    with pytest.raises(ValueError, match="record_spikes"):
        run.spikes()
    with pytest.raises(KeyError, match="psth"):
        run["psth"]
    with pytest.raises(ValueError, match="duration is too short"):
        lnp.simulate(neuron(), 2000).covariance_error()


def test_too_much_memory_is_refused_at_once():
    measure = {"c": lnp.Correlogram(1e4, 1e-3)}
    with pytest.raises(MemoryError, match="Correlogram of 250 neurons needs"):
        lnp.simulate(lnp.paper_network(), 1e9, measure=measure)


@pytest.mark.parametrize("method", METHODS)
def test_an_interrupt_ends_the_run_and_its_threads(method):
    workers, started, ended = set(), threading.Event(), threading.Event()

    def baseline(t):
        if threading.current_thread() is not threading.main_thread():
            workers.add(threading.current_thread())
            started.set()
        return 0.1

    def interrupt():
        """Again if need be: Python drops an interrupt that lands in a finaliser."""
        started.wait(120)
        while not ended.wait(0.3):
            _thread.interrupt_main()
            ended.wait(10)

    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            lnp.simulate(lnp.paper_network(), 1e11, method=method, baseline=baseline)
    finally:
        ended.set()
    for worker in list(workers):
        worker.join(120)  # each has days of work left
        assert not worker.is_alive()


def test_workers_come_from_the_environment(monkeypatch):
    def threads_used(expected, **options):
        seen, together = set(), threading.Barrier(expected)

        def baseline(t):
            if (thread := threading.current_thread()) not in {*seen, threading.main_thread()}:
                seen.add(thread)
                together.wait(120)
            return 0.1

        lnp.simulate(neuron(), 8e3, baseline=baseline, segments=8, **options)
        return len(seen)

    monkeypatch.setenv("LNP_WORKERS", "3")
    assert (threads_used(3), threads_used(5, workers=5)) == (3, 5)
    monkeypatch.setenv("LNP_WORKERS", "many")
    with pytest.raises(ValueError, match="LNP_WORKERS"):
        lnp.simulate(neuron(), 10)


@pytest.mark.parametrize(("setting", "shown"), [("1", True), ("0", False)])
def test_progress_can_be_silenced(setting, shown, monkeypatch, capsys):
    monkeypatch.setenv("LNP_PROGRESS", setting)
    pauses = [1.4]  # a bar appears after a second

    def baseline(t):
        if pauses and threading.current_thread() is not threading.main_thread():
            time.sleep(pauses.pop())
        return 0.1

    lnp.simulate(neuron(), 100, baseline=baseline)
    assert ("Simulating" in capsys.readouterr().err) == shown


def test_numba_loads_late_and_a_second_process_finds_its_code(tmp_path):
    code = (
        "import sys, lnp_helpers as lnp, lnp_helpers.simulation\n"
        "assert 'numba' not in sys.modules\n"
        "lnp.estimate(lnp.Rate(), [[1]], 2)\n"
        "(loops,) = (module for name, module in sys.modules.items() if 'lnp__tallies' in name)\n"
        "print(len(loops.count_spikes.stats.cache_hits))"
    )
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["XDG_CACHE_HOME" if sys.platform == "linux" else "NUMBA_CACHE_DIR"] = str(tmp_path)
    hits = [subprocess.check_output([sys.executable, "-c", code], env=environment) for _ in "12"]
    assert list(map(int, hits)) == [0, 1]
    assert list(tmp_path.rglob("*.nbc")), "the code belongs in the cache, not in the install"


def compiled_afresh():
    """Load the estimators' loops as a new process would, and say whether they were compiled."""
    numba.config.reload_config()
    compiler._variant.cache_clear()
    loops = compiler.load("estimators/_tallies")
    compiler._variant.cache_clear()
    assert loops.count_spikes(np.array([1, 1]), 2).tolist() == [0, 2]
    (module,) = (x for name, x in list(sys.modules.items()) if name.startswith("lnp__tallies"))
    return not module.count_spikes.stats.cache_hits


def test_no_cache_folder_is_needed(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "impossible"))
    assert [compiled_afresh(), compiled_afresh()] == [True, True]


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "loops.py"])
def test_a_damaged_cache_is_compiled_afresh(pattern, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [compiled_afresh(), compiled_afresh()] == [True, False]
    (path,) = tmp_path.rglob(pattern)
    for damage in lambda x: b"", lambda x: x[:99], lambda x: x[:-99] + b"?" + x[-98:]:
        path.write_bytes(damage(path.read_bytes()))
        assert compiled_afresh() or pattern == "loops.py"  # which is written anew
        assert not compiled_afresh()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("weights", "baseline", "stimulus"),
    [
        ([[0, 0], [200, 0]], [1, 0], None),
        ([[0.9, 0], [0, 0]], [20, 0], None),
        ([[0, 0], [0, 0]], [0, 0], lambda t: np.array([200, 0]) * (t > 0)),
        ([[0, 0], [200, 0]], [0, 0], lambda t: np.array([1, 0]) * (t > 0)),
    ],
    ids=["driven", "amplified", "stimulated", "driven by a stimulated unit"],
)
def test_a_unit_for_20000_neurons_at_10_hz_is_no_runaway(method, weights, baseline, stimulus):
    net = lnp.Network(weights, baseline, lnp.ExponentialKernel(10), lnp.RectifiedPower(1))
    options = {"warmup": 1000, "baseline": stimulus, "method": method}
    assert lnp.simulate(net, 1000, **options).rates().max() == pytest.approx(200, rel=0.15)
    with pytest.raises(lnp.RunawayError, match="max_rate = 100 spikes per unit of time"):
        lnp.simulate(net, 1000, max_rate=100, **options)
