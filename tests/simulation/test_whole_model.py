"""Delays, pathways, sampled filters, labels and recorded stimuli, against independent results."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lnp_helpers as lnp

METHODS = ["stepped", "exact"]
LINEAR = lnp.Polynomial([0, 1])
FAST, SLOW = lnp.ExponentialKernel(3), lnp.AlphaKernel(6)


def assert_agrees(value, error, expected):
    """Errors from 32 blocks follow Student's t. All entries together fail once in 1000 times."""
    z = abs(value - expected) / error
    assert z.max() < stats.t.isf(5e-4 / z.size, 31), z.round(1)
    assert np.max(error) < 0.05 * np.max(np.abs(expected)), "too noisy to show anything"


def spikes_of(net, duration, **options):
    return lnp.simulate(net, duration, record_spikes=True, **{"warmup": 0} | options).spikes()


def two_pathways(convert=np.array, delay=((0, 7.3, 2.6), (0.4, 0, 11), (3, 3, 5.5))):
    first = lnp.Pathway(convert([[0.1, 0.3, 0.1], [0.2, 0, 0.1], [0.1, 0.2, 0.1]]), SLOW, delay)
    second = lnp.Pathway(
        convert([[0, 0.1, 0], [0.2, 0, 0], [0.1, 0, 0.1]]), [FAST, SLOW, FAST], 4.7
    )
    return lnp.Network.from_pathways([first, second], [0.02, 0.01, 0.03], LINEAR)


@pytest.mark.parametrize(("method", "dt"), [("stepped", 0.25), ("exact", None)])
def test_a_linear_network_with_overlapping_delayed_pathways_has_hawkes_spectrum(method, dt):
    net, omega = two_pathways(), np.array([0.1, 0.25])
    s = 1j * omega[:, None, None]
    fast, slow = 1 / (1 + 3 * s), 1 / (1 + 6 * s) ** 2
    first, second = net.pathways
    transfer = first.weights * slow * np.exp(-s * first.delay)
    transfer += second.weights * np.concatenate([fast, slow, fast], axis=2) * np.exp(-s * 4.7)
    rates = np.linalg.solve(np.eye(3) - first.weights - second.weights, net.baseline)
    propagator = np.linalg.inv(np.eye(3) - transfer)
    expected = propagator * rates @ propagator.conj().mT
    run = lnp.simulate(net, 6e6, dt, method=method, measure={"s": lnp.Spectrum(omega, 1000)})
    assert_agrees(run.rates(), run.rates_error(), rates)
    value, error, others = run["s"].value, run["s"].error, ~np.eye(3, dtype=bool)
    assert_agrees(value.real, error.real, expected.real)
    assert_agrees(value.imag[:, others], error.imag[:, others], expected.imag[:, others])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("delay", [0.3, 2.5, 4])
def test_a_delay_between_steps_keeps_the_area_and_moves_the_mean_lag(method, delay):
    # The sender is so slow that nearly every spike of the receiver answers its latest one.
    net = lnp.Network([[0, 0], [20, 0]], [1e-3, 0], lnp.AlphaKernel(1), LINEAR, delay)
    sent, answers = spikes_of(net, 2e6, dt=1, method=method, segments=1)
    alone = (np.diff(sent, prepend=-50) > 50) & (np.diff(sent, append=2e6) > 50)
    cause = np.searchsorted(sent, answers) - 1
    lags = (answers - sent[cause])[alone[cause]]
    counts = np.bincount(cause, minlength=len(sent))[alone]
    means = np.bincount(cause[alone[cause]], lags, len(sent))[alone] / counts
    own = 2 if method == "exact" else 1 / np.tanh(0.5)  # Σ k² e⁻ᵏ / Σ k e⁻ᵏ
    assert_agrees(counts.mean(), stats.sem(counts), 20)
    assert_agrees(means.mean(), stats.sem(means), own + delay)
    assert stats.sem(means) < 0.02


def plain_loop(input_at, gain, n, steps, dt, spread):
    """The stepped model from its definition, with the simulator's random numbers in their order."""
    rng, spikes = np.random.Generator(np.random.SFC64([0, 0])), []
    left = rng.standard_exponential(n)
    for step in range(steps):
        hazard = gain(input_at[step]) * dt
        for j in np.flatnonzero(left < hazard):
            while left[j] < hazard[j]:
                spikes.append((j, (step + left[j] / hazard[j]) * dt))
                spread(step, *spikes[-1])
                left[j] += rng.standard_exponential()
        left -= hazard
    return [np.array([t for sender, t in spikes if sender == j]) for j in range(n)]


def assert_same(found, expected):
    assert sum(map(len, found)) > 100
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("n", "lags"), [(1, 1), (3, 7), (20, 30)])
def test_sampled_filters_and_a_stimulus_give_the_spikes_of_a_plain_loop(n, lags):
    rng, steps, dt = np.random.default_rng(n), 2000, 0.002
    filters = rng.normal(-0.1, 0.3, (n, n, lags)) / n
    stimulus = rng.normal(np.log(0.3 / dt), 1, (steps, n))
    u = np.vstack([stimulus, np.zeros((lags, n))])

    def spread(step, j, _):
        u[step + 1 : step + 1 + lags] += filters[:, j].T

    expected = plain_loop(u, np.exp, n, steps, dt, spread)
    net = lnp.Network.from_filters(filters, dt, 0, lnp.Exponential())
    found = spikes_of(net, steps * dt, baseline=stimulus, precision="double")
    assert_same(found, expected)


@pytest.mark.parametrize("dense", [0, 2], ids=["rows", "lists"])
@pytest.mark.parametrize("kind", ["a delay each", "one delay", "no delay", "many kernels"])
def test_pathways_give_the_spikes_of_a_plain_loop(dense, kind, monkeypatch):
    monkeypatch.setattr("lnp_helpers.simulation.flat_network.DENSE", dense)
    rng, n, steps, dt = np.random.default_rng(1), 6, 3000, 0.5
    weights = rng.normal(-0.3, 1, (2, n, n)) * (rng.random((2, n, n)) < 0.7)
    delays = {"one delay": [1.3, 1.3], "no delay": [0.0, 0.0]}.get(kind)
    delays = delays or [rng.uniform(0, 9, (n, n)), 2.0]
    taus = 2.0 + (np.arange(n) if kind == "many kernels" else np.zeros(n))
    kernels = [list(map(lnp.AlphaKernel, taus)), FAST]
    pathways = map(lnp.Pathway, weights, kernels, delays)
    net = lnp.Network.from_pathways(pathways, -2, lnp.Softplus(scale=0.8))
    u, t = np.full((steps + 600, n), -2.0), dt * np.arange(1, 501)

    def spread(_, j, time):
        for w, d, h in zip(
            weights, delays, [t * np.exp(-t / taus[j]), np.exp(-t / 3)], strict=True
        ):
            for i in range(n):
                after = int((time + np.broadcast_to(d, (n, n))[i, j]) / dt) + 1
                u[after : after + 500, i] += w[i, j] * h / (h.sum() * dt)

    expected = plain_loop(u, lambda x: 0.8 * np.log1p(np.exp(x)), n, steps, dt, spread)
    assert_same(spikes_of(net, steps * dt, dt=dt, method="stepped", precision="double"), expected)


def test_a_linear_glm_has_its_closed_form_across_segments():
    filters = np.array([[[0.1, 0.05, 0], [0, 0.1, 0.1]], [[0.02, 0, 0.3], [0, 0, 0]]]) / 0.4
    net = lnp.Network.from_filters(filters, 0.4, [0.3, 0.2], LINEAR)
    propagator = np.linalg.inv(np.eye(2) - 0.4 * filters.sum(axis=2))
    rates = propagator @ net.baseline
    run = lnp.simulate(net, 1e6, bin_width=500.1)
    assert run.parameters["segments"] > 1
    assert_agrees(run.rates(), run.rates_error(), rates)
    assert_agrees(run.covariance(), run.covariance_error(), propagator * rates @ propagator.T)


def test_sampled_filters_keep_their_own_steps():
    net = lnp.Network.from_filters(np.zeros((1, 1, 2)), 0.1, 1, LINEAR)
    with pytest.raises(ValueError, match=r"dt = 0\.05 differs from the step 0\.1"):
        lnp.simulate(net, 100, dt=0.05)
    with pytest.raises(ValueError, match=r"exact.* sampled filters"):
        lnp.simulate(net, 100, method="exact")
    assert lnp.simulation_key(net, 100, dt=0.3 / 3) == lnp.simulation_key(net, 100)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dt", [0.3, 7])
def test_each_row_of_a_baseline_acts_in_its_own_step_in_every_segment(method, dt):
    on = np.random.default_rng(0).random(3000) < 0.3
    options = {"dt": dt, "method": method, "segments": 4, "bin_width": 50.05}
    net = lnp.Network(np.zeros((2, 2)))
    for baseline, rows in [(on, [on, on]), (np.c_[on, ~on], [on, ~on])]:
        trains = spikes_of(net, 3000 * dt, baseline=baseline / np.sqrt(dt), **options)
        for train, row in zip(trains, rows, strict=True):
            assert row[(train / dt).astype(int)].all()
            assert abs(len(train) - row.sum()) < 4 * np.sqrt(row.sum())


@pytest.mark.parametrize("shape", [(99,), (101, 1), (100, 3), (2, 100), (2,), (), (100, 2, 1)])
def test_a_baseline_of_another_shape_is_refused(shape):
    with pytest.raises(ValueError, match=r"baseline .* each of the 100 steps"):
        lnp.simulate(lnp.Network(np.zeros((2, 2))), 100, baseline=np.zeros(shape))


@pytest.mark.parametrize("method", METHODS)
def test_labels_choose_neurons_and_appear_in_errors(method):
    net = lnp.Network(np.zeros((2, 2)), labels=["AVAL", "AVAR"])
    stimulus = pd.DataFrame({"AVAR": np.ones(3000), "AVAL": 0.0})
    run = lnp.simulate(net, 3000, method=method, baseline=stimulus, covariance=["AVAR"])
    with pytest.warns(UserWarning, match="include the signal"):
        assert run.rates()[0] == 0 < run.covariance().item()
    assert run.parameters["labels"] == ["AVAL", "AVAR"]
    assert "labels" not in lnp.simulate(net.replace(labels=None), 1, method=method).parameters
    with pytest.raises(ValueError, match="covariance holds 'AVA'"):
        lnp.simulate(net, 1, covariance=["AVA"])
    with pytest.raises(lnp.RunawayError, match=r"neuron 1 \(AVAR\)"):
        lnp.simulate(net.replace(weights=np.diag([0, 30])), 1e5, method=method)


def test_scaled_gains_run_in_single_precision_at_their_rates():
    gains = [lnp.RectifiedPower(2.5, scale=3), lnp.Softplus(scale=0.1), lnp.Sigmoid(scale=0.4)]
    run = lnp.simulate(lnp.Network(np.zeros((3, 3)), 0.5, gain=gains), 1e6, method="stepped")
    expected = [3 * 0.5**2.5, 0.1 * np.log(1 + np.exp(0.5)), 0.4 / (1 + np.exp(-0.5))]
    assert run.parameters["precision"] == "single"
    assert_agrees(run.rates(), run.rates_error(), expected)


def test_the_defaults_follow_a_long_delay_and_a_huge_one_is_refused():
    net = lnp.Network([[0.1]], delay=50)
    settings = lnp.simulate(net, 1e4, method="stepped").parameters
    assert (settings["dt"], settings["bin_width"], settings["warmup"]) == (1, 5e3, 5e4)
    with pytest.raises(MemoryError, match="steps of delay"):
        lnp.simulate(net.replace(delay=1e13), 10, warmup=0, method="stepped")
    with pytest.raises(ValueError, match=r"delay.* the limit is 1e\+12"):
        lnp.simulate(net.replace(delay=1e13), 10, method="exact")


def test_the_key_covers_the_whole_model():
    def glm(filters, dt=1):
        return lnp.Network.from_filters(filters, dt, 0.1, LINEAR)

    one, filters = lnp.Network([[0, 1], [-1, 0]]), np.arange(8.0).reshape(2, 2, 2)
    networks = [
        *(one.replace(delay=d) for d in (0, 1, 1 + 1e-9, [[0, 1], [2, 0]], [[0, 2], [1, 0]])),
        *(one.replace(labels=labels) for labels in (["a", "b"], ["b", "a"])),
        *(two_pathways(delay=delay) for delay in (0, 1)),
        *(glm(filters), glm(filters[..., ::-1]), glm(filters, 0.5)),
    ]
    keys = [lnp.simulation_key(net, 2000) for net in networks]
    stimuli = [np.zeros(2000), np.eye(1, 2000, 1000)[0], np.zeros((2000, 2))]
    keys += [lnp.simulation_key(one, 2000, baseline=stimulus) for stimulus in stimuli]
    assert len(set(keys) - {None}) == len(keys)
    assert keys[-1] == lnp.simulation_key(one, 2000, baseline=[[0, 0]] * 2000)


def test_the_key_ignores_how_numpy_prints():
    @dataclass(frozen=True)
    class Shifted(lnp.Gain):
        shift: float

        def _derivative(self, u, order):
            return np.exp(u + self.shift)

        def formula(self):
            return lnp.model.gains.Formula("exp(u + p0)", (self.shift,))

    def key(shift=1 / 3):
        net = lnp.Network([[0]], gain=Shifted(np.float64(shift)))
        return lnp.simulation_key(net, 1e4, measure={"s": lnp.Spectrum([0.123456, 1 / 3], 100)})

    usual = key()
    for options in {"precision": 2}, {"legacy": "1.13"}, {"formatter": {"all": lambda x: "x"}}:
        with np.printoptions(**options):
            assert key() == usual != key(1 / 3 + 1e-15)


@pytest.mark.parametrize("method", METHODS)
def test_a_subclass_of_a_gain_is_simulated_as_the_theory_sees_it_or_refused(method):
    class Scaled(lnp.Exponential):
        def _derivative(self, u, order):
            return 0.05 * np.exp(u)

    class Whole(Scaled):
        def formula(self):
            return lnp.Exponential(scale=0.05).formula()

    for function in lnp.simulate, lnp.simulation_key:
        with pytest.raises(TypeError, match="would run another gain"):
            function(lnp.Network([[0]], 0, gain=Scaled()), 1e5, method=method)
    run = lnp.simulate(lnp.Network([[0]], 0, gain=Whole()), 1e5, method=method)
    assert_agrees(run.rates(), run.rates_error(), 0.05)


def test_a_gain_need_not_be_defined_at_inputs_that_it_never_gets():
    class Root(lnp.Gain):
        def _derivative(self, u, order):
            return np.prod(0.5 - np.arange(order)) * u ** (0.5 - order)

        def formula(self):
            return lnp.Formula("sqrt(max(u, 0))")

    run = lnp.simulate(lnp.Network([[0]], 1e-4, gain=Root()), 1e6)
    assert abs(run.rates().item() - 0.01) < 5 * np.sqrt(0.01 / 1e6)
