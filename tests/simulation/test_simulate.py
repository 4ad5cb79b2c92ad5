"""Both simulators against closed forms, and their promises: determinism, units, sparsity."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import lnp_helpers as lnp

METHODS = ["stepped", "exact"]
LINEAR = lnp.Polynomial([0, 1])
# Errors from 32 blocks follow Student's t; this is passed by chance once in 10,000 times.
LIMIT = stats.t.isf(5e-5, 31)


def assert_agrees(value, error, expected):
    assert np.all(abs(value - expected) <= LIMIT * error), ((value - expected) / error).round(1)
    assert np.max(error) < 0.05 * np.max(np.abs(expected)), "too noisy to show anything"


def same_spikes(a, b, **tolerance):
    for first, second in zip(a, b, strict=True):
        np.testing.assert_allclose(first, second, **({"rtol": 0} | tolerance))
    assert sum(map(len, a)) > 100


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "kernel",
    [
        lnp.ExponentialKernel(10),
        lnp.AlphaKernel(10),
        [lnp.DoubleExponentialKernel(4, 12), lnp.ExponentialKernel(5), lnp.AlphaKernel(8)],
    ],
)
def test_linear_hawkes_rates_and_covariance(method, kernel):
    weights = np.array([[0.1, 0.3, 0], [0.2, 0, 0.1], [0, 0.4, 0]])
    net = lnp.Network(weights, [0.02, 0.01, 0.03], kernel, LINEAR)
    propagator = np.linalg.inv(np.eye(3) - weights)
    rates = propagator @ net.baseline
    run = lnp.simulate(net, 6e6, bin_width=4000, method=method)
    assert_agrees(run.rates(), run.rates_error(), rates)
    assert_agrees(run.covariance(), run.covariance_error(), propagator * rates @ propagator.T)


@pytest.mark.parametrize("method", METHODS)
def test_every_gain_gives_its_intensity(method):
    gains = [
        *map(lnp.RectifiedPower, [1, 3, 1.5]),
        *[lnp.Exponential(), lnp.Sigmoid(), lnp.Softplus(), lnp.Softplus()],
        lnp.Polynomial([0.1, -0.2, 0.3]),
    ]
    net = lnp.Network(np.zeros((8, 8)), [0.3, 0.5, 0.2, -2, -1, -3, 1, 1.2], gain=gains)
    run = lnp.simulate(net, 1e5, method=method)
    expected = net.intensity(net.baseline)
    assert np.all(abs(run.rates() - expected) < 4 * np.sqrt(expected / 1e5))


@pytest.mark.parametrize("method", METHODS)
def test_rate_of_a_neuron_that_squares_shot_noise(method):
    # Campbell's theorem: the input has mean w r and variance w² r ∫h², with ∫h² = 1 / (4τ).
    net = lnp.Network([[0, 0], [4, 0]], [0.2, 0.1])
    run = lnp.simulate(net, 4e6, method=method)
    assert_agrees(run.rates(), run.rates_error(), [0.04, 0.26**2 + 16 * 0.04 / 40])


def test_many_spikes_in_a_step_are_poisson():
    run = lnp.simulate(lnp.Network([[0]], 3.0), 1e5, bin_width=0.7, method="stepped")
    assert_agrees(run.rates(), run.rates_error(), 9)
    assert_agrees(run.covariance(), run.covariance_error(), 9)


@pytest.mark.filterwarnings("ignore::lnp_helpers.ShortRunWarning")
def test_a_step_may_overflow_the_spike_buffer():
    net = lnp.Network([[0, 0], [1e-3, 0]], [1000, 0])
    run = lnp.simulate(net, 3, warmup=0, bin_width=1, max_rate=1e9, method="stepped")
    assert abs(run.rates()[0] - 1e6) < 4 * np.sqrt(1e6 / 3)
    q = np.exp(-0.1)  # the input is 1000 (1 − q)² in step 1, and 1 + 2q times that in step 2
    expected = (1000 * (1 - q) ** 2) ** 2 * (1 + (1 + 2 * q) ** 2)
    assert abs(3 * run.rates()[1] - expected) < 4 * np.sqrt(expected)


def test_single_precision_keeps_very_low_rates():
    # Each step adds 1e-8 to the hazard, which is below the rounding of a threshold near one.
    net = lnp.Network(np.zeros((640, 640)), 1e-4)
    run = lnp.simulate(net, 1e7, covariance=False, method="stepped")
    assert run.parameters["precision"] == "single"
    assert abs(run.rates().sum() * 1e7 - 64) < 4 * 8


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_and_not_the_workers_decides(method):
    net = lnp.paper_network(n=10)
    options = {"method": method, "record_spikes": True, "segments": 4}
    options["measure"] = {"drift": lnp.PairDrift(np.sin, 20)}
    one, three = (lnp.simulate(net, 2e4, workers=workers, **options) for workers in (1, 3))
    same_spikes(one.spikes(), three.spikes())
    assert np.array_equal(one.covariance(), three.covariance())
    assert np.array_equal(one["drift"].blocks, three["drift"].blocks)
    assert not np.array_equal(one.rates(), lnp.simulate(net, 2e4, seed=1, **options).rates())


@pytest.mark.parametrize("method", METHODS)
def test_rows_and_lists_of_synapses_give_the_same_spikes(method, monkeypatch):
    net, options = lnp.paper_network(), {"method": method, "record_spikes": True}
    rows = lnp.simulate(net, 5e3, **options).spikes()
    monkeypatch.setattr("lnp_helpers.simulation.flat_network.DENSE", 2)
    same_spikes(rows, lnp.simulate(net, 5e3, **options).spikes())


@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_the_time_unit(method):
    def spikes(unit):  # a power of two, so that even the rounding is the same
        weights = np.array([[0, 1.0], [-2, 0.5]]) * np.sqrt(unit)
        net = lnp.Network(weights, 0.1 / np.sqrt(unit), lnp.AlphaKernel(10 * unit))
        run = lnp.simulate(net, 5e4 * unit, method=method, record_spikes=True)
        return [train / unit for train in run.spikes()]

    same_spikes(spikes(1), spikes(2.0**-10), rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_a_duration_between_steps_and_bins_is_used_to_its_end(method):
    net = lnp.Network([[0]], 5.0)
    run = lnp.simulate(net, 250.75, bin_width=100, warmup=3, method=method, record_spikes=True)
    (train,) = run.spikes()
    assert 0 <= train[0] < 0.5
    assert 250.25 < train[-1] < 250.75
    assert run.rates()[0] == pytest.approx(len(train) / 250.75)
    counts = np.histogram(train, [0, 100, 200])[0]
    assert run.covariance()[0, 0] == pytest.approx(counts.var(ddof=1) / 100)


@pytest.mark.parametrize("method", METHODS)
def test_trial_average_follows_a_baseline_that_varies(method):
    def baseline(t):
        return 0.3 + np.array([0.2, -0.1]) * np.sin(2 * np.pi * t / 200)

    measure = {"psth": lnp.TrialAverage(200, 20)}
    net = lnp.Network(np.zeros((2, 2)))
    psth = lnp.simulate(net, 1e6, method=method, baseline=baseline, measure=measure)["psth"]
    fine = baseline((np.arange(2000)[:, None] + 0.5) / 10) ** 2
    assert_agrees(psth.value, psth.error, fine.reshape(10, 200, 2).mean(axis=1))
    assert psth.axis[:2].tolist() == [10, 30]


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_may_be_written_for_one_time_or_be_constant(method):
    net, options = lnp.paper_network(n=5), {"record_spikes": True, "warmup": 0, "method": method}
    forms = [lambda t: 0.4 if t > 500 else 0.2, lambda t: np.where(t > 500, 0.4, 0.2)]
    same_spikes(*(lnp.simulate(net, 2e3, baseline=b, **options).spikes() for b in forms))
    forms = [lambda t: 0.1, lambda t: np.full(5, 0.1)] + [None] * (method == "stepped")
    first, *others = (lnp.simulate(net, 4e3, baseline=b, **options).spikes() for b in forms)
    for other in others:
        same_spikes(first, other)


def peak_memory(*arguments, **options):
    tracemalloc.start()
    try:
        return lnp.simulate(*arguments, workers=1, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", METHODS)
def test_sparse_weights_stay_sparse(method):
    n = 20_000  # a ring, whose dense weights would take 3.2 GB
    ring = sparse.csr_array((np.full(n, 0.5), (np.arange(n), np.roll(np.arange(n), 1))))
    kernels = [lnp.ExponentialKernel(5 + i % 100 / 20) for i in range(n)]
    lnp.simulate(lnp.Network([[0]]), 1, method=method)  # compiling takes memory too
    run, peak = peak_memory(lnp.Network(ring, kernel=kernels), 2, warmup=0, method=method)
    assert peak < 5e7
    assert abs(run.rates().mean() - 0.01) < 0.004
    with pytest.raises(ValueError, match="covariance=True"):
        run.covariance()


def test_synapses_reach_their_targets_beyond_16_bits():
    n, targets = 70_000, [1, 40_000, 65_537, 69_998, 69_999]
    weights = sparse.csr_array((np.ones(5), (targets, [0] * 5)), shape=(n, n))
    net = lnp.Network(weights, np.eye(1, n)[0])
    assert np.flatnonzero(lnp.simulate(net, 200, warmup=0).rates()).tolist() == [0, *targets]


@pytest.mark.parametrize("method", METHODS)
def test_a_kernel_for_each_neuron(method):
    n = 12  # a linear chain, in which each kernel reaches one neuron
    kernels = [lnp.AlphaKernel(5 + i) for i in range(n)]
    net = lnp.Network(0.5 * np.eye(n, k=-1), 0.05, kernels, LINEAR)
    run = lnp.simulate(net, 2e5, method=method)
    assert_agrees(run.rates(), run.rates_error(), 0.1 * (1 - 0.5 ** np.arange(1, n + 1)))


@pytest.mark.parametrize("delay", [0, np.random.default_rng(0).uniform(1, 5, (50, 50))])
def test_memory_does_not_grow_with_the_duration(delay):
    net = lnp.paper_network(n=50).replace(delay=delay)
    lnp.simulate(net, 1)
    short, long = (peak_memory(net, duration, segments=1)[1] for duration in (3e5, 3e6))
    assert long < 1.1 * short


def test_the_default_is_exact_for_every_network():
    sampled = lnp.Network.from_filters(np.zeros((1, 1, 2)), 0.1, 0.1, lnp.RectifiedPower(2))
    assert lnp.simulate(sampled, 10).parameters["method"] == "stepped"
    net, options = lnp.paper_network(n=5), {"record_spikes": True}
    given = lnp.simulate(net, 1e4, dt=0.1, **options)
    same_spikes(given.spikes(), lnp.simulate(net, 1e4, method="exact", **options).spikes())


@pytest.mark.parametrize("method", METHODS)
def test_a_bistable_network_remembers_a_pulse_for_the_whole_run(method):
    net = lnp.Network(np.full((50, 50), 160 / 50), -3.4, gain=lnp.Sigmoid(scale=0.05))
    options = {"baseline": lambda t: np.where((t >= 1000) & (t < 1200), 0, -3.4), "method": method}
    high = optimize.brentq(lambda r: 0.05 / (1 + np.exp(3.4 - 160 * r)) - r, 0.03, 0.05)
    assert lnp.simulate(net, 1e6, **options).rate_blocks()[-1].mean() == pytest.approx(high, 0.02)


@pytest.mark.parametrize("estimator", [lnp.TrialAverage(3e5, 3e4), lnp.FanoFactor(3e5)], ids=repr)
def test_the_default_segments_leave_room_for_long_trials_and_bins(estimator):
    run = lnp.simulate(lnp.Network([[0]]), 1e6, measure={"long": estimator})
    assert run.parameters["segments"] < lnp.simulate(lnp.Network([[0]]), 1e6).parameters["segments"]


@pytest.mark.parametrize(("duration", "warmup"), [(10, 2e4), (1e4, 5e4), (1e6, 1e6)])
def test_the_default_warmup_follows_the_duration_and_outlasts_the_kernel(duration, warmup):
    net = lnp.Network([[-1]], kernel=lnp.AlphaKernel(1000))
    assert lnp.simulate(net, duration).parameters["warmup"] == warmup


def test_covariance_of_chosen_neurons():
    net = lnp.paper_network(n=20)
    chosen = lnp.simulate(net, 2e4, covariance=[7, 2]).covariance()
    assert np.array_equal(chosen, lnp.simulate(net, 2e4).covariance()[np.ix_([7, 2], [7, 2])])


def test_a_new_gain_and_kernel_are_one_class_each():
    class Bump(lnp.Gain):
        turning_points = (1,)

        def _derivative(self, u, order):
            assert order == 0
            return 0.5 / (1 + (u - 1) ** 2)

        def formula(self):
            return lnp.model.gains.Formula("p0 / (1 + (u - 1) ** 2)", (0.5,), self.turning_points)

    class ThreeStages(lnp.Kernel):
        time_constants = (5.0, 5.0, 5.0)

    # Each of the rare input spikes carries the neuron over the top of the bump and back.
    net = lnp.Network([[0, 0], [60, 0]], [-9, -1], ThreeStages(), Bump())
    stepped, exact = (lnp.simulate(net, 1e6, dt=0.25, method=method) for method in METHODS)
    error = np.hypot(stepped.rates_error(), exact.rates_error())
    assert_agrees(stepped.rates(), error, exact.rates())
    Bump.turning_points = ()
    with pytest.raises(ValueError, match="turning_points"):
        lnp.simulate(net, 1e6, method="exact")


def test_weak_coupling_settles_at_the_mean_field_rate():
    n = 64  # each input is so weak that fluctuations add under 0.1 % to the rate
    net = lnp.Network(np.full((n, n), -0.5 / n), 0.5, lnp.ExponentialKernel(50))
    rate = optimize.brentq(lambda r: (0.5 - 0.5 * r) ** 2 - r, 0, 1)
    run = lnp.simulate(net, 1e5)
    assert abs(run.rates().mean() - rate) < LIMIT * lnp.standard_error(run.rate_blocks().mean(1))
