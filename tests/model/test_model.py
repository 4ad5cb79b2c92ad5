import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import quad

import lnp_helpers as lnp

u = sympy.Symbol("u")


@pytest.mark.parametrize(
    ("gain", "formula"),
    [
        (lnp.RectifiedPower(2), sympy.Piecewise((u**2, u > 0), (0, True))),
        (lnp.RectifiedPower(1.5), sympy.Piecewise((u ** sympy.Rational(3, 2), u > 0), (0, True))),
        (lnp.Exponential(), sympy.exp(u)),
        (lnp.Softplus(), sympy.log(1 + sympy.exp(u))),
        (lnp.Sigmoid(), 1 / (1 + sympy.exp(-u))),
        (lnp.Polynomial([1, -2, 0, 3]), 1 - 2 * u + 3 * u**3),
    ],
)
@pytest.mark.parametrize("order", range(7))
def test_gain_derivatives_are_exact(gain, formula, order):
    points = [-40, -1.25, 0.375, 2, 40]
    derivative = formula.diff(u, order)
    expected = [float(derivative.subs(u, sympy.Float(x, 60))) for x in points]
    assert_allclose(gain.derivative(points, order), expected, 1e-12)


@pytest.mark.parametrize(
    ("coefficients", "kinks"),
    [([0.01, 0.2, 1], []), ([-1, 0, 1], [-1, 1]), ([1, 0, 1], []), ([2], [])],
)
def test_a_polynomial_has_kinks_where_it_changes_sign(coefficients, kinks):
    assert lnp.Polynomial(coefficients).kinks == pytest.approx(kinks)


@pytest.mark.parametrize(
    ("kernel", "formula"),
    [
        (lnp.ExponentialKernel(2), lambda t: np.exp(-t / 2) / 2),
        (lnp.AlphaKernel(2), lambda t: t * np.exp(-t / 2) / 4),
        (lnp.DoubleExponentialKernel(2, 2), lambda t: t * np.exp(-t / 2) / 4),
        (lnp.DoubleExponentialKernel(1, 4), lambda t: (np.exp(-t / 4) - np.exp(-t)) / 3),
    ],
)
def test_kernels_and_their_transforms(kernel, formula):
    times = np.array([0, 0.3, 7])
    assert_allclose(kernel(times), formula(times), 1e-12)
    assert kernel(-0.1) == 0
    for omega in (0, 0.8):
        transform = quad(
            lambda t, w=omega: formula(t) * np.exp(-1j * w * t), 0, 150, complex_func=True
        )
        assert_allclose(kernel.fourier(omega), transform[0], 1e-9)
    assert_allclose((0.3 + 2j) * kernel.fourier(-1j * kernel.poles(0.3 + 2j)), 1)


def test_paper_network():
    weights = lnp.paper_network(seed=170).weights
    assert np.count_nonzero(weights) == 9863
    assert not weights.diagonal().any()
    blocks = weights[:200, :200], weights[200:, :200], weights[:, 200:]
    assert [set(block.flat) - {0} for block in blocks] == [{0.12}, {0.1}, {-0.5}]


def test_a_network_keeps_its_own_frozen_copy():
    weights = np.eye(2)
    net = lnp.Network(weights)
    weights[0, 0] = 5
    assert net.weights[0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        net.weights[0, 0] = 5
    assert sparse.issparse(lnp.Network(sparse.coo_matrix(weights)).weights)


def test_parts_by_neuron_survive_replace():
    gains = (lnp.Softplus(), lnp.Exponential(), lnp.Softplus())
    net = lnp.Network(np.zeros((3, 3)), gain=gains).replace(baseline=[1, 2, 3])
    assert net.gain == gains
    assert_allclose(net.intensity(np.zeros(3)), [np.log(2), 1, np.log(2)])
    assert "1 to 3" in repr(net)


@pytest.mark.parametrize(
    ("make", "error", "name"),
    [
        (lambda: lnp.Network([[1, 2]]), ValueError, "weights.*square"),
        (lambda: lnp.Network([[1, 2], [3]]), ValueError, "weights.*equal length"),
        (lambda: lnp.Network(np.empty((0, 0))), ValueError, "weights"),
        (lambda: lnp.Network([[np.nan]]), ValueError, "weights.*finite"),
        (lambda: lnp.Network(sparse.csr_array([[np.inf]])), ValueError, "weights.*finite"),
        (lambda: lnp.Network([[1j]]), TypeError, "weights.*real"),
        (lambda: lnp.Network("w.csv"), TypeError, "weights"),
        (lambda: lnp.Network(np.eye(2), [1, 2, 3]), ValueError, "baseline.*2"),
        (lambda: lnp.Network([[0]], np.sin), TypeError, "baseline.*simulate"),
        (lambda: lnp.Network([[0]], kernel=lnp.AlphaKernel), TypeError, "kernel"),
        (lambda: lnp.Network([[0]], gain=[lnp.Sigmoid()] * 2), ValueError, "gain"),
        (lambda: lnp.Network([[0]], gain="softplus"), TypeError, "gain"),
        (lambda: lnp.AlphaKernel(-1), ValueError, "tau"),
        (lambda: lnp.AlphaKernel("10"), TypeError, "tau"),
        (lambda: lnp.ExponentialKernel(0), ValueError, "tau"),
        (lambda: lnp.ExponentialKernel(np.nan), ValueError, "tau"),
        (lambda: lnp.DoubleExponentialKernel(1, 0), ValueError, "tau_decay"),
        (lambda: lnp.RectifiedPower(0), ValueError, "exponent"),
        (lambda: lnp.Polynomial([]), ValueError, "ascending_coefficients"),
        (lambda: lnp.ExponentialWindow(1, 0, 1, 1), ValueError, "tau_plus"),
        (lambda: lnp.paper_network(seed=-1), ValueError, "seed"),
    ],
)
def test_bad_arguments_are_named(make, error, name):
    with pytest.raises(error, match=name):
        make()


def test_baselines_by_name_that_lack_a_neuron_name_it():
    with pytest.raises(ValueError, match="neuron 'b' is not among"):
        lnp.Network(np.zeros((2, 2)), {"a": 0.1}, labels=["a", "b"])
