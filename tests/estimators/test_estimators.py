"""The estimators against their definitions on the same spikes, and against the Hawkes process."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lnp_helpers as lnp

DURATION = 3000.0
LIMIT = stats.t.isf(5e-6, 31)  # errors from 32 blocks follow Student's t, and there are many


@pytest.fixture(scope="module")
def spikes():
    """Three trains that share jittered spikes, and a silent one."""
    rng = np.random.default_rng(0)
    shared = rng.uniform(0, DURATION - 5, 100)
    own = [rng.uniform(0, DURATION, size) for size in (100, 200, 300)]
    return [np.concatenate([train, shared + rng.uniform(0, 5, 100)]) for train in own] + [[]]


def counts(spikes, width):
    edges = np.arange(DURATION // width + 1) * width
    return np.array([np.histogram(train, edges)[0] for train in spikes])


def lags(spikes, i, j):
    differences = np.subtract.outer(spikes[i], spikes[j])
    return differences[~np.eye(len(differences), dtype=bool)] if i == j else differences.ravel()


def window(t):
    return np.where(t > 0, np.exp(-abs(t) / 17), -0.6 * np.exp(-abs(t) / 34))


ESTIMATORS = [
    lnp.Rate(),
    lnp.TrialAverage(100, 10),
    lnp.CountCovariance([7, 100]),
    lnp.ThirdCumulant(20, neurons=range(4)),
    lnp.Correlogram(20, 2),
    lnp.Spectrum([0, 0.3], 200),
    lnp.PairDrift(window, 60),
]
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)


def test_count_covariance_is_the_sample_covariance(spikes):
    widths = [0.004, 7, 333]  # more bins than are held at once; widths that divide nothing
    result = lnp.estimate(lnp.CountCovariance(widths), spikes, DURATION + 1e-4)
    for width, value in zip(widths, result.value, strict=True):
        edges = np.arange((DURATION + 1e-4) // width + 1) * width
        expected = np.cov([np.histogram(train, edges)[0] for train in spikes]) / width
        np.testing.assert_allclose(value, expected, rtol=1e-9, atol=1e-14)
    assert result.axis.tolist() == widths


def test_third_cumulant_is_the_k_statistic(spikes):
    x = counts(spikes, 20)
    deviations, m = x - x.mean(axis=1, keepdims=True), x.shape[1]
    mixed = m / (m - 1) / (m - 2) * (deviations[2] * deviations[0] * deviations[1]).sum()
    triples = lnp.estimate(lnp.ThirdCumulant(20, [(2, 2, 2), (2, 0, 1)]), spikes, DURATION)
    np.testing.assert_allclose(triples.value * 20, [stats.kstat(x[2], 3), mixed])
    groups = lnp.estimate(lnp.ThirdCumulant(20, groups=[[2], [0, 1]]), spikes, DURATION)
    assert groups.value.shape == (2, 2, 2)
    assert groups.value[1, 1, 1] * 20 == pytest.approx(stats.kstat(x[0] + x[1], 3))


def test_pair_estimators_sum_over_all_pairs_of_distinct_spikes(spikes):
    drift = lnp.estimate(lnp.PairDrift(window, 60), spikes, DURATION).value
    correlogram = lnp.estimate(lnp.Correlogram(20, 2), spikes, DURATION)
    assert correlogram.axis.tolist() == list(range(-20, 21, 2))
    for i, j in np.ndindex(3, 3):
        t = lags(spikes, i, j)
        assert drift[i, j] == pytest.approx(window(t[abs(t) <= 60]).sum() / DURATION, abs=1e-7)
        density = np.histogram(t, np.arange(-21, 22, 2))[0] / 2 / (DURATION - abs(correlogram.axis))
        chance = len(spikes[i]) * len(spikes[j]) / DURATION**2
        np.testing.assert_allclose(correlogram.value[:, i, j], density - chance, atol=1e-12)


@pytest.mark.filterwarnings("ignore:the spikes lie between")
def test_simultaneous_spikes_and_lags_on_an_edge():
    drift = lnp.estimate(lnp.PairDrift(lambda t: 2 + np.sign(t), 5), [[1.0], [1.0]], 10).value
    assert drift.tolist() == [[0, 0.2], [0.2, 0]]
    value = lnp.estimate(lnp.Correlogram(2, 1), [[0.1 + 0.5], [0.1]], 1e9).value[:, 0, 1]
    np.testing.assert_allclose(value * 1e9, [0, 0, 0.5, 0.5, 0], atol=1e-6)


@pytest.mark.filterwarnings("ignore::lnp_helpers.ShortRunWarning")
@each_estimator
def test_chunks_and_blocks_do_not_change_the_value(estimator, spikes):
    expected = lnp.estimate(estimator, spikes, DURATION, blocks=2).value
    # The spikes reach an estimator in chunks that end at each block, here after about two spikes.
    np.testing.assert_allclose(
        lnp.estimate(estimator, spikes, DURATION, blocks=431).value, expected
    )


@each_estimator
def test_a_silent_neuron_gives_zeros_and_disturbs_no_other(estimator, spikes):
    result = lnp.estimate(estimator, spikes, DURATION)
    assert not result.value[..., 3].any()
    assert not result.error[..., 3].any()
    assert result.blocks.shape == (32, *result.value.shape)
    louder = lnp.estimate(estimator, [*spikes[:3], [5, 6, 900]], DURATION).value
    others = tuple(slice(3 if size == 4 else None) for size in louder.shape)
    np.testing.assert_allclose(louder[others], result.value[others], rtol=1e-12)


@pytest.mark.parametrize("method", ["stepped", "exact"])
def test_streaming_equals_estimating_from_the_recorded_spikes(method):
    measure = {repr(estimator): estimator for estimator in ESTIMATORS}
    net = lnp.paper_network(n=4, connection_probability=1).replace(baseline=0.7)
    run = lnp.simulate(net, 2e4, method=method, measure=measure, record_spikes=True)
    for name, estimator in measure.items():
        expected = lnp.estimate(estimator, run.spikes(), 2e4).value
        np.testing.assert_allclose(run[name].value, expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize(("method", "dt"), [("exact", None), ("stepped", 1)])
def test_one_synapse_against_the_closed_forms(method, dt):
    rate, w, omega = 0.05, 2.0, np.array([0, 0.05, -0.1, 0.4])
    net = lnp.Network([[0, 0], [w, 0]], [rate, 0.01], gain=lnp.Polynomial([0, 1]))
    measure = {
        "c": lnp.Correlogram(40, 2),
        "s": lnp.Spectrum(omega, 2000),
        "k": lnp.ThirdCumulant(2000, [(0, 0, 0), (1, 0, 0)]),
        "d": lnp.PairDrift(lambda t: np.sign(t) * np.exp(-abs(t) / 10), 150),
    }
    run = lnp.simulate(net, 2e7, dt, method=method, measure=measure)

    def check(name, where, expected, noise):
        value, error = run[name].value[where], run[name].error[where]
        for part in np.real, np.imag:
            assert np.all(abs(part(value - expected)) <= LIMIT * part(error) + 1e-15)
        assert abs(error).max() < noise * np.abs(expected).max()

    t = np.maximum(np.arange(-41, 42, 2), 0) / 10
    area = 1 - (1 + t) * np.exp(-t)  # of the alpha kernel up to each edge
    check("c", np.s_[:, 1, 0], w * rate * np.diff(area) / 2, noise=0.01)
    transfer = w / (1 + 10j * omega) ** 2
    check("s", np.s_[:, 1, 0], rate * transfer, noise=0.02)
    check("s", np.s_[:, 1, 1], 0.11 + rate * abs(transfer) ** 2, noise=0.02)
    check("k", np.s_[:], [rate, w * rate], noise=0.4)
    check("d", np.s_[1, 0], w * rate / 4, noise=0.01)


@pytest.mark.parametrize(
    "estimator", [*ESTIMATORS[1:], lnp.FanoFactor(5, period=35)], ids=lambda e: type(e).__name__
)
def test_too_short_a_recording_names_a_duration_that_gives_errors(estimator):
    trains = [[3.0], [5.0], [1.0], [2.0]]
    with pytest.raises(ValueError, match="would do") as caught:
        lnp.estimate(estimator, trains, 10)
    duration = float(re.search(r"duration = (\S+) would do", str(caught.value))[1])
    with warnings.catch_warnings(action="ignore"):  # of so few spikes
        assert np.isfinite(lnp.estimate(estimator, trains, duration).error).all()


def test_the_examples_in_the_docs_run():
    page = (Path(__file__).parents[2] / "docs" / "estimators.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), names)
    assert names["run"]["fano"].value.shape == (6, 250)


def test_spectrum_of_a_periodic_train_sits_at_its_frequency():
    period = 5 * np.sqrt(2)  # irrational, so that the spikes visit all places within a bin
    estimator = lnp.Spectrum([2 * np.pi / period, 1.5], 100)
    value = lnp.estimate(estimator, [np.arange(0, 1e5, period)], 1e5).value
    line = (100 * 2 / np.pi / period) ** 2 * 2 / 100  # the taper's squared area over its power
    np.testing.assert_allclose(value[:, 0, 0], [line, 0], atol=0.002 * line)


def test_standard_errors_match_the_scatter_between_independent_entries():
    run = lnp.simulate(lnp.Network(np.zeros((60, 60))), 1e6)
    pairs = np.triu_indices(60, 1)
    z = run.covariance()[pairs] / run.covariance_error()[pairs]
    assert np.mean(z**2) == pytest.approx(31 / 29, abs=4 * np.sqrt(2.5 / len(z)))


def test_a_spike_on_an_edge_falls_in_the_later_bin_at_30_khz():
    samples = np.arange(0, 30_000 * 20, 30)  # one spike on each edge of 1 ms
    for times, width in (samples / 30_000, 0.001), (samples * (1 / 30), 1.0):
        result = lnp.estimate(lnp.TrialAverage(2e4 * width, width), [times], 2e4 * width)
        assert np.all(np.round(result.value * width) == 1)
    before = lnp.estimate(lnp.TrialAverage(0.002, 0.001), [[29 / 30_000]], 0.002)
    assert before.value.ravel().tolist() == [1000, 0]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_neo_trains_give_elephants_covariance():
    units = pytest.importorskip("quantities")
    conversion = pytest.importorskip("elephant.conversion")
    correlation = pytest.importorskip("elephant.spike_train_correlation")
    run = lnp.simulate(lnp.paper_network(n=6, connection_probability=1), 5e4, record_spikes=True)
    neo_trains = run.to_neo("ms")
    expected = correlation.covariance(conversion.BinnedSpikeTrain(neo_trains, bin_size=1 * units.s))
    np.testing.assert_allclose(run.covariance() * 1000, expected)

    shifted = [train.time_shift(7.25 * units.s) for train in neo_trains]
    shifted[0] = shifted[0].rescale("s")
    in_seconds = lnp.estimate(lnp.CountCovariance(1), shifted, time_unit="s")
    np.testing.assert_allclose(in_seconds.value[0], expected)
    np.testing.assert_allclose(
        lnp.estimate(lnp.Rate(), neo_trains, 50 * units.s).value, run.rates()
    )
    with pytest.raises(ValueError, match="time_unit"):
        lnp.estimate(lnp.Rate(), shifted)
    with pytest.raises(ValueError, match="duration"):
        lnp.estimate(lnp.Rate(), neo_trains, 50)
    with pytest.raises(TypeError, match="bin_widths has a unit"):
        lnp.CountCovariance(1 * units.s)


@pytest.mark.parametrize(
    ("name", "attempt"),
    [
        ("bin_widths", lambda: lnp.CountCovariance([1, -1])),
        ("bin_widths", lambda: lnp.estimate(lnp.CountCovariance(6), [[1]], 10)),
        ("bin_width", lambda: lnp.estimate(lnp.ThirdCumulant(4, [(0, 0, 0)]), [[1]], 10)),
        ("bin_width", lambda: lnp.TrialAverage(10, 3)),
        ("bin_width", lambda: lnp.Correlogram(1, 2)),
        ("max_lag", lambda: lnp.estimate(lnp.Correlogram(20, 2), [[1]], 10)),
        ("window_length", lambda: lnp.estimate(lnp.Spectrum(0, 9), [[1]], 10)),
        ("window", lambda: lnp.PairDrift(lambda t: t * np.nan, 1)),
        ("triples", lambda: lnp.ThirdCumulant(1)),
        ("triples", lambda: lnp.estimate(lnp.ThirdCumulant(1, [(0, 0, 1)]), [[1]], 10)),
        ("groups", lambda: lnp.Rate(groups=[[0, 1], [1]])),
        ("neurons", lambda: lnp.estimate(lnp.Rate([1]), [[1]], 10)),
        ("spike_trains", lambda: lnp.estimate(lnp.Rate(), [[11]], 10)),
        ("spike_trains", lambda: lnp.estimate(lnp.Rate(), [[np.nan]], 10)),
        ("spike_trains", lambda: lnp.estimate(lnp.Rate(), [1, 2], 10)),
        ("duration", lambda: lnp.estimate(lnp.Rate(), [[1]])),
    ],
)
def test_bad_arguments_are_named(name, attempt):
    with pytest.raises((ValueError, TypeError), match=name):
        attempt()
