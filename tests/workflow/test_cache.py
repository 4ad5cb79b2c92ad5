import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

import lnp_helpers as lnp

NET = lnp.Network([[0.0, 0.5], [-0.5, 0.0]])


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LNP_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def from_the_cache(*arguments, **options):
    """`cached_simulate` where no random numbers can be drawn, so that it cannot simulate."""
    with mock.patch("numpy.random.SFC64", side_effect=RuntimeError("no random numbers")):
        with pytest.raises(RuntimeError, match="no random numbers"):
            lnp.simulate(NET, 1e4)
        return lnp.cached_simulate(*arguments, **options)


def test_a_run_is_computed_once_and_equals_the_plain_one():
    lnp.cached_simulate(NET, 1e4, seed=1)
    stored = from_the_cache(NET, 1e4, seed=1, workers=1)
    assert np.array_equal(stored.covariance(), lnp.simulate(NET, 1e4, seed=1).covariance())


def test_other_arguments_give_another_entry(cache):
    for net, seed in [(NET, 0), (NET, 1), (NET.replace(baseline=0.2), 0)]:
        lnp.cached_simulate(net, 1e4, seed=seed)
    assert len(list(cache.glob("*.npz"))) == 3


def test_an_arbitrary_function_is_never_cached():
    low, high = (lnp.cached_simulate(NET, 1e4, baseline=lambda t, b=b: b + 0 * t) for b in (0, 1))
    assert low.rates().max() == 0 < high.rates().min()


@pytest.mark.parametrize("suffix", ["npz", "json"])
def test_a_damaged_entry_is_computed_again_with_a_warning(cache, suffix):
    first = lnp.cached_simulate(NET, 1e4)
    (entry,) = cache.glob(f"*.{suffix}")
    entry.write_bytes(entry.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="damaged"):
        assert np.array_equal(lnp.cached_simulate(NET, 1e4).rates(), first.rates())
    assert np.array_equal(from_the_cache(NET, 1e4).rates(), first.rates())


def test_a_stored_run_repeats_its_warnings():
    slow = lnp.Network([[0.99]], 0.001, lnp.ExponentialKernel(10), lnp.RectifiedPower(1))
    for simulate in lnp.cached_simulate, from_the_cache:
        with pytest.warns(lnp.ShortRunWarning):
            simulate(slow, 1e5)


def test_an_interrupt_while_saving_leaves_no_entry_and_no_lock(cache, monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(np, "savez", interrupted)
        lnp.cached_simulate(NET, 1e4)
    assert {path.suffix for path in cache.iterdir()} <= {".lock", ".json"}
    assert lnp.cached_simulate(NET, 1e4).rates().min() > 0


def test_a_cache_that_cannot_be_written_costs_a_warning_and_not_the_run(cache):
    cache.write_text("a file where the folder should be")
    with pytest.warns(UserWarning, match="could not be cached"):
        assert lnp.cached_simulate(NET, 1e4).rates().min() > 0


def test_a_cache_needs_no_locks(cache, without_locks):
    cache.mkdir()
    (cache / f"{lnp.simulation_key(NET, 1e4)}.lock").touch()  # as a machine with locks leaves it
    first = lnp.cached_simulate(NET, 1e4)
    assert np.array_equal(from_the_cache(NET, 1e4).rates(), first.rates())


def test_of_two_processes_one_computes_and_both_get_the_run():
    script = """
import time, numpy as np, lnp_helpers as lnp
generator = np.random.SFC64
def slow(seed):
    print("computed")
    time.sleep(1)
    return generator(seed)
np.random.SFC64 = slow
print("ready", flush=True), input()
print(lnp.cached_simulate(lnp.Network([[0.5]]), 1e4).rates())
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    both = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(2)]
    assert [process.stdout.readline() for process in both] == ["ready\n"] * 2
    for process in both:
        print(file=process.stdin, flush=True)
    waited, computed = sorted((process.communicate()[0] for process in both), key=len)
    assert computed == f"computed\n{waited}"
