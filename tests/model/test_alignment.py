"""pandas objects go by their labels, also where those are 0 to n − 1."""

import numpy as np
import pandas as pd
import pytest

import lnp_helpers as lnp

W = np.array([[0.0, 0.1, 0.2], [0.3, 0, 0.4], [0.5, 0.6, 0]])
B, ORDER = [0.1, 0.2, 0.3], [2, 0, 1]
KERNELS = tuple(lnp.ExponentialKernel(tau) for tau in (3, 5, 7))
GAINS = tuple(lnp.RectifiedPower(2, scale=scale) for scale in (1, 0.5, 0.25))


@pytest.fixture(params=[None, ["a", "b", "c"], [1, 2, 3], [1, 2, 0]])
def labels(request):
    return request.param


def shuffled(values, labels):
    if np.ndim(values) == 1:
        return pd.Series(values, labels).iloc[ORDER]
    return pd.DataFrame(values, labels, labels).iloc[ORDER, ::-1]


def test_each_argument_of_a_network(labels):
    frame = pd.DataFrame(W, labels, labels)
    values = {"baseline": B, "kernel": KERNELS, "gain": GAINS, "delay": 10 * W}
    given = {name: shuffled(value, labels) for name, value in values.items()}
    pathway = lnp.Pathway(shuffled(W, labels), given["kernel"], given["delay"])
    others = {"baseline": given["baseline"], "gain": given["gain"]}
    nets = [
        lnp.Network(frame, **given),
        lnp.Network(W, **given, labels=labels),
        lnp.Network(frame).replace(**given),
        lnp.Network(0 * frame, **values).replace(weights=shuffled(W, labels)),
        lnp.Network(0 * frame, **values).replace(pathways=[pathway]),
    ]
    if labels == ["a", "b", "c"]:
        unnamed = lnp.Pathway(W, given["kernel"], 10 * W)
        nets.append(lnp.Network.from_pathways([unnamed], **others, labels=labels))
    for net in nets:
        assert net.labels == (labels and tuple(labels))
        assert (net.baseline.tolist(), net.kernel, net.gain) == (B, KERNELS, GAINS)
        assert np.array_equal([net.weights, net.delay], [W, 10 * W])
    both = lnp.Network.from_pathways([lnp.Pathway(frame, KERNELS), pathway])
    assert np.array_equal(both.weights, 2 * W)
    assert np.array_equal(both.replace(delay=shuffled(W, labels)).pathways[1].delay, W)


def test_rates_and_stimuli(labels):
    net = lnp.Network(W, B, KERNELS, labels=labels)
    rates = [0.01, 0.02, 0.03]
    expected = lnp.baseline_for(net, rates, loops=0)
    assert np.array_equal(lnp.baseline_for(net, shuffled(rates, labels), loops=0), expected)
    expected = lnp.time_course(net, np.tile(B, (2, 1)), [0, 1], fluctuations=False)
    table = pd.DataFrame([B, B], columns=labels).iloc[:, ORDER]
    for baseline in table, lambda t: shuffled(B, labels):
        found = lnp.time_course(net, baseline, [0, 1], fluctuations=False)
        np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_only_a_default_index_beside_names_goes_by_position():
    for labels in ["a", "b", "c"], [1, 2, 3]:
        assert lnp.Network(W, pd.Series(B), labels=labels).baseline.tolist() == B
        assert lnp.Network(W, pd.Series(B, labels)).baseline.tolist() == B
        assert lnp.Network(pd.DataFrame(W, columns=labels)).labels == tuple(labels)
    assert lnp.Network(W, pd.Series(B, [0, 1, 0])).baseline.tolist() == B
    net = lnp.Network(shuffled(W, None), pd.Series(B), delay=pd.DataFrame(W))
    assert (net.labels, net.baseline.tolist()) == ((2, 0, 1), [0.3, 0.1, 0.2])
    assert np.array_equal(net.delay, net.weights)
    with pytest.raises(ValueError, match="do not match"):
        lnp.Network(W, pd.Series(B, [3, 1, 2]))


@pytest.mark.parametrize("targets", [[1, 2, 3], [5, 6, 7]])
def test_rows_and_columns_must_name_the_same_neurons(targets):
    edges = pd.DataFrame({"j": [0, 1, 2], "i": targets, "w": 1.0})
    pivoted = edges.pivot(index="i", columns="j", values="w").fillna(0)
    for frame in pivoted, pivoted.T, pd.DataFrame(W, targets, [0, 1, 2]):
        with pytest.raises(ValueError, match=f"{targets[-1]} has no"):
            lnp.Network(frame)


def test_a_multiindex_names_neurons_by_tuples():
    index = pd.MultiIndex.from_tuples([("E", 0), ("E", 1), ("I", 0)])
    net = lnp.Network(pd.DataFrame(W, index, index), pd.Series(B, index)[::-1])
    assert net.baseline.tolist() == B
    assert net.indices([("E", 1)]).tolist() == [1]
    assert net.indices([(("I", 0), "E 0")]).tolist() == [[2, 0]]
    assert net.indices(index[::-1]).tolist() == [2, 1, 0]


def test_labels_name_a_default_index_even_if_they_are_its_numbers_shuffled():
    """As in release 0.2.0. Once the neurons have those names, a later table is aligned to them."""
    net = lnp.Network(pd.DataFrame(W), pd.Series(B), delay=pd.DataFrame(10 * W), labels=ORDER)
    assert net.baseline.tolist() == B
    assert np.array_equal([net.weights, net.delay], [W, 10 * W])
    aligned = net.replace(weights=pd.DataFrame(W), delay=pd.DataFrame(10 * W))
    expected = W[np.ix_(ORDER, ORDER)]
    assert np.array_equal([aligned.weights, aligned.delay], [expected, 10 * expected])
    trains = pd.Series([[1.0], [1.0, 2], [1.0, 2, 3]])
    assert lnp.estimate(lnp.Rate(), trains, 10, labels=ORDER).value == pytest.approx(B)
    assert lnp.estimate(lnp.Rate(), trains[::-1], 10, labels=range(3)).value == pytest.approx(B)
