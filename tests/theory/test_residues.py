"""The loop integrals against adaptive quadrature, and the paper's printed forms against both."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cubature, quad_vec

import lnp_helpers as lnp
from lnp_helpers.theory import residues

TAU = 1.7
EXPONENTIAL, ALPHA = lnp.ExponentialKernel(TAU), lnp.AlphaKernel(TAU)
KERNELS = [EXPONENTIAL, ALPHA, lnp.DoubleExponentialKernel(0.5, 3.0)]


@dataclass(frozen=True)
class ThreeStages(lnp.Kernel):
    tau: float

    @property
    def time_constants(self):
        return (self.tau, 2 * self.tau, self.tau)


def integrand(kernel, xi_i, xi_j, omega, nu):
    """Eq. 59 from Eq. 57, without the module under test."""

    def edge(xi, w):
        h = kernel.fourier(w)
        return h / (1 - h * xi)

    return lambda w: math.prod(
        [edge(xi, shift - w) for xi, shift in zip(xi_i, omega, strict=True)]
        + [edge(xi, shift + w) for xi, shift in zip(xi_j, [0, *nu], strict=True)]
    )


def assert_matches_quadrature(value, *loop):
    """Scaled by `value`, every integral is 1, so the quadrature's tolerance is a relative one."""
    f = integrand(*loop)

    def scaled(angle):
        ratio = f(np.tan(angle)) / np.cos(angle) ** 2 / value
        return np.stack([ratio.real, ratio.imag], axis=1)

    result = cubature(scaled, [-np.pi / 2], [np.pi / 2], rtol=0, atol=1e-11)
    assert result.status == "converged"
    assert_allclose(result.estimate[0] + 1j * result.estimate[1], 1, rtol=1e-10)


def eigenvalues(rng, edges):
    """One row per edge. Columns: random, repeated, nearly repeated, zero, tiny, and inhibited."""

    def random(*shape):
        return 0.9 * np.sqrt(rng.random(shape)) * np.exp(2j * np.pi * rng.random(shape))

    gaps = np.array([0, 1e-15, 1e-12, 1e-8, 1e-4])
    columns = [random(edges, 20), random(5) + gaps * random(edges, 5), gaps * random(edges, 5)]
    return np.hstack([*columns, -4 + random(edges, 2), np.full((edges, 1), 0.97)])


@pytest.mark.parametrize("kernel", [*KERNELS, ThreeStages(0.4)], ids=repr)
@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 2), (2, 1), (2, 2), (3, 4)])
def test_the_general_integral(kernel, m, n):
    rng = np.random.default_rng(10 * m + n)
    xi = np.tile(eigenvalues(rng, m + n), 2)
    shifts = rng.normal(size=(m + n - 1, xi.shape[1]))
    shifts[:, : xi.shape[1] // 2] = 0  # only then do repeated eigenvalues give repeated poles
    value = residues.loop_integral(kernel, xi[:m], xi[m:], omega=shifts[:m], nu=shifts[m:])
    assert_matches_quadrature(value, kernel, xi[:m], xi[m:], shifts[:m], shifts[m:])


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize(("a", "b"), [(0.0, 0.0), (0.8, -0.3), (-5.0, 0.0)])
def test_the_closed_forms(kernel, a, b):
    i, j, k = eigenvalues(np.random.default_rng(1), 3)
    assert_matches_quadrature(residues.two_point(kernel, i, j, a), kernel, [i], [j], [a], [])
    value = residues.three_point_ij_k(kernel, i, j, k, a, b)
    assert_matches_quadrature(value, kernel, [i, j], [k], [a, b], [])
    value = residues.three_point_i_jk(kernel, i, j, k, a, b)
    assert_matches_quadrature(value, kernel, [i], [j, k], [a], [b])


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("omega", [-20.0, 1e4])
def test_both_routes_agree_where_cancellation_defeats_quadrature(kernel, omega):
    i, j, k = eigenvalues(np.random.default_rng(2), 3)
    general = residues.loop_integral(kernel, [i], [j, k], omega=[omega])
    assert_allclose(residues.three_point_i_jk(kernel, i, j, k, omega), general, rtol=1e-10)


def test_arguments_broadcast_and_frequencies_default_to_zero():
    xi = np.array([0.1, -0.5 + 0.2j, 0.0])
    table = residues.loop_integral(ALPHA, [xi[:, None]], [xi])
    assert table.shape == (3, 3)
    assert_allclose(table, residues.two_point(ALPHA, xi[:, None], xi), rtol=1e-13)


@pytest.mark.parametrize("tau", [1e-30, 1e30])
def test_the_time_unit_only_scales_a_long_loop(tau):
    scaled, unit = (
        residues.loop_integral(lnp.AlphaKernel(t), [0.3] * 9, [0] * 9) for t in (tau, 1)
    )
    assert_allclose(scaled * tau, unit, rtol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_poles_are_where_the_edge_factor_diverges(kernel):
    poles = residues.edge_poles(kernel, 0.3 + 0.4j)
    assert (poles.imag > 0).all()
    assert_allclose((0.3 + 0.4j) * kernel.fourier(poles), 1, rtol=1e-13)
    assert (abs(residues.edge_factor(kernel, 0.3 + 0.4j, poles + 1e-9)) > 1e8).all()


XI_I, XI_J, XI_K, XI_L = 0.3 + 0.4j, -0.5 + 0.2j, 0.6 - 0.3j, -0.2 - 0.7j
W0, W1 = 0.8, -0.45


def de(xi, w):
    return 1 / (1 + 1j * TAU * w - xi)  # Eq. 65


def da(xi, w):
    return 1 / ((1 + 1j * TAU * w) ** 2 - xi)  # Eq. 88


def printed_residues():
    """Equations of the pole and its residue, the loop, the pole, and the residue, as printed."""
    i, j, k, c = XI_I, XI_J, XI_K, 1j / TAU
    ai, aj, ak = c * (i - 1) + W0, -c * (j - 1), -c * (k - 1) - W1
    loop = (EXPONENTIAL, [i], [j], [W0], [])
    yield "67,69", loop, ai, c * de(j, ai)
    yield "68,70", loop, aj, -c * de(i, W0 - aj)
    loop = (EXPONENTIAL, [i], [j, k], [W0], [W1])
    yield "73,76", loop, ai, c * de(j, ai) * de(k, W1 + ai)
    yield "74,77", loop, aj, -c * de(i, W0 - aj) * de(k, W1 + aj)
    yield "75,78", loop, ak, -c * de(i, W0 - ak) * de(j, ak)
    loop, aj, ak = (EXPONENTIAL, [i, j], [k], [W0, W1], []), c * (j - 1) + W1, -c * (k - 1)
    yield "80,83", loop, ai, c * de(j, W1 - ai) * de(k, ai)
    yield "81,84", loop, aj, c * de(i, W0 - aj) * de(k, aj)
    yield "82,85", loop, ak, -c * de(i, W0 - ak) * de(j, W1 - ak)
    for s in (1, -1):
        loop, ai, aj = (ALPHA, [i], [j], [W0], []), c * (s * i**0.5 - 1) + W0, -c * (s * j**0.5 - 1)
        yield "90,92", loop, ai, s * c / (2 * i**0.5) * da(j, ai)
        yield "91,93", loop, aj, -s * c / (2 * j**0.5) * da(i, W0 - aj)
        loop = (ALPHA, [i, j], [k, XI_L], [0, 0], [0])
        for name, own, other in [("141,143", k, XI_L), ("142,144", XI_L, k)]:
            square = (2 - s * own**0.5) ** 2
            residue = s / (2j * TAU * own**0.5) / (own - other) / (square - i) / (square - j)
            yield name, loop, -c * (s * own**0.5 - 1), residue
        square = (2 - s * k**0.5) ** 2
        bracket = -s * 4 + 8 * k**1.5 - s * 5 / 4 * k**2 + k**0.5 * (16 - 2 * i - 2 * j)
        bracket += s * i * (1 - j / 4) - s * k * (18 - 3 / 4 * i - 3 / 4 * j) + s * j
        residue = -c * bracket * k**-1.5 / (square - i) ** 2 / (square - j) ** 2
        yield "145", (ALPHA, [i, j], [k, k], [0, 0], [0]), -c * (s * k**0.5 - 1), residue


@pytest.mark.parametrize("case", list(printed_residues()), ids=lambda case: f"Eqs. {case[0]}")
def test_each_printed_residue_against_a_small_circle(case):
    _, loop, pole, residue = case
    circle = 0.01 * np.exp(2j * np.pi * np.arange(32) / 32)
    assert_allclose(np.mean(circle * integrand(*loop)(pole + circle)), residue, rtol=1e-10)


def test_each_printed_closed_form():
    i, j, k, pi = XI_I, XI_J, XI_K, np.pi

    def eq_94(w):
        plus, minus = (-1j / TAU * (s * j**0.5 - 1) for s in (1, -1))
        return pi / (TAU * j**0.5) * (da(i, w - plus) - da(i, w - minus))

    low, high = (2 - k**0.5) ** 2, (2 + k**0.5) ** 2
    eq_137 = pi / (TAU * k**0.5) * (1 / ((low - i) * (low - j)) - 1 / ((high - i) * (high - j)))
    eq_135 = 2 * pi / TAU / ((2 - k - i) * (2 - k - j))
    printed = {
        71: (2 * pi / TAU / (2 - i - j + 1j * TAU * W0), EXPONENTIAL, [i], [j], [W0], []),
        94: (eq_94(W0), ALPHA, [i], [j], [W0], []),
        129: (2 * pi / TAU / (2 - i - j), EXPONENTIAL, [i], [j], [0], []),
        130: (eq_94(0), ALPHA, [i], [j], [0], []),
        131: (8 * pi / TAU / (j**2 + (i - 4) ** 2 - 2 * j * (4 + i)), ALPHA, [i], [j], [0], []),
        134: (eq_137, ALPHA, [k], [i, j], [0], [0]),
        135: (eq_135, EXPONENTIAL, [i, j], [k], [0, 0], []),
        137: (eq_137, ALPHA, [i, j], [k], [0, 0], []),
    }
    for case in printed.values():
        assert_matches_quadrature(*case)


@pytest.mark.parametrize("kernel", [EXPONENTIAL, ALPHA], ids=repr)
def test_the_printed_sums_over_eigenvectors(kernel):
    """Eqs. 132, 133, 136, 138 and 139, for one choice of neurons."""
    net = lnp.Network([[0.2, -0.7], [0.5, 0.1]], -0.5, kernel, lnp.Exponential())
    point = lnp.Theory(net).point
    xi, vectors = np.linalg.eig(point.coupling)
    modes = np.einsum("la,ak->lka", point.weights @ vectors, np.linalg.inv(vectors))
    loops = [([(0, 1)], [(0, 1)], [0], []), ([(0, 1), (1, 0)], [(0, 0)], [0, 0], [])]
    loops.append(([(0, 1), (1, 0)], [(1, 1), (0, 0)], [0, -W0], [W0]))
    for first, second, omega, nu in loops:
        total = 0
        for choice in map(list, itertools.product(range(2), repeat=len(first + second))):
            split = np.split(xi[choice], [len(first)])
            share = math.prod(
                modes[pair][a] for pair, a in zip(first + second, choice, strict=True)
            )
            total += share * residues.loop_integral(kernel, *split, omega=omega, nu=nu)

        def product(w, pairs=first + second, omega=omega, nu=nu):
            at = [shift - w for shift in omega] + [shift + w for shift in [0, *nu]]
            return math.prod(point.loop_edge(x)[pair] for pair, x in zip(pairs, at, strict=True))

        assert_allclose(total, quad_vec(product, -np.inf, np.inf, epsrel=1e-11)[0], rtol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "xi"), [(EXPONENTIAL, 1.0), (EXPONENTIAL, 1.2 + 1j), (ALPHA, 1.0), (ALPHA, 3j)]
)
def test_unstable_eigenvalues_are_refused(kernel, xi):
    with pytest.raises(lnp.UnstableNetworkError, match=r"xi_j holds the eigenvalue .* not stable"):
        residues.two_point(kernel, 0.1, [0.2, xi])
    with pytest.raises(lnp.UnstableNetworkError, match="xi_i"):
        residues.loop_integral(kernel, [0.1, xi], [0.2])
    with pytest.raises(lnp.UnstableNetworkError, match="xi_k"):
        residues.three_point_i_jk(kernel, 0.1, 0.2, xi)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: residues.two_point("alpha", 0, 0), TypeError, "kernel"),
        (lambda: residues.two_point(ALPHA, np.nan, 0), ValueError, "xi_i"),
        (lambda: residues.two_point(ALPHA, 0, 0, 1j), TypeError, "omega_0"),
        (lambda: residues.two_point(ThreeStages(1), 0, 0), ValueError, "use loop_integral"),
        (lambda: residues.loop_integral(ALPHA, 0.1, [0]), TypeError, "xi_i"),
        (lambda: residues.loop_integral(ALPHA, [], [0]), ValueError, "at least one"),
        (lambda: residues.loop_integral(ALPHA, [0], [0], nu=[1]), ValueError, "nu must hold 0"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
