"""Spike times from elsewhere: their precision, their units and their start."""

import numpy as np
import pytest

import lnp_helpers as lnp

neo, pq, pint = map(pytest.importorskip, ["neo", "quantities", "pint"])
UNITS = pint.UnitRegistry()
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def regular(dtype, start, duration):
    times = (start + np.arange(round(duration * 1000)) / 1000).astype(dtype)
    return neo.SpikeTrain(times, start + duration, "s", dtype=dtype, t_start=start)


@pytest.mark.parametrize(("unit", "ms"), [("s", 0.001), ("ms", 1.0)])
@pytest.mark.parametrize(
    ("dtype", "start", "duration"),
    [("f4", 0, 100), ("f4", 0, 0.7), ("f4", -20.1, 30), ("f8", 1e6, 100), ("f8", 1.7e9, 0.3)],
)
def test_each_bin_holds_one_spike_of_a_regular_train(dtype, start, duration, unit, ms):
    trains = [regular(dtype, start, duration)]
    assert lnp.estimate(lnp.CountCovariance(ms), trains, time_unit=unit).value == 0
    one_trial = lnp.estimate(lnp.TrialAverage(1000 * duration * ms, ms), trains, time_unit=unit)
    np.testing.assert_allclose(one_trial.value * ms, 1)


def test_plain_float32_times_in_arrays_and_lists():
    times = np.arange(50_000, dtype="f4") * np.float32(0.001)
    for train in times, list(times):
        assert lnp.estimate(lnp.CountCovariance(0.001), [train], 50).value == 0
    assert lnp.estimate(lnp.Rate(), [np.float32([0.1])], 0.1).value == pytest.approx(10)
    with pytest.raises(ValueError, match="outside t_start = 0"):
        lnp.estimate(lnp.Rate(), [np.float32([0.10001])], 0.1)
    early = lnp.estimate(lnp.TrialAverage(2, 1), [np.float32([1 - 1e-6])], 2)
    assert early.value.ravel().tolist() == [1, 0]


@pytest.mark.parametrize("estimator", [lnp.Correlogram(0.01, 0.002), lnp.PairDrift(np.cos, 0.003)])
def test_lags_on_an_edge_do_not_depend_on_the_precision(estimator):
    expected = lnp.estimate(estimator, [regular("f8", 0, 10)]).value
    for train in regular("f4", 0, 10), regular("f8", 1e7, 10):
        np.testing.assert_allclose(lnp.estimate(estimator, [train]).value, expected, 1e-6, 1e-3)


def test_times_too_coarse_for_the_bins_are_refused():
    trains = [np.float32([9000.5]), [1.0]]
    for estimator in lnp.CountCovariance([0.001, 1]), lnp.Correlogram(0.01, 0.001):
        with pytest.raises(ValueError, match="precision of the times"):
            lnp.estimate(estimator, trains, 1e4)
    lnp.estimate(lnp.CountCovariance(1), trains, 1e4)
    lnp.estimate(lnp.Correlogram(0.01, 0.001, [1]), trains, 1e4)


@pytest.fixture(params=["quantities", "pint", "brian2"])
def units(request):
    """A second, a millisecond and a volt."""
    library = {"quantities": pq, "pint": UNITS}.get(request.param) or pytest.importorskip("brian2")
    return 1 * library.second, 1 * library.ms, 1 * library.volt


def test_times_with_units_are_converted(units):
    s, ms, volt = units
    estimator, expected = lnp.TrialAverage(1000, 500), [[0.002, 0], [0.004, 0]]
    for train in np.array([0.1, 0.5, 0.9]) * s, [100 * ms, 0.5 * s, 900 * ms]:
        for duration, unit in (1000, "ms"), (1 * s, "millisecond"), (1000 * ms, ms):
            result = lnp.estimate(estimator, [train, []], duration, time_unit=unit)
            np.testing.assert_allclose(result.value, expected)
    assert lnp.estimate(lnp.Rate(), [[1.0]], 1 * s, time_unit="ms").value == pytest.approx(0.001)
    for message, trains, duration, unit in [
        ("must be a time", [np.ones(1) * volt], 10, "ms"),
        ("time_unit must be a", [np.ones(1) * ms], 10, "mV"),
        ("time_unit must be a", [np.ones(1) * ms], 10, "parsnip"),
        ("time_unit", [np.ones(1) * ms, np.ones(1) * s], 10, None),
        ("all have a unit", [np.ones(1) * ms, [1.0]], 10, "ms"),
        ("some entries", [[1 * ms, 1.0]], 10, "ms"),
        ("duration has a unit", [[1.0]], 10 * s, None),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            lnp.estimate(lnp.Rate(), trains, duration, time_unit=unit)


def test_units_are_refused_where_nothing_says_how_to_convert(units):
    s, net = units[0], lnp.Network([[0.5]])
    for attempt in [
        lambda: lnp.simulate(net, 100 * s),
        lambda: lnp.simulate(net, 100, warmup=1 * s),
        lambda: lnp.lifetime(net, 100 * s),
        lambda: lnp.AlphaKernel(0.01 * s),
        lambda: lnp.Network(np.eye(2) * s),
        lambda: lnp.Network([[0, 1 * s], [0, 0]]),
        lambda: lnp.Network([[0]], baseline=(1 / s,)),
        lambda: lnp.Network([[0]], delay=1 * s),
        lambda: lnp.CountCovariance([1, 2 * s]),
        lambda: lnp.Spectrum(np.ones(2) / s, 10),
        lambda: lnp.Theory(net).count_covariance(1 * s),
        lambda: lnp.Chapter({}).record(time=1 * s),
        lambda: lnp.simulate(net, np.timedelta64(100, "ns")),
    ]:
        with pytest.raises(TypeError, match="has a unit"):
            attempt()


def test_a_neo_train_that_is_no_longer_one_is_refused():
    train = neo.SpikeTrain([1, 2, 4], 5, "s")
    with pytest.raises(TypeError, match=r"\[0\]\.t_start must hold real numbers"):
        lnp.estimate(lnp.Rate(), [np.diff(train)])
    train.t_start = 1.5 * pq.s
    with pytest.raises(ValueError, match=r"spike at 1\.0, outside t_start = 1\.5"):
        lnp.estimate(lnp.Rate(), [train])
    train.t_start, train.t_stop = 0 * pq.s, 3 * pq.s
    with pytest.raises(ValueError, match=r"spike at 4\.0"):
        lnp.estimate(lnp.Rate(), [train])


@pytest.mark.parametrize(("first", "last"), [(0, 10), (5000, 1e4), (0, 6000)])
def test_spikes_in_a_part_of_the_duration_point_to_the_unit_and_the_start(first, last):
    trains = [np.random.default_rng(i).uniform(first, last, 200 + i) for i in range(3)]
    for estimator in lnp.Rate(), lnp.TrialAverage(100, 10):
        with pytest.warns(UserWarning, match="fill only.*same unit.*t_start") as caught:
            lnp.estimate(estimator, trains, 1e4)
        assert [warning.filename for warning in caught] == [__file__]
    lnp.estimate(lnp.Rate(), trains, last - first, t_start=first)
    lnp.estimate(lnp.TrialAverage(1e4, 10), trains, 1e4)  # one trial, with a short response
    onsets = np.linspace(first, last - 1, 5)
    lnp.estimate(lnp.TrialAverage(1, 1), trains, 1e4, trials=onsets)


@pytest.mark.parametrize(
    "estimator",
    [
        lnp.CountCovariance([1e-9, 1]),
        lnp.ThirdCumulant(1e-9, neurons=[0]),
        lnp.TrialAverage(1e-3, 1e-9),
        lnp.Spectrum(1, 1e-9),
    ],
)
def test_bins_beyond_number_are_refused_at_once(estimator):
    with pytest.raises(ValueError, match="1e-09 is too short"):
        lnp.estimate(estimator, [[1.0]], 1e4)


def test_one_neo_train_needs_a_list():
    train = pytest.importorskip("neo").SpikeTrain([1, 2], units="s", t_stop=3)
    with pytest.raises(TypeError, match=r"\[train\] for a single"):
        lnp.estimate(lnp.Rate(), train)


def test_blocks_beyond_the_memory_are_refused_at_once():
    with pytest.raises(MemoryError, match="blocks = 1000000000000 needs about"):
        lnp.estimate(lnp.Rate(), [[1.0]], 10, blocks=10**12)


def test_all_that_state_the_start_must_agree():
    late, plain = neo.SpikeTrain([2], 5, "s", t_start=1), np.array([2, 3]) * pq.s
    assert lnp.estimate(lnp.Rate(), [late, plain], t_start=1).value.tolist() == [0.25, 0.5]
    for trains, t_start in ([late, plain], None), ([late], 0.5):
        with pytest.raises(ValueError, match=r"\[0\]\.t_start is 1\.0, but .*t_start"):
            lnp.estimate(lnp.Rate(), trains, t_start=t_start)
