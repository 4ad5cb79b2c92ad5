"""pandas objects go by their labels, also where those are 0 to n − 1."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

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
    for weights, delay in (W, given["delay"]), (shuffled(W, labels), given["delay"]), (W, 10 * W):
        parts = [lnp.Pathway(weights, given["kernel"], delay)]
        nets.append(lnp.Network(frame).replace(pathways=parts, **others))
        if labels or weights is W:
            nets.append(lnp.Network.from_pathways(parts, **others, labels=labels))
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


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (None, ["a", "b", "c"]),
        (None, [1, 2, 3]),
        (["a", "b", "c"], None),
        ([3, 1, 2], None),
        (["a", "b", "x"], ["a", "b", "c"]),
    ],
)
def test_labels_that_cannot_be_aligned_are_refused_everywhere(index, labels):
    net = lnp.Network(W, labels=labels)
    frame, kernels = pd.DataFrame(W, index, index), pd.Series(KERNELS, index)
    given = {"baseline": pd.Series(B, index), "gain": pd.Series(GAINS, index)}
    for name, value in (given | {"kernel": kernels, "delay": frame}).items():
        with pytest.raises(ValueError, match=f"{name} do not match.*to_numpy"):
            lnp.Network(W, **{name: value}, labels=labels)
        with pytest.raises(ValueError, match=f"{name} do not match"):
            net.replace(**{name: value})
    for build in (
        lambda: net.replace(weights=frame),
        lambda: net.replace(pathways=[lnp.Pathway(W, KERNELS, frame)]),
        lambda: lnp.Network.from_pathways([lnp.Pathway(W, kernels)], labels=labels),
        lambda: lnp.Populations(net, [1, 1, 1], frame),
        lambda: lnp.Populations(net, pd.Series([1, 2, 3], index), 0.1),
    ):
        with pytest.raises(ValueError, match="do not match"):
            build()


def test_a_label_too_many_or_twice_is_refused():
    with pytest.raises(ValueError, match="'d' is no neuron"):
        lnp.Network(W, dict.fromkeys("abcd", 0.1), labels=[*"abc"])
    with pytest.raises(ValueError, match="'0' is a duplicate"):
        lnp.Network(W, pd.Series(B, [0, 1, 0]))


def test_floats_that_cannot_hold_an_id_are_refused():
    assert lnp.Network([[0]], labels=np.float32([2**24 - 1])).labels == (2**24 - 1,)
    for ids in np.float32([2**24]), [2.0**53]:
        with pytest.raises(ValueError, match="cannot tell from the next integer"):
            lnp.Network([[0]], labels=ids)


def test_the_rows_of_the_weights_set_the_order():
    net = lnp.Network(shuffled(W, None), pd.Series(B), delay=pd.DataFrame(W))
    assert (net.labels, net.baseline.tolist()) == ((2, 0, 1), [0.3, 0.1, 0.2])
    assert np.array_equal(net.delay, net.weights)


def test_a_plain_array_in_a_pathway_that_is_reordered_has_two_readings():
    frame = shuffled(W, [*"abc"])
    for pathway in lnp.Pathway(frame, KERNELS), lnp.Pathway(frame, KERNELS[0], W):
        assert lnp.Network.from_pathways([pathway]).labels == ("c", "a", "b")
        with pytest.raises(ValueError, match="order of its weights or in that of the network"):
            lnp.Network.from_pathways([pathway], labels=[*"abc"])


@pytest.mark.parametrize(
    "contacts",
    [
        lambda values: sparse.coo_array((values, ([1, 1], [0, 0])), (2, 2)),
        lambda values: sparse.csr_matrix((values, [0, 0], [0, 0, 2]), (2, 2)),
    ],
)
def test_repeated_entries_add_weights_but_never_delays(contacts):
    net = lnp.Network(contacts([1, 3]), delay=contacts([2, 2]))
    assert (net.weights[1, 0], net.delay[1, 0]) == (4, 2)
    for first in 2, 0:
        with pytest.raises(ValueError, match=rf"both {first} and 5 at \[1, 0\].*Pathway"):
            lnp.Network(contacts([1, 3]), delay=contacts([first, 5]))


def test_an_integer_that_is_an_index_and_another_neurons_name_is_refused():
    with pytest.raises(ValueError, match="in quotes"):
        lnp.Network(W, labels=["1", "2", "3"]).indices([1])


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


def test_the_constructor_and_replace_align_alike():
    given = {"weights": pd.DataFrame(W), "baseline": pd.Series(B), "delay": pd.DataFrame(10 * W)}
    built, expected = lnp.Network(**given, labels=ORDER), W[np.ix_(ORDER, ORDER)]
    for net in built, built.replace(**given), lnp.Network(W).replace(**given, labels=ORDER):
        assert net.baseline.tolist() == [0.3, 0.1, 0.2]
        assert np.array_equal([net.weights, net.delay], [expected, 10 * expected])


def test_a_matrix_that_is_labelled_row_by_row_is_refused():
    frame, net = shuffled(W, [*"abc"]), lnp.Network(W, labels=[*"abc"])
    rows = [row for _, row in frame.iterrows()]
    for matrix in rows, dict(frame), frame.to_dict("list"), frame.to_dict("records"):
        for build in (
            lambda x: net.replace(weights=x),
            lambda x: lnp.Pathway(W, KERNELS, x),
            lambda x: lnp.Populations(net, [1, 1, 1], x),
        ):
            with pytest.raises(TypeError, match="as one DataFrame"):
                build(matrix)


@pytest.mark.parametrize("form", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
def test_no_sparse_format_has_labels(form, labels):
    matrix = sparse.coo_array(W).asformat(form)
    net = lnp.Network(matrix, delay=matrix, labels=labels)
    assert np.array_equal([net.weights.toarray(), net.delay.toarray()], [W, W])
