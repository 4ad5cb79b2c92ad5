"""Pathways, delays, sampled filters and labels, as far as the model itself goes."""

import copy
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import lnp_helpers as lnp

W = np.array([[0.0, 1, 2], [3, 0, 4], [5, 6, 0]])
FRAME = pd.DataFrame(W, index=list("abc"), columns=list("abc"))
FAST, SLOW, EXP = lnp.ExponentialKernel(2), lnp.AlphaKernel(7), lnp.Exponential()


@pytest.mark.parametrize("store", [np.array, sparse.coo_array])
def test_the_transfer_is_the_sum_over_pathways(store):
    net = lnp.Network.from_pathways(
        [lnp.Pathway(store(W), FAST, store(W / 2)), lnp.Pathway(store(-W.T), SLOW, 1.5)]
    )
    expected = W * np.exp(-0.15j * W) / (1 + 0.6j) - W.T * np.exp(-0.45j) / (1 + 2.1j) ** 2
    assert np.allclose(net.transfer([0.3])[0], expected)
    assert np.array_equal(sparse.csr_array(net.weights).toarray(), W - W.T)
    assert (net.longest_delay, net.time_scales) == (3, (2, 7))
    assert net.replace(delay=9.0).time_scales == (2, 9)
    post, pre, weight, delay = net.pathways[0].synapses()
    assert np.array_equal([weight, 2 * delay], [W[post, pre]] * 2)


def test_sampled_filters_act_from_the_next_step():
    net = lnp.Network.from_filters([[[2.0, -1.0]]], 0.5, -1, EXP)
    assert net.weights[0, 0] == 0.5
    assert np.allclose(net.transfer(1.0), np.exp(-0.5j) - np.exp(-1j) / 2)
    assert net.replace(baseline=2).filters.tolist() == [[[2, -1]]]


def test_tables_are_matched_by_name():
    shuffled = FRAME.loc[["c", "a", "b"], ["b", "c", "a"]]
    net = lnp.Network(FRAME[["c", "a", "b"]], pd.Series({"c": 3, "b": 2, "a": 1}), delay=shuffled)
    assert (net.labels, net.baseline.tolist()) == (("a", "b", "c"), [1, 2, 3])
    assert np.array_equal([net.weights, net.delay], [W, W])
    again = lnp.Network(shuffled, kernel=[FAST, SLOW, SLOW], delay=W, labels=["a", "b", "c"])
    assert np.array_equal(
        [again.weights, again.delay, net.replace(weights=shuffled).weights], [W] * 3
    )
    assert again.kernel == (FAST, SLOW, SLOW)
    both = lnp.Network.from_pathways([lnp.Pathway(FRAME, FAST), lnp.Pathway(shuffled, SLOW)])
    assert np.array_equal(both.weights, 2 * W)
    assert both.replace(labels=["x", "y", "z"]).labels == ("x", "y", "z")
    assert lnp.Network(pd.DataFrame(W)).labels is None
    assert np.array_equal(lnp.Network(pd.DataFrame(W)[[2, 0, 1]]).weights, W)


def test_neurons_are_found_by_label_or_by_index():
    assert lnp.Network(FRAME).indices([["c", 0], ["b", "a"]]).tolist() == [[2, 0], [1, 0]]
    assert lnp.Network(W, labels=[101, 205, 307]).indices([307, 1]).tolist() == [2, 1]
    assert lnp.Network(W, labels=[1, 2, 3]).indices([1, 3]).tolist() == [0, 2]
    assert lnp.Network(W, labels=["e\u0301", "b", "c"]).indices(["\xe9"]).tolist() == [0]


@pytest.mark.parametrize(
    ("cause", "build"),
    [
        ("negative", lambda: lnp.Network(W, delay=-1)),
        ("negative", lambda: lnp.Network(W, delay=-W)),
        ("delay must be finite", lambda: lnp.Network(W, delay=np.inf)),
        ("delay must be finite", lambda: lnp.Network(W, delay=W * np.nan)),
        ("delay must be a square", lambda: lnp.Network(W, delay=[1, 2, 3])),
        ("shape", lambda: lnp.Network(W, delay=np.ones((2, 2)))),
        ("size", lambda: lnp.Network.from_pathways([lnp.Pathway(w, FAST) for w in (W, [[1]])])),
        ("one or more", lambda: lnp.Network.from_pathways([])),
        ("Pathway objects", lambda: lnp.Network.from_pathways([W])),
        ("post, pre, lag", lambda: lnp.Network.from_filters(np.ones((5, 2, 2)), 1, 0, EXP)),
        ("dt", lambda: lnp.Network.from_filters(np.ones((2, 2, 5)), 0, 0, EXP)),
        ("duplicate", lambda: lnp.Network(W, labels=["a", "b", "a"])),
        ("name 3 neurons", lambda: lnp.Network(W, labels=["a"])),
        ("do not match", lambda: lnp.Network(FRAME, labels=["a", "b", "x"])),
        ("do not match", lambda: lnp.Network(FRAME.rename(columns={"a": "x"}))),
        ("do not match", lambda: lnp.Network(FRAME, {"a": 1, "b": 2, "x": 3})),
        ("set_axis", lambda: lnp.Network(FRAME.reset_index(drop=True))),
        ("did you mean 'AVAL'", lambda: lnp.Network([[0]], labels=["AVAL"]).indices(["AVL"])),
        ("no neuron", lambda: lnp.Network(W, labels=[1, 2, 3]).indices([0])),
        ("no labels", lambda: lnp.Network(W).indices(["a"])),
        ("scale", lambda: lnp.Softplus(scale=-1)),
        ("memory", lambda: lnp.Network(np.broadcast_to(0.0, (10**6, 10**6)))),
        ("memory", lambda: lnp.Network.from_filters(np.broadcast_to(0.0, [10**5] * 3), 1, 0, EXP)),
    ],
)
def test_bad_models_name_the_cause(cause, build):
    with pytest.raises((ValueError, TypeError, MemoryError), match=cause):
        build()


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (lnp.RectifiedPower, [2.5]),
        (lnp.Polynomial, [[1, -2, 3]]),
        *((kind, []) for kind in (lnp.Exponential, lnp.Sigmoid, lnp.Softplus)),
    ],
)
def test_every_gain_takes_a_scale(kind, arguments):
    plain, scaled = kind(*arguments), kind(*arguments, scale=0.1)
    assert plain != scaled and "scale=0.1" in repr(scaled) and "scale" not in repr(plain)
    for order in range(3):
        assert scaled.derivative(0.7, order) == pytest.approx(0.1 * plain.derivative(0.7, order))
    names = {f"p{k}": value for k, value in enumerate(scaled.formula().parameters)}
    value = eval(scaled.formula().source, {"u": 0.7, "exp": np.exp, "log1p": np.log1p} | names)
    assert value == pytest.approx(0.1 * plain(0.7))


@dataclass(frozen=True)
class Stage(lnp.Kernel):
    tau: float

    @property
    def time_constants(self):
        return (self.tau,)


def test_plain_subclasses_differ_by_their_attributes():
    class Scaled(lnp.Gain):
        def __init__(self, scale):
            self.scale = scale

        def _derivative(self, u, order):
            return np.sum(self.scale) * np.exp(u)

    class Repeated(Stage):
        def __init__(self, count):
            super().__init__(1.0)
            self.count = count

    gains = [Scaled(0.01), Scaled(0.05), Scaled(np.array([0.01, 0.02]))]
    net = lnp.Network(0 * W, 0, [Repeated(1), Repeated(2), Repeated(1)], gains)
    assert np.allclose(net.intensity(net.baseline), [0.01, 0.05, 0.03])
    assert [group.tolist() for group in net.kernel_groups.values()] == [[0, 2], [1]]
    assert Scaled(0.01) == Scaled(0.01) != Scaled(0.05)


def test_a_kernel_cannot_leave_its_time_constants():
    class Delayed(Stage):
        def fourier(self, omega):
            return super().fourier(omega) * np.exp(-2j * np.asarray(omega))

    class SameButFaster(Stage):
        def fourier(self, omega):
            return 1 / (1 + 1j * np.asarray(omega) * self.tau)

    with pytest.raises(TypeError, match=r"overrides fourier.*delay=.*from_filters"):
        lnp.Network(W, kernel=Delayed(5))
    assert lnp.Network(W, kernel=SameButFaster(5)).time_constants == [5]


@pytest.mark.parametrize("clone", [lambda x: pickle.loads(pickle.dumps(x)), copy.deepcopy])
def test_a_copy_is_read_only_too(clone):
    net, thin = clone(lnp.Network(W, delay=W)), clone(lnp.Network(sparse.csr_array(W)))
    glm = clone(lnp.Network.from_filters(np.ones((1, 1, 2)), 1, 0, EXP))
    arrays = [net.weights, net.delay, net.baseline, thin.weights.data, glm.filters, glm.weights]
    arrays += [*net.gain_groups.values(), *net.kernel_groups.values()]
    assert not any(array.flags.writeable for array in arrays)


def test_duplicate_entries_add_up_as_floats():
    entries = sparse.coo_array((np.array([100, 100], np.int8), ([0, 0], [0, 0])))
    assert lnp.Network(entries).weights[0, 0] == 200
