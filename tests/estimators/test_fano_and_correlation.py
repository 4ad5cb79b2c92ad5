"""Fano factors and correlation coefficients, against NumPy on the same spikes and closed forms."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnp_helpers as lnp

WEIGHTS = np.array([[0.1, 0.3, 0], [0.2, 0, 0.1], [0, 0.4, 0]])
NET = lnp.Network(WEIGHTS, [0.02, 0.01, 0.03], gain=lnp.Polynomial([0, 1]), labels=["a", "b", "c"])


def counts_of(trains, duration, width):
    return np.array([np.histogram(t, np.arange(0, duration + 1, width))[0] for t in trains])


def fano(counts):
    return counts.var(axis=1, ddof=1) / counts.mean(axis=1)


def jackknife_error(statistic, counts):
    blocks = np.split(np.arange(counts.shape[1]), 32)
    return np.sqrt(31) * np.std([statistic(np.delete(counts, b, axis=1)) for b in blocks], axis=0)


@pytest.mark.parametrize(("chosen", "rows"), [(None, [0, 1, 2]), (["c", "a"], [2, 0])])
def test_a_run_and_its_recorded_spikes_give_numpys_values_and_the_jackknife(chosen, rows):
    run = lnp.simulate(NET, 64e3, bin_width=200, covariance=chosen, record_spikes=True)
    counts = counts_of(run.spikes(), 64e3, 200)[rows]
    for estimator, statistic, value, error in [
        (lnp.FanoFactor, fano, run.fano_factors(), run.fano_factors_error()),
        (lnp.CountCorrelation, np.corrcoef, run.correlations(), run.correlations_error()),
    ]:
        recorded = lnp.estimate(estimator(200, rows), run.spikes(), 64e3)
        assert_allclose([value, recorded.value[0]], [statistic(counts)] * 2, 1e-9)
        expected = jackknife_error(statistic, counts)
        assert_allclose([error, recorded.error[0]], [expected] * 2, 1e-7, 1e-14)
    of_the_mean = lnp.standard_error(run.fano_factor_blocks().mean(axis=1))
    assert_allclose(of_the_mean, jackknife_error(lambda x: fano(x).mean(), counts))
    of_a_pair = lnp.standard_error(run.correlation_blocks()[:, 0, 1])
    assert_allclose(of_a_pair, jackknife_error(np.corrcoef, counts)[0, 1])


def test_a_linear_network_has_hawkes_values():
    propagator = np.linalg.inv(np.eye(3) - WEIGHTS)
    rates = propagator @ NET.baseline
    covariance = propagator * rates @ propagator.T
    pooled = lnp.FanoFactor(4000, groups=[["a", "b", "c"]])
    run = lnp.simulate(NET, 8e6, bin_width=4000, measure={"pooled": pooled})
    limit, deviations = stats.t.isf(1e-4, 31), np.sqrt(covariance.diagonal())
    for value, error, expected in [
        (run.fano_factors(), run.fano_factors_error(), deviations**2 / rates),
        (
            run.correlations(),
            run.correlations_error(),
            covariance / deviations / deviations[:, None],
        ),
        (run["pooled"].value, run["pooled"].error, covariance.sum() / rates.sum()),
    ]:
        assert np.all(abs(value - expected) <= limit * error + 1e-12)
        assert error.max() < 0.05 * np.max(expected)
    assert list(run) == ["pooled"]
    assert "pooled" in run


def test_a_silent_neuron_gets_the_stated_values_and_a_warning():
    run = lnp.simulate(lnp.Network(np.zeros((2, 2)), [0.1, -1], labels=["on", "off"]), 64e3)
    trains = {"on": np.random.default_rng(0).uniform(0, 640, 500), "off": []}
    for result, expected in [
        (lambda: run.fano_factors()[1], 1),
        (lambda: run.fano_factors_error()[1], 0),
        (run.correlations, np.eye(2)),
        (run.correlations_error, np.zeros((2, 2))),
        (lambda: lnp.estimate(lnp.FanoFactor(5), trains, 640).value[0, 1], 1),
        (lambda: lnp.estimate(lnp.CountCorrelation(5), trains, 640).value[0], np.eye(2)),
    ]:
        with pytest.warns(UserWarning, match="silent.*: 'off'") as caught:
            assert np.array_equal(result(), expected)
        assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:under a baseline")
def test_a_neuron_that_fires_in_one_block_only_has_finite_errors():
    baseline = np.zeros((64_000, 2))
    baseline[:, 0], baseline[3000:3100, 1] = 0.1, 0.3
    net = lnp.Network(np.zeros((2, 2)))
    run = lnp.simulate(net, 64e3, baseline=baseline, record_spikes=True)
    for estimator, error in [
        (lnp.FanoFactor, run.fano_factors_error()),
        (lnp.CountCorrelation, run.correlations_error()),
    ]:
        assert_allclose(error, lnp.estimate(estimator(1000), run.spikes(), 64e3).error[0])


def test_a_regular_train_has_the_fano_factor_zero():
    assert lnp.estimate(lnp.FanoFactor(10), [np.arange(640) + 0.5], 640).value == 0


def test_a_run_of_the_first_release_gives_them():
    stored = lnp.Run.load(Path(__file__).parents[1] / "data" / "run-version-1.npz")
    counts = counts_of(stored.spikes(), 5e3, 1000)
    assert_allclose(stored.fano_factors(), fano(counts))
    assert_allclose(stored.correlations(), np.corrcoef(counts))
    assert stored.fano_factors_error().all()


def test_a_run_of_two_bins_has_values_but_no_errors():
    run = lnp.simulate(NET, 2000)
    assert np.isfinite(run.fano_factors()).all()
    with pytest.raises(ValueError, match=r"too short.*duration = 40000 would do"):
        run.correlations_error()
    assert lnp.simulate(NET, 40000).correlations_error()[0, 1] > 0
