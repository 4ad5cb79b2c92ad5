import numpy as np
import pytest
from numpy.testing import assert_allclose

import lnp_helpers as lnp
from lnp_helpers.theory.numerics.solvers import stationary_inputs

pytestmark = pytest.mark.filterwarnings("ignore::lnp_helpers.ExpansionWarning")

EXPONENTIAL, ALPHA = lnp.ExponentialKernel(10), lnp.AlphaKernel(10)
SQUARE, LINES = lnp.RectifiedPower(2), [lnp.RectifiedPower(1), lnp.Polynomial([0, 1])]


def rates(weights, baseline=0.1, kernel=EXPONENTIAL, gain=SQUARE, **options):
    net = lnp.Network(np.atleast_2d(weights), baseline, kernel, gain)
    return lnp.Theory(net, **options).rates(0)


@pytest.mark.parametrize("kernel", [EXPONENTIAL, ALPHA])
@pytest.mark.parametrize("w", [2, -20, 2.4, 2.4999, -1e5])
def test_square_gain_reaches_the_lower_root(w, kernel):
    assert_allclose(rates(w, kernel=kernel), (0.2 / (1 + np.sqrt(1 - 0.4 * w))) ** 2, 1e-10)


@pytest.mark.parametrize("gain", LINES)
@pytest.mark.parametrize("w", [-2, 0.9999])
def test_linear_gain(w, gain):
    assert_allclose(rates(w, gain=gain), 0.1 / (1 - w), 1e-10)


@pytest.mark.parametrize("w", [2.6, 2.5001, 1e4])
def test_too_much_excitation_has_no_fixed_point(w):
    with pytest.raises(lnp.UnstableNetworkError, match="no fixed point"):
        rates(w)


@pytest.mark.parametrize("baseline", [0.1, 1e3])
def test_exponential_gain_explodes_cleanly(baseline):
    with pytest.raises(lnp.UnstableNetworkError, match="no fixed point"):
        rates(1.0, baseline, gain=lnp.Exponential())


@pytest.mark.parametrize("gain", LINES)
@pytest.mark.parametrize("w", [1.01, 1])
def test_linear_instability_names_the_eigenvalue(w, gain):
    with pytest.raises(lnp.UnstableNetworkError, match=f"eigenvalue {w},"):
        rates(w, gain=gain)


@pytest.mark.parametrize("gain", LINES)
def test_stability_depends_on_the_kernel(gain):
    weights = np.array([[0, -3.0], [3.0, 0]])
    baseline = 1 - weights.sum(axis=1)
    assert_allclose(rates(weights, baseline, EXPONENTIAL, gain), 1)
    with pytest.raises(lnp.UnstableNetworkError, match=r"eigenvalue \S*3j"):
        rates(weights, baseline, ALPHA, gain)


def test_a_weakly_damped_oscillation_is_stable():
    weights = np.array([[0, -1.995], [1.995, 0]])
    assert_allclose(rates(weights, 1 - weights.sum(axis=1), ALPHA, LINES[0]), 1)


def test_slow_inhibition_destabilises_what_fast_inhibition_holds():
    weights, baseline = [[2, -2], [2, -0.5]], [1, -0.5]
    fast, slow = lnp.ExponentialKernel(1), lnp.ExponentialKernel(100)
    assert_allclose(rates(weights, baseline, [EXPONENTIAL, fast], LINES[0]), 1)
    with pytest.raises(lnp.UnstableNetworkError, match="eigenvalue"):
        rates(weights, baseline, [EXPONENTIAL, slow], LINES[0], initial_rates=1)


def test_initial_rates_choose_the_branch():
    low = rates(10, -5, gain=lnp.Sigmoid())
    assert low < 0.01
    assert_allclose(rates(10, -5, gain=lnp.Sigmoid(), initial_rates=0.51), 1 - low)
    assert_allclose(rates(10, -5, gain=lnp.Sigmoid(), initial_rates=0.49999), low)


def test_a_symmetric_start_ends_on_the_saddle_and_says_so():
    rivals = [[0, -2], [-2, 0]]
    with pytest.raises(lnp.UnstableNetworkError, match=r"eigenvalue 2,.*initial_rates"):
        rates(rivals, gain=LINES[0])
    assert_allclose(rates(rivals, gain=LINES[0], initial_rates=[0.01, 0]), [0.1, 0])


def test_a_negative_rate_is_refused():
    with pytest.raises(lnp.UnstableNetworkError, match="negative rate"):
        rates(0.5, -1, gain=LINES[1])


def test_newtons_method_does_not_stop_where_a_steep_gain_makes_its_steps_small():
    (found,) = stationary_inputs(
        np.array([[-17.0]]), np.ones(1), lambda u: np.exp([u, u]), np.array([25.0])
    )
    assert found + 17 * np.exp(found) == pytest.approx(1, abs=1e-12)
