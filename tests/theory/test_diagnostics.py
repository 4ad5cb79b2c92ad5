import re
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import quad

import lnp_helpers as lnp
from lnp_helpers.theory.diagnostics.shot_noise import PolynomialGain, shot_noise_errors

EXP, LINEAR, KERNEL = lnp.Exponential(), lnp.RectifiedPower(1), lnp.ExponentialKernel(10)
THEORIES = [lnp.Theory, lnp.SelfConsistentTheory]


def neuron(w, baseline, gain, tau=1.0):
    return lnp.Theory(lnp.Network([[w]], baseline, lnp.ExponentialKernel(tau), gain))


def test_values_for_the_neuron_that_is_solved_by_hand():
    found = neuron(0.25, 0.75, lnp.RectifiedPower(2)).diagnostics(loops=2)
    assert_allclose(found.stability_margin, 1 / 2)
    assert_allclose(neuron(-0.25, 1.25, lnp.RectifiedPower(2)).diagnostics().kink_distance, 48**0.5)
    assert_allclose(list(found.loop_ratios.values()), [1 / 8, 79 / 192, 41 / 64])
    assert not found.trusted
    assert "outside" in repr(found)
    assert "<table" in found._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((0.95, 0.05, lnp.Polynomial([0, 1, 1e-6])), "stability margin is 0.05"),
        ((-0.5, 0.05, lnp.RectifiedPower(1)), "kink distance of neuron 0"),
        ((-0.5, 0.05, lnp.Polynomial([0, 1])), "kink distance of neuron 0"),
        ((-6.0, -1.0, lnp.Exponential(), 0.1), "loop ratio of the rates"),
    ],
)
def test_each_result_gets_one_warning_whatever_came_before(arguments, cause):
    theory = neuron(*arguments)
    with pytest.warns(lnp.ExpansionWarning, match=cause) as caught:
        theory.rates(0), theory.fano_factors(loops=0), theory.spectrum([1, 2], 0), theory.rates(0)
    assert len(caught) == 4
    assert str(caught[0].message) == str(caught[3].message)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("kind", THEORIES)
def test_the_paper_network_is_trusted_and_quiet(kind):
    theory = kind(lnp.paper_network())
    with warnings.catch_warnings(action="error"):
        theory.rates(), theory.covariance(), theory.spectrum(0.1)
    assert theory.diagnostics().trusted
    assert "mean cross-covariance" in repr(theory)


def test_a_smooth_gain_has_no_kink():
    assert neuron(0.1, -2.0, lnp.Softplus()).diagnostics().kink_distance == np.inf


@dataclass(frozen=True)
class LateKernel(lnp.Kernel):
    @property
    def time_constants(self):
        return 0.5, 0.5, 0.5, 0.5, 5.0


def pair(w, *arguments, **options):
    return lnp.Network([[0, 0], [w, 0]], *arguments, **options)


def value(diagnostics, name):
    (check,) = (check for check in diagnostics.limits if check.name.startswith(name))
    return check.value


def test_a_resonance_is_warned_of():
    net = lnp.Network(np.full((200, 200), -6.5 / 6), np.log(0.03) + 6.5, LateKernel(), EXP)
    theory = lnp.Theory(net)
    assert any("resonance ω = 0.92" in problem for problem in theory.diagnostics().problems)
    with (
        warnings.catch_warnings(action="ignore"),
        pytest.raises(lnp.PredictionError, match="power"),
    ):
        theory.spectrum(0.95)
    with pytest.warns(lnp.ExpansionWarning, match="resonance"):
        lnp.Theory(net).spectrum(0.95, loops=0)


@pytest.mark.parametrize("kind", THEORIES)
@pytest.mark.parametrize(
    ("net", "result", "cause"),
    [
        (pair(8, [0.02, -0.1]), "rates", "rate error of neuron 1"),
        (pair(-6, [0.02, 0.1]), "covariance", "neuron 1 after neuron 0"),
        (pair(-1, [0.0005, 0.02], KERNEL, LINEAR), "covariance", "pair density"),
        (pair(-40, np.log([0.001, 0.01]), KERNEL, EXP), "covariance", "one-spike"),
    ],
)
def test_one_large_spike_is_warned_of(kind, net, result, cause):
    theory = kind(net)
    assert not theory.diagnostics().trusted
    with pytest.warns(lnp.ExpansionWarning, match=f"^Estimated error.*{cause}.*predict") as caught:
        getattr(theory, result)()
    assert "Theory" not in str(caught[0].message)


def test_right_rates_come_without_a_warning_for_the_covariance():
    with warnings.catch_warnings(action="error"):
        lnp.Theory(pair(-6, [0.02, 0.1])).rates()


LAGS, RATES = np.arange(1, 121), np.log([0.004, 0.01])
ONE_SYNAPSE = np.array([[0, 0], [1.0, 0]])


@pytest.mark.parametrize(
    ("net", "shape"),
    [
        (pair(-25, RATES, KERNEL, EXP), lambda t: -2.5 * np.exp(-t / 10)),
        (pair(15, RATES, KERNEL, EXP, delay=7.0), lambda t: 1.5 * np.exp(-t / 10)),
        (
            lnp.Network(
                sparse.csr_array(-40 * ONE_SYNAPSE),
                RATES,
                [lnp.AlphaKernel(5), KERNEL],
                [EXP, EXP],
                sparse.csr_array(2 * ONE_SYNAPSE),
            ),
            lambda t: -1.6 * t * np.exp(-t / 5),
        ),
        (
            lnp.Network.from_pathways(
                [lnp.Pathway(-12 * ONE_SYNAPSE, KERNEL, delay) for delay in (0.0, 5.0)], RATES, EXP
            ),
            lambda t: -1.2 * (np.exp(-t / 10) + (t > 5) * np.exp(-(t - 5) / 10)),
        ),
        (
            lnp.Network.from_filters(
                ONE_SYNAPSE[..., None] * -2.5 * np.exp(-(LAGS - 0.5) / 10), 1.0, RATES, EXP
            ),
            lambda t: -2.5 * np.exp(-t / 10),
        ),
    ],
)
def test_the_estimates_are_the_true_errors_behind_a_poisson_neuron(net, shape):
    """There the rate is exp(b + r₀ ∫ f), and a spike multiplies it by 1 + f, for f = e^H − 1."""

    def integral(function):
        return quad(function, 0, 200, points=[5], limit=200)[0]

    rate = 0.01 * np.exp(0.004 * integral(lambda t: np.expm1(shape(t))))
    theory = lnp.Theory(net)
    with warnings.catch_warnings(action="ignore"):
        rates, covariance = theory.rates(), theory.covariance()
    exact = 0.004 * rate * integral(lambda t: np.expm1(shape(t)))
    found = theory.diagnostics()
    assert_allclose(value(found, "rate error"), abs(rates[1] - rate) / theory.point.rates[1], 0.1)
    assert_allclose(value(found, "one-spike"), abs(covariance[1, 0] / exact - 1), 0.1)


def test_many_different_synapses_give_campbells_rate():
    n, rng = 300, np.random.default_rng(0)
    weights, rates = np.zeros((n, n)), rng.uniform(0, 2e-3, n)
    weights[0] = rng.normal(-3, 5, n)
    net = lnp.Network(weights, 0.0, KERNEL, EXP)
    zero = np.zeros(n)
    claim = PolynomialGain(weights @ rates, weights**2 @ rates / 20, zero, zero, zero, zero)
    area = [quad(lambda t, w=w: np.expm1(w / 10 * np.exp(-t / 10)), 0, 200)[0] for w in weights[0]]
    assert_allclose(shot_noise_errors(net, rates, claim).rates[0], np.exp(area @ rates), 0.02)


def test_messages_use_labels():
    net = pair(-6, [0.02, 0.1], labels=["AVAL", "AVAR"])
    with pytest.warns(lnp.ExpansionWarning, match=r"1 \(AVAR\) after neuron 0 \(AVAL\)"):
        lnp.Theory(net).covariance()


def test_a_negative_pair_density_shows_in_the_diagnostics_and_in_the_result():
    theory = lnp.Theory(pair(-0.22, [0.0005, 0.02], KERNEL, LINEAR))
    (problem,) = theory.diagnostics().problems
    assert problem.startswith("pair density of neuron 1 after neuron 0 is -0.0")
    with pytest.warns(lnp.ExpansionWarning) as caught:
        theory.covariance_function([0.1])
    assert "negative density" in str(caught[-1].message)


@pytest.mark.parametrize("sampled", [False, True])
def test_the_resonance_of_a_delay_is_found(sampled):
    """With τ = 5 and a delay of 2, the weight −4.587 starts an oscillation at ω = 0.895."""
    net = lnp.Network([[-4.3]], 500.0, lnp.ExponentialKernel(5), LINEAR, delay=2.0)
    if sampled:
        ages = 0.2 * np.arange(1, 200) - 2
        filters = -4.3 * np.heaviside(ages.round(9), 0.5) * np.exp(-ages / 5) / 5
        net = lnp.Network.from_filters(filters[None, None], 0.2, 500.0, LINEAR)
    (omega,) = re.findall(r"resonance ω = ([\d.]+)", repr(lnp.Theory(net).diagnostics()))
    assert float(omega) == pytest.approx(0.895, 0.03)
    assert "resonance" not in repr(lnp.Theory(pair(0.5, 1.0, KERNEL, LINEAR, 2.0)).diagnostics())


def test_a_jump_that_overflows_the_gain_is_not_trusted():
    theory = lnp.Theory(pair(5e3, np.log([1e-6, 0.01]), KERNEL, EXP))
    with warnings.catch_warnings(action="error"):
        assert value(theory.diagnostics(), "one-spike") == np.inf


def test_a_state_that_its_fluctuations_can_leave_is_warned_of():
    """Ten neurons near saturation, which a lull can drop to a second state of low rates."""
    net = lnp.Network(np.full((10, 10), 2.82), -2.55, lnp.AlphaKernel(10), lnp.Sigmoid(scale=0.2))
    with pytest.warns(lnp.ExpansionWarning, match="echo of the fluctuations"):
        lnp.SelfConsistentTheory(net, initial_rates=0.2).rates()


@pytest.mark.parametrize("w", [0.0, 1e-200, 1e-9])
def test_a_vanishing_synapse_is_trusted(w):
    with warnings.catch_warnings(action="error"):
        assert lnp.Theory(pair(w, 0.1)).diagnostics().trusted


def beside(net, baseline, kernel, link):
    """The network and one more neuron, which has weights of `link` to and from the others."""
    weights = np.pad(net.weights, (0, 1), constant_values=link)
    delay = np.pad(np.broadcast_to(net.delay, net.weights.shape), (0, 1))
    kernels = [net.kernel] * net.n + [kernel]
    return lnp.Network(weights, [*net.baseline, baseline], kernels, net.gain, delay)


CURVED = lnp.Network(np.full((5, 5), 2.0), 0.3, lnp.AlphaKernel(5), lnp.Exponential(scale=0.02))
CRITICAL = lnp.Network([[0.97]], 1.0, lnp.ExponentialKernel(5), lnp.Softplus())


@pytest.mark.parametrize("link", [0, 1e-9])
@pytest.mark.parametrize(
    ("net", "baseline"),
    [(CURVED, 2.3), (CURVED, 9.0), (CRITICAL, 5.0), (CRITICAL.replace(delay=1.0), 5.0)],
)
def test_no_neuron_hides_the_failure_of_others(net, baseline, link):
    alone = lnp.Theory(net).diagnostics()
    joined = lnp.Theory(beside(net, baseline, lnp.ExponentialKernel(100), link)).diagnostics()
    assert not alone.trusted
    assert not joined.trusted
    assert joined.stability_margin == pytest.approx(alone.stability_margin, 1e-3)
    assert joined.loop_ratio == pytest.approx(alone.loop_ratio, 1e-3)


def test_a_busy_neuron_does_not_make_a_wrong_rate_count_as_silence():
    net = lnp.Network(np.pad([[0, 0], [8, 0]], (0, 1)), [0.02, -0.1, 300.0])
    with pytest.warns(lnp.ExpansionWarning, match="rate error of neuron 1"):
        lnp.Theory(net).rates()


@pytest.mark.parametrize("kind", THEORIES)
def test_a_group_is_judged_by_its_own_loop(kind):
    theory = kind(lnp.paper_network())
    with warnings.catch_warnings(action="error"):
        theory.covariance(groups=[[0, 1], [240]])
    if kind is lnp.Theory:  # the inhibitory population's loop is 0.27 of its tree level
        with pytest.warns(lnp.ExpansionWarning, match="variance of group 1 is 0.269"):
            theory.covariance(groups=[range(200), range(200, 250)])
