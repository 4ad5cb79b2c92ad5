"""Neurons by name, in estimators, runs and recorded trains."""

import numpy as np
import pytest

import lnp_helpers as lnp

NAMES = ("AVA", "AVB", "RIM")
PLAIN = lnp.Network([[0, 1, 0], [-1, 0, 0], [1, 1, 0]], [0.1, 0.2, 0.3])
MAKERS = [
    lnp.Rate,
    lambda **chosen: lnp.TrialAverage(100, 10, **chosen),
    lambda **chosen: lnp.CountCovariance(50, **chosen),
    lambda **chosen: lnp.ThirdCumulant(50, **chosen),
    lambda **chosen: lnp.Correlogram(20, 5, **chosen),
    lambda **chosen: lnp.Spectrum(0.1, 200, **chosen),
    lambda **chosen: lnp.PairDrift(np.sin, 20, **chosen),
]


def measured(labels, estimator):
    return lnp.simulate(PLAIN.replace(labels=labels), 1e4, measure={"x": estimator})["x"]


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("labels", [NAMES, (2, 0, 1), (720575940621039145, -4, 99)])
def test_labels_choose_the_neurons_that_indices_do(make, labels):
    a, b, c = labels
    for by_label, by_index, names in [
        ({"neurons": [c, a]}, {"neurons": [2, 0]}, (c, a)),
        ({"groups": {"E": [b], "I": [c, a]}}, {"groups": [[1], [2, 0]]}, ("E", "I")),
    ]:
        result, expected = measured(labels, make(**by_label)), measured(None, make(**by_index))
        assert np.array_equal(result.blocks, expected.blocks)
        assert (result.labels, expected.labels) == (names, None)
    assert "groups\n" in type(make(neurons=[0])).__doc__


def test_triples_by_label():
    result = measured(NAMES, lnp.ThirdCumulant(50, [("RIM", 0, "RIM")]))
    assert result.value == measured(None, lnp.ThirdCumulant(50, [(2, 0, 2)])).value
    assert (result.labels, result.axis.tolist()) == ((("RIM", "AVA", "RIM"),), [[2, 0, 2]])


def test_one_estimator_serves_two_networks():
    estimator, rates = lnp.Rate(["AVA"]), lnp.simulate(PLAIN, 1e4).rates()
    before = dict(vars(estimator))
    assert measured(NAMES, estimator).value == rates[0]
    assert measured(NAMES[::-1], estimator).value == rates[2]
    assert vars(estimator) == before


def test_errors_name_the_label():
    for labels, neurons, message in [
        (NAMES, ["RIMM"], "did you mean 'RIM'"),
        (NAMES, ["AVB", 1], r"neuron 1 \(AVB\) twice"),
        (None, ["AVB"], "'AVB', but the neurons have no labels"),
        (NAMES, "AVB", "must be a list"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            measured(labels, lnp.Rate(neurons))


@pytest.mark.parametrize("labels", [NAMES, (2, 0, 1)])
def test_labels_are_stored_shown_and_handed_to_neo(labels, tmp_path):
    measure = {"k": lnp.ThirdCumulant(50, [labels])}
    net = PLAIN.replace(labels=labels)
    lnp.simulate(net, 1e4, record_spikes=True, measure=measure).save(tmp_path / "run")
    run = lnp.Run.load(tmp_path / "run")
    assert (run.labels, run["k"].labels) == (labels, (labels,))
    assert all(repr(labels)[1:-1] in repr(shown) for shown in (run, run["k"]))
    pytest.importorskip("neo")
    trains = run.to_neo()
    assert [train.name for train in trains] == list(map(str, labels))
    assert lnp.estimate(lnp.Rate([labels[0]]), trains[::-1]).value == pytest.approx(run.rates()[0])


def test_recorded_trains_take_labels_from_the_argument_or_a_dict():
    trains = {"a": [1.0], "b": [1.0, 2.0]}
    assert lnp.estimate(lnp.Rate(["b"]), trains.values(), 10, labels=["a", "b"]).value == 0.2
    reordered = lnp.estimate(lnp.Rate(), trains, 10, labels=["b", "a"])
    assert (reordered.value.tolist(), reordered.labels) == ([0.2, 0.1], ("b", "a"))
    with pytest.raises(ValueError, match=r"spike_trains\['b'\] has a spike at 2"):
        lnp.estimate(lnp.Rate(), trains, 1.5)
    with pytest.raises(ValueError, match="labels must name 2"):
        lnp.estimate(lnp.Rate(), trains.values(), 10, labels=["a"])


def test_print_options_change_no_description_and_no_key():
    def described():
        measure = {
            "c": lnp.CountCovariance(np.arange(1, 20) / 3, np.arange(2)),
            "s": lnp.Spectrum([0.123456789], np.float64(100), groups=np.array([[0], [1]])),
            "k": lnp.ThirdCumulant(10, np.eye(3, dtype=int)),
        }
        return repr(measure), lnp.simulation_key(PLAIN, 1e4, measure=measure)

    with np.printoptions(precision=1, edgeitems=1, linewidth=9, sign="+", legacy="1.13"):
        odd = described()
    assert odd == described()
