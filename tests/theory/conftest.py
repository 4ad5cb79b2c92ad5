import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import lnp_helpers as lnp
from lnp_helpers.theory.diagnostics.checks import Checks

EXACT = json.loads((Path(__file__).parents[1] / "data" / "exact-values.json").read_text())
KERNELS = {"exponential": lnp.ExponentialKernel, "alpha": lnp.AlphaKernel}


@pytest.fixture(params=EXACT["one_neuron"], ids=["cubic", "square"])
def exact_neuron(request):
    """A one-neuron network and its exact values."""
    case = request.param
    gain = lnp.Polynomial([Fraction(c) for c in case["gain_coefficients"]])
    kernel = KERNELS[case["kernel"]](case["tau"])
    return lnp.Network([[Fraction(case["weight"])]], Fraction(case["baseline"]), kernel, gain), case


@pytest.fixture(params=EXACT["two_neurons"], ids=lambda case: case["kernel"])
def exact_pair(request):
    """A two-neuron network and its exact values."""
    case = request.param
    gains = [lnp.Polynomial(c) for c in case["gain_coefficients"]]
    kernel = KERNELS[case["kernel"]](case["tau"])
    return lnp.Network(case["weights"], case["baseline"], kernel, gains), case


def _with_coupling(coupling, kernel):
    """A network whose J is `coupling`, with gains that have every derivative up to the fourth."""
    coupling = np.array(coupling, dtype=float)
    rates = np.linspace(0.6, 1.0, len(coupling))
    gains = [lnp.Polynomial([r, 1.0, 0.05 * r, 0.002, 0.0001]) for r in rates]
    return lnp.Theory(lnp.Network(coupling, -coupling @ rates, kernel, gains), initial_rates=rates)


_RANDOM = np.random.default_rng(1).normal(0, 0.25, (4, 4))
_MIXED = [lnp.ExponentialKernel(0.3), lnp.DoubleExponentialKernel(0.5, 4.0), lnp.AlphaKernel(1.0)]
AWKWARD = {
    "random, exponential": (_RANDOM, lnp.ExponentialKernel(1.3)),
    "random, alpha": (_RANDOM, lnp.AlphaKernel(0.7)),
    "a kernel each": (_RANDOM, [*_MIXED, _MIXED[0]]),
    "fast rise": (_RANDOM, lnp.DoubleExponentialKernel(0.02, 10.0)),
    "far time scales": ([[0.3, -1], [0.5, 0]], [lnp.ExponentialKernel(0.01), lnp.AlphaKernel(30)]),
    "chain": (np.diag([0.9, -1.2, 0.8], -1), lnp.AlphaKernel(1.0)),
    "Jordan block": ([[0.5, 0.25], [-0.25, 0.0]], lnp.ExponentialKernel(1.0)),
    "slow": ([[0.99, 0.0], [0.3, -0.2]], lnp.ExponentialKernel(1.0)),
    "ringing": ([[0.0, -1.9], [1.9, 0.0]], lnp.AlphaKernel(1.0)),
    "strong inhibition": ([[-30.0, 0.4], [0.5, 0.1]], lnp.AlphaKernel(1.0)),
}


@pytest.fixture
def unrefused(monkeypatch):
    """Lets a test of the numerics see the loops where they are so large as to be impossible."""
    monkeypatch.setattr(Checks, "require_positive", lambda *_: None)
    monkeypatch.setattr(Checks, "require_power", lambda *_: None)


@pytest.fixture(params=AWKWARD)
def awkward(request, unrefused):
    """The theory of a small network that is hard in one particular way."""
    return _with_coupling(*AWKWARD[request.param])
