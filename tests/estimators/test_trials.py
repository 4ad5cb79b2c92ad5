"""Statistics across trials, against NumPy and Elephant on the same spikes, and Poisson neurons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PERIOD, WIDTH, END = 60, 20, 3500
ONSETS = 500 + np.cumsum(np.random.default_rng(0).uniform(60, 200, 20))
SHARED = np.random.default_rng(1).uniform(0, END, 300)
TRAINS = [np.r_[SHARED, np.random.default_rng(i).uniform(0, END, 100 * i)] for i in (2, 3, 4, 5)]
STATISTICS = [  # each is of one bin's counts, shape (neurons, trials)
    (lnp.TrialAverage(PERIOD, WIDTH), lambda x: x.mean(axis=1) / WIDTH),
    (lnp.CountCovariance(WIDTH, period=PERIOD), lambda x: np.cov(x) / WIDTH),
    (lnp.CountCovariance(WIDTH, [3, 0], period=PERIOD), lambda x: np.cov(x[[3, 0]]) / WIDTH),
    (lnp.CountCorrelation(WIDTH, period=PERIOD), np.corrcoef),
    (lnp.FanoFactor(WIDTH, period=PERIOD), lambda x: x.var(axis=1, ddof=1) / x.mean(axis=1)),
]


def counts(onsets):
    edges = np.arange(0, PERIOD + 1, WIDTH)
    return np.transpose([[np.histogram(t - s, edges)[0] for t in TRAINS] for s in onsets])


@pytest.mark.parametrize(("estimator", "statistic"), STATISTICS)
def test_values_and_errors_are_numpys(estimator, statistic):
    shifted = [train + 77 for train in TRAINS]
    result = lnp.estimate(estimator, shifted, END, t_start=77, trials=ONSETS[::-1] + 77)
    assert_allclose(result.value, [*map(statistic, counts(ONSETS))], atol=1e-12)
    assert result.axis.tolist() == [10, 30, 50]
    left_out = [[*map(statistic, counts(np.delete(ONSETS, j)))] for j in range(20)]
    assert_allclose(result.error, np.sqrt(19) * np.std(left_out, axis=0), atol=1e-12)
    unbroken = counts(PERIOD * np.arange(END // PERIOD))
    assert_allclose(lnp.estimate(estimator, TRAINS, END).value, [*map(statistic, unbroken)])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_neo_trains_and_events_give_elephants_fano_factors():
    neo, pq, elephant = map(pytest.importorskip, ["neo", "quantities", "elephant.statistics"])
    trains = [neo.SpikeTrain(np.sort(train), END, "ms") for train in TRAINS]
    events = neo.Event(ONSETS / 1000 * pq.s)
    found = lnp.estimate(lnp.FanoFactor(WIDTH, period=PERIOD), trains, trials=events).value
    for m, i in np.ndindex(found.shape):
        starts = (ONSETS + m * WIDTH) * pq.ms
        trials = [trains[i].time_slice(start, start + WIDTH * pq.ms) for start in starts]
        # Elephant divides the variance by the number of trials, and not by one less.
        assert found[m, i] * 19 / 20 == pytest.approx(elephant.fanofactor(trials))


@pytest.mark.parametrize(("dtype", "start"), [("f8", 0), ("f8", 1.7e9), ("f4", 0)])
@pytest.mark.parametrize("gap", [0, 7])
def test_a_spike_on_an_edge_falls_in_the_later_bin(dtype, start, gap):
    times = (start + np.arange(3000) * 300 / 30_000).astype(dtype)
    onsets, estimator = times[: 2991 : 10 + gap], lnp.TrialAverage(0.1, 0.01)
    assert_allclose(lnp.estimate(estimator, [times], 30, t_start=start, trials=onsets).value, 100)


@pytest.mark.parametrize(
    ("trials", "message"),
    [
        ([100, 300, 159], r"from 100\.0 and 159\.0 overlap"),
        ([100, 100], "overlap"),
        ([-1, 100], r"from -1\.0 leaves the recording"),
        ([100, END - 59], "leaves the recording"),
        ([100], "at least two onsets, got 1"),
        ([], "at least two onsets, got 0"),
        ([100, np.nan], "trials must be finite"),
        (20, "onset of each trial"),
        ([TRAINS, TRAINS], "end to end"),
    ],
)
def test_bad_trials_name_the_cause(trials, message):
    for estimator in lnp.TrialAverage(PERIOD, WIDTH), lnp.FanoFactor(WIDTH, period=PERIOD):
        with pytest.raises((TypeError, ValueError), match=message):
            lnp.estimate(estimator, TRAINS, END, trials=trials)


def test_bad_periods_name_the_cause():
    for attempt, message in [
        (lambda: lnp.FanoFactor(7, period=60), "must divide period"),
        (lambda: lnp.FanoFactor([10, 20], period=60), "one width"),
        (lambda: lnp.FanoFactor(10, period=0), "period must be positive"),
        (lambda: lnp.estimate(lnp.FanoFactor(10), TRAINS, END, trials=ONSETS), "with a period"),
        (
            lambda: lnp.estimate(lnp.FanoFactor(10, period=2000), TRAINS, END),
            "duration = 8000 would do",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()


def test_a_list_of_trials_gets_code_that_joins_them():
    trials = [[t[(s <= t) & (t < s + PERIOD)] - s for t in TRAINS] for s in ONSETS]
    estimator, statistic = STATISTICS[-1]
    with pytest.raises(TypeError, match="list of trials") as caught:
        lnp.estimate(estimator, trials, PERIOD)
    *setup, call = (x.strip() for x in str(caught.value).splitlines() if x.startswith(" "))
    names = {"np": np, "lnp": lnp, "trials": trials, "period": PERIOD, "estimator": estimator}
    exec("\n".join(setup), names)
    assert_allclose(eval(call, names).value, [*map(statistic, counts(ONSETS))])


def test_neos_and_elephants_trials_are_shown_the_way():
    neo, elephant = map(pytest.importorskip, ["neo", "elephant.trials"])
    repeats = [neo.SpikeTrain([j + 1.0], PERIOD, "ms") for j in range(3)]
    slices = [neo.SpikeTrain([s + 1], s + PERIOD, "ms", t_start=s) for s in ONSETS]
    nested = [[train] for train in repeats]
    for trials in repeats, slices, nested, elephant.TrialsFromLists(nested):
        with pytest.raises((TypeError, ValueError), match="list of trials"):
            lnp.estimate(lnp.FanoFactor(WIDTH, period=PERIOD), trials)


def test_poisson_neurons_under_a_stimulus_are_poisson_across_trials(tmp_path):
    net = lnp.Network(np.zeros((3, 3)), 0, gain=lnp.RectifiedPower(1))
    measure = {
        "fano": lnp.FanoFactor(100, period=600),
        "noise": lnp.CountCorrelation(100, period=600),
        "over time": lnp.FanoFactor(100),
    }

    def stimulus(t):
        return 0.02 + 0.2 * (t % 600 >= 300)

    lnp.simulate(net, 6e5, bin_width=100, baseline=stimulus, measure=measure).save(tmp_path / "r")
    run = lnp.Run.load(tmp_path / "r")
    for result, expected in (run["fano"], 1), (run["noise"], np.eye(3)):
        assert np.all(abs(result.value - expected) <= stats.t.isf(1e-5, 31) * result.error)
        assert result.error.max() < 0.08
    shown = [run.covariance, run.fano_factors, run.correlations, run.correlations_error]
    for show in [*shown, lambda: run["over time"]]:
        with pytest.warns(UserWarning, match="include the signal.*period=") as caught:
            show()
        assert caught[0].filename == __file__
    assert "include the signal" in repr(run)
    assert "signal" not in repr(lnp.simulate(net, 1e4))
