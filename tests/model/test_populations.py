import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import lnp_helpers as lnp

WEIGHTS = np.array([[0.03, -0.2], [0.05, -0.1]])
NETWORK = lnp.Network(WEIGHTS, [0.1, 0.2], labels=["E", "I"])


def test_all_to_all_repeats_every_part_of_the_network():
    fast = lnp.Pathway(WEIGHTS, [lnp.AlphaKernel(2), lnp.ExponentialKernel(5)], [[0, 1], [2, 3]])
    slow = lnp.Pathway([[0.01, 0], [0, 0]], lnp.ExponentialKernel(100), 1.5)
    gains = [lnp.RectifiedPower(2), lnp.Exponential()]
    network = lnp.Network.from_pathways([fast, slow], [0.1, -4], gains)
    drawn, owner = lnp.Populations(network, [3, 1], 1).draw(), [0, 0, 0, 1]
    assert sparse.issparse(drawn.weights)
    assert np.allclose(drawn.transfer(0.3), network.transfer(0.3)[np.ix_(owner, owner)], 1e-12, 0)
    assert drawn.baseline.tolist() == [0.1, 0.1, 0.1, -4]
    assert drawn.gain == tuple(gains[a] for a in owner)


def test_each_pair_is_connected_independently_with_its_probability():
    probabilities = np.array([[0.1, 0.6], [0.0, 0.02]])
    circuit = lnp.Populations(NETWORK, [500, 300], probabilities)
    weights = circuit.draw(3).weights.toarray()
    for (a, b), p in np.ndenumerate(probabilities):
        block = weights[np.ix_(circuit.groups[a], circuit.groups[b])]
        assert set(block.flat) <= {0, WEIGHTS[a, b]}
        assert stats.binomtest(np.count_nonzero(block), block.size, p).pvalue > 1e-4
        for degrees in np.count_nonzero(block, axis=0), np.count_nonzero(block, axis=1):
            variance = block.size / len(degrees) * p * (1 - p)
            assert abs(degrees.var() - variance) <= 4 * variance * np.sqrt(2 / len(degrees))


def test_a_single_pair_is_connected_with_its_probability():
    circuit = lnp.Populations(lnp.Network([[0.1]]), [1], 0.3)
    connected = sum(circuit.draw(seed).weights.nnz for seed in range(200))
    assert stats.binomtest(connected, 200, 0.3).pvalue > 1e-4


def test_the_graph_is_independent_of_the_users_generator_with_the_same_seed():
    circuit = lnp.Populations(lnp.Network([[0.1]]), [1], 0.5)
    connected = [circuit.draw(seed).weights.nnz for seed in range(100)]
    heads = [np.random.default_rng(seed).random() < 0.5 for seed in range(100)]
    assert stats.binomtest(int(np.equal(connected, heads).sum()), 100).pvalue > 1e-4


def test_pathways_share_a_graph_that_only_the_seed_changes():
    pathways = [lnp.Pathway(WEIGHTS, lnp.AlphaKernel(tau)) for tau in (2, 50)]
    two = lnp.Populations(lnp.Network.from_pathways(pathways), [40, 10], 0.3)
    first, second = (part.weights.toarray() for part in two.draw(1).pathways)
    assert np.array_equal(first, second)
    assert not np.array_equal(first, two.draw(2).pathways[0].weights.toarray())
    fewer = lnp.Populations(lnp.Network(WEIGHTS * [0, 1]), [40, 10], 0.3).draw(1)
    assert np.array_equal(fewer.weights.toarray(), np.minimum(first, 0))


@pytest.mark.parametrize("probability", [0, 1e-300])
def test_a_circuit_may_have_no_connection(probability):
    assert lnp.Populations(NETWORK, [40, 10], probability).draw().weights.nnz == 0


def test_drawing_makes_no_dense_matrix():
    circuit = lnp.Populations(NETWORK.replace(delay=[[1, 2], [3, 4]]), [40_000, 10_000], 1e-4)
    tracemalloc.start()
    circuit.draw()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7  # a dense matrix of single bytes has 2.5e9


def test_a_huge_circuit_has_groups_but_is_not_drawn():
    circuit = lnp.Populations(NETWORK, [8e10, 2e10], 0.1)
    assert circuit.groups == [range(8 * 10**10), range(8 * 10**10, 10**11)]
    with pytest.raises(MemoryError, match="100,000,000,000 neurons"):
        circuit.draw()


def test_sizes_and_probabilities_are_matched_by_label():
    frame = pd.DataFrame([[0.4, 0.3], [0.2, 0.1]], index=["I", "E"], columns=["I", "E"])
    circuit = pickle.loads(pickle.dumps(lnp.Populations(NETWORK, {"I": 10, "E": 40}, frame)))
    assert circuit.sizes.tolist() == [40, 10]
    assert np.allclose(circuit.in_degrees, [[4, 2], [12, 4]])
    assert repr(circuit).splitlines()[-1].split() == ["I", "10", "16"]
    assert not circuit.probabilities.flags.writeable


@pytest.mark.parametrize(
    ("sizes", "probabilities", "message"),
    [
        ([40, 0], 0.1, "sizes must be positive integers.*got 0"),
        ([-3, 10], 0.1, "sizes must be positive integers.*got -3"),
        ([40, 2.5], 0.1, "sizes must be positive integers.*got 2.5"),
        ([40, 10**30], 0.1, "sizes must be positive integers up to"),
        ([True, True], 0.1, "sizes must be positive integers.*got True"),
        ([40, np.nan], 0.1, "sizes must be finite"),
        (50, 0.1, "each of the 2 populations"),
        ([40, 10], 16, "probabilities must be from 0 to 1, got 16"),
        ([40, 10], [[0.1, -0.2], [0, 1]], "probabilities must be from 0 to 1, got -0.2"),
        ([40, 10], [0.1, 0.2], r"probabilities must be one number or a matrix \[post, pre\]"),
    ],
)
def test_bad_numbers_are_named(sizes, probabilities, message):
    with pytest.raises(ValueError, match=message):
        lnp.Populations(NETWORK, sizes, probabilities)


def test_only_a_network_with_kernels_is_taken():
    sampled = lnp.Network.from_filters(np.ones((1, 1, 3)), 1.0, -4, lnp.Exponential())
    with pytest.raises(ValueError, match="sampled filters"):
        lnp.Populations(sampled, [10], 0.1)
    with pytest.raises(TypeError, match="must be a Network"):
        lnp.Populations(WEIGHTS, [40, 10], 0.1)
