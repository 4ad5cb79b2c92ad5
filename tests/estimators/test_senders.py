"""Spikes as simulators and spike sorters give them."""

import numpy as np
import pandas as pd
import pytest

import lnp_helpers as lnp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES, SENDERS = np.array([7.5, 0.5, 1.5, 3.25, 9.0]), np.array([12, 3, 12, 7, 12])


@pytest.mark.parametrize("form", [np.array, list, pd.Series, pd.DataFrame, np.vstack, np.float32])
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


@pytest.mark.parametrize("form", [np.array, list, np.ndarray.tolist, lambda x: dict(enumerate(x))])
@pytest.mark.parametrize(
    "table",
    [
        np.eye(3, 5, dtype=bool),
        np.eye(1, 5, 4),
        np.random.default_rng(0).poisson(9, (3, 40)),
        np.c_[TIMES, SENDERS],
        np.array([SENDERS, TIMES]),
        np.array([[0.5, 2.0, 3.0, 4.0], [1.5, 2.5, 3.5, 0]]),
    ],
    ids=["raster", "raster of one", "counts", "columns", "rows", "padded"],
)
def test_a_table_is_refused_in_any_form(table, form):
    with pytest.raises((TypeError, ValueError), match=r"list or dict.*Neo.*senders=.*raster"):
        lnp.estimate(lnp.Rate(), form(table), 100)


def test_arrays_and_events_are_refused():
    frame = pd.DataFrame({"unit": SENDERS, "time": TIMES})
    events = {"senders": range(5), "times": TIMES}, {"i": SENDERS, "t": TIMES}, dict(frame)
    for trains in TIMES[:, None], TIMES[None], frame, frame.to_records(), 3.0, *events:
        with pytest.raises((TypeError, ValueError), match="senders="):
            lnp.estimate(lnp.Rate(), trains, 100)
    named = lnp.estimate(lnp.Rate(), {"i": [1.0], "t": [2.0]}, 10, labels=["i", "t"])
    assert named.value.tolist() == [0.1, 0.1]


def test_trains_of_one_length_on_a_clock_are_trains():
    trains = list(np.random.default_rng(0).integers(0, 10_000, (3, 500)))
    assert lnp.estimate(lnp.Rate(), trains, 1e4).value.tolist() == [0.05] * 3


@pytest.mark.parametrize("ids", [SENDERS, SENDERS.astype(str)])
def test_an_integer_beside_senders_is_an_id(ids):
    for make in (
        lambda i: lnp.Rate([i]),
        lambda i: lnp.Rate(groups=[[i]]),
        lambda i: lnp.ThirdCumulant(1, [(i, i, i)]),
    ):
        expected = lnp.estimate(make(0), [TIMES[SENDERS == 12]], 10).value
        assert lnp.estimate(make(12), TIMES, 10, senders=ids).value == expected
        with pytest.raises(ValueError, match="no neuron"):
            lnp.estimate(make(0), TIMES, 10, senders=ids)


@pytest.mark.parametrize(("kind", "bits"), [(np.float16, 11), (np.float32, 24), (float, 53)])
def test_float_ids_that_may_have_merged_are_refused(kind, bits):
    exact = lnp.estimate(lnp.Rate(), [1, 9], 10, senders=np.array([1, 2**bits - 1], kind))
    assert exact.labels == (1, 2**bits - 1)
    for ids in np.array([2**bits, 2**bits + 1], kind), np.array([1, kind(-(2**bits))], object):
        with pytest.raises(ValueError, match="cannot tell from the next integer"):
            lnp.estimate(lnp.Rate(), [1, 9], 10, senders=ids)


def test_series_whose_indices_differ_must_match_one_to_one():
    table = pd.DataFrame({"id": [5, 8], "time": [[1.0, 2.0, 9.0], [4.0]]}).explode("time")
    assert lnp.estimate(lnp.Rate(), table.time, 10, senders=table.id).value.tolist() == [0.3, 0.1]
    renumbered = table.reset_index(drop=True)
    for times, ids in [
        (table.time, renumbered.id),
        (renumbered.time, table.id),
        (table.time, table.id[::-1]),
        (renumbered.time[:3], renumbered.id),
    ]:
        with pytest.raises(ValueError, match=r"one to one.*to_numpy"):
            lnp.estimate(lnp.Rate(), times, 10, senders=ids)


def test_a_dict_as_matlab_gives_it():
    trains = {"__header__": b"", "1": np.zeros((0, 0)), "2": TIMES[:, None], "3": TIMES[None, :2]}
    np.testing.assert_allclose(lnp.estimate(lnp.Rate(), trains, 10).value, [0, 0.5, 0.2])
    assert lnp.estimate(lnp.Rate(["2"]), trains, 10).value == pytest.approx(0.5)
    with pytest.raises(ValueError, match="give labels in quotes"):
        lnp.estimate(lnp.Rate([2]), trains, 10)


def test_a_time_series_is_refused():
    class Tsd(list):  # like pynapple's, it iterates over its values
        time_support = (0, 10)

    series = Tsd(SENDERS)
    for trains, senders in ([series], None), (series, None), (series, SENDERS):
        with pytest.raises(TypeError, match=r"give the times \.t"):
            lnp.estimate(lnp.Rate(), trains, 10, senders=senders)


@pytest.mark.parametrize("index", [["a", "b"], [7, 3], [1, 0]])
def test_labels_put_a_series_of_trains_in_order(index):
    trains = pd.Series([[1.5], [2.5, 7.0, 8.0]], index)
    assert lnp.estimate(lnp.Rate(), trains, 10, labels=index[::-1]).value.tolist() == [0.3, 0.1]
    assert lnp.estimate(lnp.Rate(index[:1]), trains, 10).value == 0.1
    with pytest.raises(ValueError, match="do not match"):
        lnp.estimate(lnp.Rate(), trains, 10, labels=["y", "x"])


def test_masked_senders_are_refused():
    with pytest.raises(ValueError, match="senders has masked entries"):
        lnp.estimate(lnp.Rate(), TIMES, 10, senders=np.ma.masked_equal(SENDERS, 7))


def test_booleans_are_no_times():
    for trains, senders in ([TIMES > 2, TIMES[:2] > 1], None), (TIMES > 2, SENDERS):
        with pytest.raises(TypeError, match=r"in place of a train.*raster"):
            lnp.estimate(lnp.Rate(), trains, 10, senders=senders)
