"""The exact method against the model's definition, by time rescaling, and its hard cases."""

import numpy as np
import pytest
from scipy import sparse, stats

import lnp_helpers as lnp


class Bump(lnp.Gain):
    def _derivative(self, u, order):
        assert order == 0
        return 0.4 / (1 + (u + 1) ** 2)

    def formula(self):
        return lnp.Formula("0.4 / (1 + (u + 1) ** 2)", turning_points=(-1,))


SHAPES = {
    lnp.ExponentialKernel(2): lambda t: np.exp(-t / 2) / 2,
    lnp.AlphaKernel(3): lambda t: t * np.exp(-t / 3) / 9,
    lnp.DoubleExponentialKernel(1, 4): lambda t: (np.exp(-t / 4) - np.exp(-t)) / 3,
    lnp.ExponentialKernel(1.5): lambda t: np.exp(-t / 1.5) / 1.5,
    lnp.AlphaKernel(2): lambda t: t * np.exp(-t / 2) / 4,
}
MEMORY = 60  # after which every shape is below 1e-6
RISING = [lnp.Sigmoid(scale=0.6), lnp.Softplus(scale=0.2)]
DELAYS = {  # a window lasts up to 1
    "none": lambda rng, n: 0.0,
    "shared": lambda rng, n: rng.choice([0.2, 0.7, 5.3]),
    "each": lambda rng, n: rng.choice([0, 0.5, 8], (n, n)) * rng.random((n, n)),
}


def circuit(seed, delays, gains, kernels, n=4):
    """Two receptors with mixed signs, and a pathway that makes each neuron refractory."""
    rng, shapes = np.random.default_rng(seed), list(SHAPES)[:kernels]
    pathways = [lnp.Pathway(-8 * np.eye(n), shapes[0])]
    for part in range(2):
        weights = rng.normal(0, 4, (n, n)) * (rng.random((n, n)) < 3 / n)
        own = [shapes[1 + (2 * j + part) % (kernels - 1)] for j in range(n)]
        pathways.append(lnp.Pathway(sparse.csr_array(weights), own, DELAYS[delays](rng, n)))
    gains = [gains[i % len(gains)] for i in range(n)]
    return lnp.Network.from_pathways(pathways, rng.normal(-0.5, 0.3, n), gains)


def rescale(net, trains, i, duration, baseline):
    """Neuron i's rescaled intervals; and its spikes within 0.5 after an arrival, real and expected.

    The intensity is rebuilt from the spikes, and integrated by quadrature between its jumps.
    """
    inputs = [
        (weight, trains[j] + delay, SHAPES[kernel])
        for pathway in net.pathways
        for post, j, weight, delay in zip(*pathway.synapses(), strict=True)
        for kernel, senders in pathway.kernel_groups.items()
        if post == i and j in senders
    ]
    arrivals = np.sort(np.concatenate([times for _, times, _ in inputs]))
    edges = np.unique(np.r_[np.arange(0, duration, 1.0), arrivals, arrivals + 0.5, trains[i]])
    nodes, node_weights = np.polynomial.legendre.leggauss(3)
    t = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
    u = np.full(len(t), net.baseline[i]) if baseline is None else baseline(t)
    for weight, times, shape in inputs:
        for time, first, stop in zip(times, *t.searchsorted([times, times + MEMORY]), strict=True):
            u[first:stop] += weight * shape(t[first:stop] - time)
    areas = net.gain[i](u).reshape(-1, 3) @ node_weights * np.diff(edges) / 2

    def follows_an_arrival(times):
        return times - np.r_[-1, arrivals][arrivals.searchsorted(times)] < 0.5

    intervals = np.diff(np.r_[0, areas.cumsum()][edges.searchsorted(trains[i])])
    return intervals, follows_an_arrival(trains[i]).sum(), areas[follows_an_arrival(t[1::3])].sum()


def assert_time_rescales(net, duration, seed, baseline=None, **options):
    options |= {"warmup": 0, "seed": seed, "baseline": baseline, "covariance": False}
    trains = lnp.simulate(net, duration, record_spikes=True, **options).spikes()
    parts = [rescale(net, trains, i, duration, baseline) for i in range(net.n)]
    for own, found, expected in parts:
        assert abs(own.sum() - len(own)) < 4.5 * np.sqrt(len(own))
        assert abs(found - expected) < 4.5 * np.sqrt(expected)
    intervals = np.concatenate([own for own, _, _ in parts])
    assert len(intervals) > 3000
    assert stats.kstest(intervals, "expon").pvalue > 1e-4
    assert stats.pearsonr(intervals[1:], intervals[:-1]).pvalue > 1e-4
    unscaled = np.concatenate([np.diff(train) * len(train) / duration for train in trains])
    assert stats.kstest(unscaled, "expon").pvalue < 1e-6


@pytest.mark.parametrize("delays", DELAYS)
@pytest.mark.parametrize("gains", [RISING, [RISING[0], Bump()]], ids=["rising", "not monotonic"])
@pytest.mark.parametrize(("seed", "kernels", "n"), [(0, 3, 4), (1, 5, 4), (2, 3, 40)])
def test_random_circuits_pass_time_rescaling(delays, gains, seed, kernels, n):
    assert_time_rescales(circuit(seed, delays, gains, kernels, n), 6e4 / n, seed)


@pytest.mark.parametrize("dt", [0.1, 1, 7])
@pytest.mark.parametrize("delays", ["shared", "each"])
def test_a_stimulus_passes_time_rescaling(delays, dt):
    net = circuit(3, delays, [RISING[0], Bump()], 3)
    assert_time_rescales(net, 1e4, 3, lambda t: np.where(t % 21 < 7, 1.5, -2.0), dt=dt)


def test_single_precision_passes_time_rescaling():
    assert_time_rescales(circuit(0, "shared", RISING, 3), 1.5e4, 0, precision="single")


def test_strong_inhibition_has_the_count_variance_of_linear_theory():
    net = lnp.Network(
        np.full((50, 50), -0.5), 5.2, lnp.ExponentialKernel(10), lnp.RectifiedPower(1)
    )
    counts = lnp.simulate(net, 1e5, measure={"c": lnp.CountCovariance(10, groups=[range(50)])})["c"]
    # The population has the rate 10, and feedback of gain −25 relaxes in τ / 26.
    expected = 10 * (1 / 26**2 + (1 - 1 / 26**2) * (1 - np.exp(-26)) / 26)
    assert abs(counts.value.item() - expected) < 4 * counts.error.item() < 0.1 * expected


def test_a_steep_gain_whose_bound_overflows_fires_when_its_input_has_recovered():
    # Each spike takes the input to 1000 − 1e5; it is back at 0 after τ log(101), at a slope of 100.
    net = lnp.Network([[-1e6]], 1000, lnp.ExponentialKernel(10), lnp.Exponential())
    ramp = {"baseline": lambda t: np.minimum(t, 1000.0), "dt": 1, "max_rate": 1e9}
    (train,) = lnp.simulate(net, 1e4, record_spikes=True, **ramp).spikes()
    intervals = np.diff(train[train > 2000])
    assert intervals.mean() == pytest.approx(10 * np.log(101), abs=0.1)


@pytest.mark.parametrize("delay", [0, 2.5, np.random.default_rng(0).uniform(0.5, 5, (250, 250))])
def test_a_whole_network_that_runs_away_is_reported(delay):
    net = lnp.paper_network()
    with pytest.raises(lnp.RunawayError):
        lnp.simulate(net.replace(weights=abs(net.weights), delay=delay), 1e7)


@pytest.mark.parametrize("delay", [3000, 3000 + np.arange(9.0).reshape(3, 3)])
def test_more_spikes_on_their_way_than_the_buffers_hold_all_arrive(delay):
    weights = [[0, 0, 0], [0.01, 0, 0], [0.01, 0, 0]] + 1e-9 * np.ones((3, 3))
    net = lnp.Network(weights, [60, 0, 0], lnp.AlphaKernel(5), lnp.RectifiedPower(1), delay)
    rates = lnp.simulate(net, 1e4, warmup=3200, bin_width=10).rates()
    assert np.all(abs(rates - [60, 0.6, 0.6]) < 4 * np.sqrt(rates / 1e4))


@pytest.mark.parametrize("delay", [0, 1.5, 1 + np.arange(9.0).reshape(3, 3)])
def test_an_arrival_that_makes_the_gain_overflow_is_a_runaway(delay):
    weights = 1e-9 + np.diag([0, 1e5, 0])
    net = lnp.Network(weights, -3, lnp.ExponentialKernel(10), lnp.Exponential(), delay)
    with pytest.raises(lnp.RunawayError, match="neuron 1"):
        lnp.simulate(net, 1e4)


@pytest.mark.parametrize("distinct, each_synapse", [(256, False), (257, False), (3, True)])
def test_compact_synapses_give_the_same_spikes(distinct, each_synapse, monkeypatch):
    rng, n = np.random.default_rng(0), 300
    weights = sparse.random_array((n, n), density=0.03, format="lil", rng=rng)
    weights[:, [0, n - 1]] = 0  # reading ahead must cope with senders that have no synapses
    weights = weights.tocsr()
    weights.data = np.resize(np.linspace(-0.5, 0.4, distinct), weights.nnz)
    net = lnp.Network(weights, delay=rng.uniform(0, 3, (n, n)) if each_synapse else 0)
    plain = lnp.simulate(net, 2000, record_spikes=True).spikes()
    monkeypatch.setattr("lnp_helpers.simulation.exact.CACHED_SYNAPSES", 0)
    compact = lnp.simulate(net, 2000, record_spikes=True).spikes()
    assert sum(map(len, plain)) > 1000
    assert all(map(np.array_equal, plain, compact))
