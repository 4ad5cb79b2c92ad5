"""The warning about the time step: given where the step biases a result, with a step that does."""

import re
import warnings

import numpy as np
import pytest
from scipy import sparse

import lnp_helpers as lnp

E, LINEAR = lnp.ExponentialKernel, lnp.RectifiedPower(1)


def named_step(function, *arguments, **options):
    with pytest.warns(UserWarning, match="time step is too long") as caught:
        function(*arguments, **options)
    assert caught[0].filename == __file__
    return float(re.search(r"at most dt = (\S+)", str(caught[0].message))[1])


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="error"):
        return function(*arguments, **options)


def inhibitory(strength):
    return lnp.Network(np.full((50, 50), -strength / 50), 0.2 * (1 + strength), E(10), LINEAR)


@pytest.mark.parametrize("strength", [8, 25])
def test_the_named_step_gives_the_variance_of_strong_inhibition(strength):
    net, measure = inhibitory(strength), {"all": lnp.CountCovariance(10, groups=[range(50)])}
    dt = named_step(lnp.simulate, net, 2e4)
    counts = quietly(lnp.simulate, net, 1e5, dt, warmup=100, measure=measure)["all"]
    # The summed train is a linear Hawkes process of rate 10, which decays at (1 + strength) / τ.
    decay = 1 + strength
    exact = 10 * (1 - (1 - decay**-2) * (1 + np.expm1(-decay) / decay))
    assert abs(counts.value - exact) < 0.05 * exact + 4 * counts.error


def test_strong_inhibition_is_seen_among_many_kernels_and_delays():
    net = inhibitory(8)
    kernels = [E(tau) for tau in np.geomspace(4, 40, 50)]
    mixed = net.replace(kernel=kernels, delay=np.random.default_rng(0).uniform(0, 6, (50, 50)))
    assert named_step(lnp.simulate, mixed, 2e4, dt=1) < 1


def test_a_check_that_overflows_keeps_the_run():
    refractory = lnp.Network([[-1e12]], -3.0, E(2), lnp.Exponential())
    with pytest.warns(UserWarning, match="time step could not be checked"):
        assert lnp.simulate(refractory, 2e4, warmup=100).rates() > 0


def test_a_given_step_and_that_of_an_array_are_kept():
    for options in {"dt": 0.5}, {"baseline": np.full(5000, 1.8)}:
        with pytest.warns(UserWarning, match="time step"):
            run = lnp.simulate(inhibitory(8), 5000, **options)
        assert run.parameters["dt"] == options.get("dt", 1)


def test_a_stimulus_that_switches_the_feedback_on_is_seen():
    net = inhibitory(8).replace(baseline=-1)
    quietly(lnp.simulate, net, 2e4)
    assert named_step(lnp.simulate, net, 2e4, baseline=lambda t: 2.0 * (t % 1000 > 500)) < 0.5


def test_harmless_neurons_do_not_hide_a_biased_few():
    weights = sparse.block_diag([0.2 * sparse.eye_array(500, k=1), inhibitory(8).weights])
    net = lnp.Network(weights, [0.2] * 500 + [1.8] * 50, E(10), LINEAR)
    assert named_step(lnp.simulate, net, 5e3, warmup=100, covariance=False) < 0.5


def test_a_rate_that_a_long_step_moves_is_warned_of():
    # Steps of τ give the alpha kernel's shot noise 14 % more variance, and the receiver squares it.
    net = lnp.Network([[0, 0], [1, 0]], [0.3, -0.09], gain=[lnp.Polynomial([0, 0, 1])] * 2)
    with pytest.warns(UserWarning, match="may move a rate"):
        lnp.simulate(net, 1e5, dt=10)
    quietly(lnp.simulate, net, 1e5)


def test_a_lifetime_that_the_step_lengthens_is_warned_of():
    net = lnp.Network([[9.0]], 0, E(10), lnp.Exponential(scale=0.01))
    dt = named_step(lnp.lifetime, net, 2e6)
    assert len(quietly(lnp.lifetime, net, 2e6, dt=dt).times)
    assert len(quietly(lnp.lifetime, lnp.Network(np.full((10, 10), 0.22)), 5e5).times)


@pytest.mark.parametrize(
    "net",
    [
        lnp.paper_network(),
        lnp.paper_network().replace(delay=1.5),
        lnp.Network([[0.7]], 0.01, E(10), LINEAR),
        lnp.Network([[0, 0], [-1, 0]], [0.1, -1]),
    ],
    ids=["paper", "delayed", "Hawkes", "silent"],
)
def test_ordinary_networks_keep_their_step_without_a_warning(net):
    for duration in 10, 1e5:
        assert quietly(lnp.simulate, net, duration).parameters["dt"] == 1
