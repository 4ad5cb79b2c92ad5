"""The pair theory against closed forms, the tree level, a direct solution and simulation."""

import warnings

import numpy as np
import pytest
from scipy.integrate import quad

import lnp_helpers as lnp
from lnp_helpers.theory.extensions.pair_equations import InSteps
from lnp_helpers.theory.numerics.pair_grid import StepGrid

EXP = lnp.Exponential()
STEPS = np.arange(1, 41)


def neuron(history, rate):
    return lnp.Network.from_filters([[history]], 1, np.log(rate), EXP)


def glm(n, seed=0):
    rng = np.random.default_rng(seed)
    filters = rng.normal(0, 0.4, (n, n, 1)) * STEPS / 5 * np.exp(1 - STEPS / 5)
    filters[range(n), range(n)] = -6 * np.exp(-STEPS / 3)
    return lnp.Network.from_filters(filters, 1, np.log(0.025), EXP)


def test_exact_for_poisson_drivers_in_steps():
    dt, drivers = 0.5, np.array([0.3, 0.1])
    filters = np.zeros((3, 3, 40))
    filters[2, :2] = -7 * np.exp(-STEPS / 4), 1.5 * np.sin(STEPS / 3) * np.exp(-STEPS / 9)
    gains = [lnp.Exponential(scale=scale) for scale in (*drivers, 0.05)]
    theory = lnp.PairTheory(lnp.Network.from_filters(filters, dt, [0, 0, 0.2], gains))

    f = np.expm1(filters[2, :2])
    rate = 0.05 * np.exp(0.2 + dt * drivers @ f.sum(axis=1))
    auto = rate**2 * np.expm1(dt * drivers @ [np.correlate(x, x, "full") for x in f])
    lags = dt * np.arange(-39, 40)
    assert theory.rates() == pytest.approx([*drivers, rate], rel=1e-7)
    assert theory.covariance_function(lags)[:, 2, 2] == pytest.approx(auto, abs=1e-6 * auto.max())
    cross = theory.covariance_function(dt * STEPS)
    assert cross[:, 2, :2] == pytest.approx(rate * drivers * f.T, abs=1e-9)
    assert cross[:, :2] == pytest.approx(0, abs=1e-9)
    between = theory.covariance_function(0.25 * dt)[2, 2]
    assert between == pytest.approx(0.75 * auto[39] + 0.25 * auto[40], rel=1e-5)
    for omega in 0.0, 0.7, 15.0:
        power = rate + np.sinc(omega * dt / 2 / np.pi) ** 2 * dt * auto @ np.cos(omega * lags)
        assert theory.spectrum(omega)[2, 2] == pytest.approx(power, rel=1e-6)
    assert theory.diagnostics().trusted  # although r ∫|f| is above 1


@pytest.mark.parametrize(
    "parts",
    [
        [(-40, lnp.ExponentialKernel(10), 0.0)],
        [(15, lnp.ExponentialKernel(10), 1.37)],
        [(-60, lnp.AlphaKernel(5), 0.77)],
        [(6, lnp.ExponentialKernel(3), 0.4), (-20, lnp.DoubleExponentialKernel(1, 6), 2.1)],
        [(6, lnp.ExponentialKernel(3), 1.1), (-20, lnp.ExponentialKernel(7), 1.1)],
    ],
)
def test_exact_for_a_poisson_driver_in_continuous_time(parts):
    pathways = [lnp.Pathway([[0, 0], [w, 0]], kernel, delay) for w, kernel, delay in parts]
    theory = lnp.PairTheory(lnp.Network.from_pathways(pathways, np.log([0.03, 0.01]), EXP))

    def f(t):
        return np.expm1(sum(w * kernel(t - delay) for w, kernel, delay in parts))

    def integral(function, shift=0.0):
        breaks = [max(delay - x, 0) for *_, delay in parts for x in (0, shift)]
        return quad(function, 0, 250, points=breaks, limit=300)[0]

    rate, lags = 0.01 * np.exp(0.03 * integral(f)), np.array([0.01, 0.5, 1.2, 3.0, 11.0])
    auto = np.expm1([0.03 * integral(lambda s, t=t: f(s) * f(s + t), t) for t in lags])
    assert theory.rates() == pytest.approx([0.03, rate], rel=1e-5)
    excess = theory.covariance_function(lags) / np.outer([0.03, rate], [0.03, rate])
    assert excess[:, 1, 1] == pytest.approx(auto, abs=1e-3)
    assert excess[:, 1, 0] == pytest.approx(f(lags), abs=1e-3)
    assert theory.covariance()[1, 0] == pytest.approx(0.03 * rate * integral(f), rel=1e-4)
    wave = integral(lambda t: f(t) * np.cos(0.6 * t)) - 1j * integral(
        lambda t: f(t) * np.sin(0.6 * t)
    )
    assert theory.spectrum(0.6)[1, 0] == pytest.approx(0.03 * rate * wave, rel=1e-4)
    drift = theory.stdp_drift(lambda t: np.exp(-abs(t) / 8) * (t > 0))[1, 0]
    pairs = 8 + integral(lambda t: f(t) * np.exp(-t / 8))
    assert drift == pytest.approx(0.03 * rate * pairs, rel=1e-4)


@pytest.mark.parametrize("kernel", [None, lnp.ExponentialKernel(4), lnp.AlphaKernel(3)])
def test_weak_filters_give_the_tree_level(kernel):
    """With many weak spikes the feedback stays strong, and the difference falls as 1/size."""
    weights, delays = np.array([[0.3, -0.9], [0.6, -0.5]]), [[0.0, 1.3], [0.45, 2.0]]
    errors = []
    for size in 100, 1000:
        if kernel:
            net = lnp.Network(weights / size, np.log(size), kernel, EXP, delays)
        else:
            filters = weights[..., None] / size * np.exp(-STEPS / 4) / 4
            net = lnp.Network.from_filters(filters, 1, np.log(size), EXP)
        pairs, tree = lnp.PairTheory(net), lnp.Theory(net)
        with pytest.warns(lnp.ExpansionWarning, match="load"):
            found = [pairs.rates(), pairs.spectrum([0, 0.4, 3]), pairs.count_covariance(7.3)]
        expected = [tree.rates(0), tree.spectrum([0, 0.4, 3], 0), tree.count_covariance(7.3, 0)]
        errors.append(
            [abs(a - b).max() / abs(b).max() for a, b in zip(found, expected, strict=True)]
        )
    assert np.max(errors[0]) < 1e-2
    assert np.max(errors[1]) < 1e-3


def test_continuous_time_is_the_limit_of_short_steps():
    weights, kernel = np.array([[-20, 4], [-6, -15]]), lnp.ExponentialKernel(4)
    delays = np.array([[0, 1.1], [0.7, 0]])
    theory = lnp.PairTheory(lnp.Network(weights, np.log(0.03), kernel, EXP, delays))
    stepped = []
    for dt in 0.1, 0.05:  # each filter takes the mean of both sides of its jump
        ages = (dt * np.arange(1, 70 / dt) - delays[..., None]).round(9)
        f = np.expm1(weights[..., None] * np.exp(-ages / 4) / 4 * (ages >= 0))
        filters = np.log1p(f * np.heaviside(ages, 0.5))
        stepped.append(lnp.PairTheory(lnp.Network.from_filters(filters, dt, np.log(0.03), EXP)))
    for name in "rates", "covariance":
        coarse, fine = (getattr(x, name)() for x in stepped)
        limit = 2 * fine - coarse
        assert getattr(theory, name)() == pytest.approx(limit, abs=1e-4 * limit.max())


def solved_backwards(history, rate, count):
    """The baseline that gives one neuron this rate, and y, by plain sums without the package."""
    h = np.pad(history, (1, count - 1 - len(history)))
    f, g = np.expm1(h), np.exp(h)
    for _ in range(1000):
        y = np.convolve(f, rate * (np.r_[g[:0:-1], g] - 1))[count - 1 : 2 * count - 1]
        correlated = rate * f @ y
        y[0] = rate * f @ f + correlated
        g = np.exp(h + y)
    return np.log(rate) - rate * f.sum() - correlated / 2, y


def test_solves_its_equations():
    history = -6 * np.exp(-STEPS / 3) + np.exp(-STEPS / 8)
    baseline, y = solved_backwards(history, 0.04, 400)
    theory = lnp.PairTheory(neuron(history, np.exp(baseline)))
    assert theory.rates() == pytest.approx([0.04], rel=1e-6)
    g = 1 + theory.covariance_function(np.arange(41)).ravel() / 0.04**2
    assert g == pytest.approx(np.exp(np.r_[0, history] + y[:41]), abs=1e-5)


def test_rates_with_delays_long_beside_the_kernel_are_those_of_a_fine_grid_of_steps():
    """The steps' error is of second order, since their filters are sampled between the jumps."""
    weights, delay, dt = np.array([[0, -2.0], [2, 0]]), 60, 0.05
    net = lnp.Network(weights, np.log(0.02), lnp.ExponentialKernel(1), EXP, delay + dt / 2)
    filters = weights[..., None] * net.kernel(dt * np.arange(1, 1500) - net.delay)
    steps = lnp.Network.from_filters(filters, dt, net.baseline, EXP)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The widest band", RuntimeWarning)
        assert lnp.PairTheory(net).rates() == pytest.approx(lnp.PairTheory(steps).rates(), rel=1e-4)


def test_the_upper_branch_is_unstable_although_its_correlations_decay():
    history, rate = np.full(10, 0.05), 1.39  # r ∫f = 0.71
    baseline, y = solved_backwards(history, rate, 600)
    assert solved_backwards(history, rate + 0.01, 600)[0] < baseline
    net = neuron(history, np.exp(baseline))
    upper = InSteps(StepGrid(net, 600), net.baseline, np.array([rate]), y[:, None, None])
    with pytest.raises(lnp.UnstableNetworkError, match="amplify"):
        upper.stable_solution()


def test_a_search_from_the_upper_branch_ends_on_the_lower():
    net = neuron(np.full(100, 0.01), 0.2)  # without pairs, r = 0.2 exp(r) at 0.26 and 2.54
    for start in 2.5, 2.6:
        assert lnp.PairTheory(net, start).rates() == pytest.approx(lnp.PairTheory(net).rates())


def test_reaches_a_solution_that_has_no_counterpart_without_pairs():
    """Refractoriness keeps the spikes apart, which weakens the excitation that follows it."""
    history = np.r_[np.full(8, -20.0), np.full(32, 0.4)]
    baseline, _ = solved_backwards(history, 0.065, 1500)
    assert np.exp(baseline) * np.expm1(history).sum() > 1 / np.e  # log r = b + r ∫f has no root
    with pytest.warns(lnp.ExpansionWarning):
        assert lnp.PairTheory(neuron(history, np.exp(baseline))).rates() == pytest.approx(
            0.065, 1e-4
        )


@pytest.mark.parametrize(("feedback", "delay"), [(4.4, 2.0), (30.0, 0.0), (-0.7, 0.3)])
def test_weak_filters_have_the_stability_of_the_mean_field(feedback, delay):
    """With a delay of 2, the mean field turns unstable at a feedback of 4.587."""
    net = lnp.Network(
        [[-feedback / 1e5]], np.log(1e5) + feedback, lnp.ExponentialKernel(5), EXP, delay
    )
    margin = min(1, lnp.Theory(net).diagnostics().stability_margin)  # no more is looked for
    assert lnp.PairTheory(net).diagnostics().stability_margin == pytest.approx(margin, rel=0.01)


def test_strong_inhibition_by_many_weak_spikes_leaves_the_tree_levels_small_variance():
    net = lnp.Network([[-30 / 1e8]], np.log(1e8) + 30, lnp.ExponentialKernel(5), EXP)
    with pytest.warns(lnp.ExpansionWarning, match="load"):
        assert lnp.PairTheory(net).fano_factors() == pytest.approx([1 / 31**2], abs=1e-5)


def test_an_oscillation_raises():
    net = lnp.Network([[-4.7 / 1e5]], np.log(1e5) + 4.7, lnp.ExponentialKernel(5), EXP, 2.0)
    with pytest.raises(lnp.UnstableNetworkError, match="no stable solution"):
        lnp.PairTheory(net)


def test_against_simulation():
    theory = lnp.PairTheory(net := glm(3))
    run = lnp.simulate(net, 2e6, seed=1, measure={"c": lnp.Correlogram(30, 1)})
    assert (abs(theory.rates() - run.rates()) < 4 * run.rates_error()).all()
    # The mean of a piecewise linear function over a bin.
    lags = np.arange(-30, 31)[:, None] + np.array([-0.25, 0.25])
    scores = (theory.covariance_function(lags).mean(axis=1) - run["c"].value) / run["c"].error
    assert np.sqrt(np.mean(scores**2)) < 1.5


def test_pair_densities_are_not_negative():
    theory = lnp.PairTheory(neuron(-30 * np.exp(-STEPS / 2), 0.02))
    g = 1 + theory.covariance_function(STEPS).ravel() / theory.rates() ** 2
    assert 0 < g[0] < 1e-7


def test_a_late_echo_fits_on_the_circle():
    history = np.r_[np.zeros(99), -3.0]
    late, early = lnp.PairTheory(neuron(history, 0.3)), lnp.PairTheory(neuron([-3.0], 0.3))
    lags = np.arange(12)
    assert late.covariance_function(100 * lags) == pytest.approx(
        early.covariance_function(lags), abs=1e-6
    )


def test_needs_no_stable_mean_field():
    net = neuron(np.r_[np.zeros(5), np.full(5, -100.0)], 0.04)
    with pytest.raises(lnp.UnstableNetworkError):
        lnp.Theory(net)
    run = lnp.simulate(net, 1e6, seed=1)
    assert abs(lnp.PairTheory(net).rates() - run.rates()) < 4 * run.rates_error()


@pytest.mark.parametrize(
    "net",
    [
        neuron(2 * np.exp(-STEPS / 5), 0.05),
        neuron([900.0], 0.05),
        lnp.Network([[30]], np.log(0.05), lnp.AlphaKernel(5), EXP),
    ],
)
def test_an_exploding_network_raises(net):
    with pytest.raises(lnp.UnstableNetworkError, match="no stable solution"):
        lnp.PairTheory(net)


def test_a_high_load_warns():
    net = neuron(-8 * np.exp(-STEPS / 4), 0.15).replace(labels=["cell"])
    theory = lnp.PairTheory(net)
    assert not theory.diagnostics().trusted
    with pytest.warns(lnp.ExpansionWarning, match=r"r ∫\|f\|.*cell.*predict"):
        theory.rates()


def test_uncoupled_neurons_are_poisson():
    for net in neuron([0.0], 0.02), lnp.Network([[0]], np.log(0.02), gain=EXP):
        assert lnp.PairTheory(net).covariance() == pytest.approx(np.array([[0.02]]))


def test_other_gains_are_refused():
    net = lnp.Network(np.zeros((2, 2)), 0, gain=[EXP, lnp.Softplus()])
    with pytest.raises(ValueError, match=r"neuron 1 has Softplus.*predict"):
        lnp.PairTheory(net)
