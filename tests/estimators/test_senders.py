"""Spikes as simulators and spike sorters give them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES, SENDERS = np.array([7.5, 0.5, 1.5, 3.25, 9.0]), np.array([12, 3, 12, 7, 12])


@pytest.mark.parametrize("form", [np.array, list, pd.Series, np.vstack, np.float32])
def test_senders_become_the_labels(form):
    rate = lnp.estimate(lnp.Rate(), form(TIMES), 10, senders=form(SENDERS))
    assert rate.labels == (3, 7, 12)
    np.testing.assert_allclose(rate.value, [0.1, 0.1, 0.3])


def test_senders_give_what_the_trains_give():
    trains = {i: TIMES[i == SENDERS] for i in (12, 5, 3, 7)}
    for estimator in lnp.CountCovariance(2), lnp.Correlogram(3, 1, [12, 7]):
        expected = lnp.estimate(estimator, trains, 10)
        times, senders = pd.Series(TIMES + 101), pd.Series(SENDERS)[::-1]
        found = lnp.estimate(estimator, times, 10, senders=senders, labels=trains, t_start=101)
        assert found.labels == expected.labels
        np.testing.assert_allclose(found.blocks, expected.blocks)
    assert lnp.estimate(lnp.Rate(), [], 10, senders=[], labels=["a"]).value.tolist() == [0]


def test_senders_beside_times_with_a_unit():
    s = pytest.importorskip("quantities").s
    rate = lnp.estimate(
        lnp.Rate([12]), (TIMES + 2) * s, 10 * s, senders=SENDERS, t_start=2 * s, time_unit="ms"
    )
    assert rate.value == pytest.approx(3e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"senders": SENDERS[1:]}, "each of the 5 times"),
        ({"senders": SENDERS + 0.5}, "strings or integers"),
        ({"senders": [1, 2, None, 1, 2]}, "strings or integers"),
        ({"senders": SENDERS, "labels": [3, 7]}, "neuron 12 is not among"),
        ({"senders": SENDERS, "t_start": 1}, "spike at 0.5, outside t_start = 1"),
        ({}, "senders="),
    ],
)
def test_bad_senders_name_the_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        lnp.estimate(lnp.Rate(), TIMES, 10, **options)


def test_events_are_not_silently_trains():
    for trains in (TIMES, SENDERS), np.c_[SENDERS, TIMES], {"x": SENDERS, "y": TIMES}:
        with pytest.warns(UserWarning, match="senders=") as caught:
            lnp.estimate(lnp.Rate(), trains, 1000)
        assert len(caught) == 1
    for trains in (
        {"i": SENDERS, "t": TIMES},
        {"sender": SENDERS, "time_ms": TIMES},
        pd.DataFrame({"unit": SENDERS, "time": TIMES}).to_records(),
    ):
        with pytest.raises((TypeError, ValueError), match="senders="):
            lnp.estimate(lnp.Rate(), trains, 100)
    named = lnp.estimate(lnp.Rate(), {"i": [1.0], "t": [2.0]}, 10, labels=["i", "t"])
    assert named.value.tolist() == [0.1, 0.1]


def test_a_dict_as_matlab_gives_it():
    trains = {"__header__": b"", "1": np.zeros((0, 0)), "2": TIMES[:, None], "3": TIMES[None, :2]}
    np.testing.assert_allclose(lnp.estimate(lnp.Rate(), trains, 10).value, [0, 0.5, 0.2])
    assert lnp.estimate(lnp.Rate(["2"]), trains, 10).value == pytest.approx(0.5)
    with pytest.warns(UserWarning, match="read as an index and not as the label '2'"):
        assert lnp.estimate(lnp.Rate([2]), trains, 10).value == pytest.approx(0.2)


def test_a_time_series_is_refused():
    series = SimpleNamespace(t=TIMES, d=SENDERS)
    for trains, senders in ([series], None), (series, None), (series, SENDERS):
        with pytest.raises(TypeError, match=r"give the times \.t"):
            lnp.estimate(lnp.Rate(), trains, 10, senders=senders)


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_bins_that_are_no_multiple_of_the_clock(dtype):
    exact = np.random.default_rng(0).uniform(0, 1e4, (2, 5000))
    trains = (np.floor(exact * 10) / 10).astype(dtype)
    for estimator in lnp.Correlogram(2, 0.25), lnp.TrialAverage(1, 0.25):
        with pytest.warns(UserWarning, match=r"clock of 0\.1.*varies by 20%.*such as 0\.3"):
            lnp.estimate(estimator, trains, 1e4)
        lnp.estimate(estimator, exact.astype(dtype), 1e4)
    lnp.estimate(lnp.Correlogram(2, 0.2), trains, 1e4)
    lnp.estimate(lnp.Correlogram(2, 0.25), trains[:, :50], 1e4)  # the errors hide it


@pytest.mark.parametrize("index", [["a", "b"], [7, 3], [1, 0]])
def test_labels_put_a_series_of_trains_in_order(index):
    trains = pd.Series([[1.5], [2.5, 7.0, 8.0]], index)
    assert lnp.estimate(lnp.Rate(), trains, 10, labels=index[::-1]).value.tolist() == [0.3, 0.1]
    assert lnp.estimate(lnp.Rate(), trains, 10, labels=["y", "x"]).value.tolist() == [0.1, 0.3]


def test_masked_senders_are_refused():
    with pytest.raises(ValueError, match="senders has masked entries"):
        lnp.estimate(lnp.Rate(), TIMES, 10, senders=np.ma.masked_equal(SENDERS, 7))
