"""The compiled gains against NumPy, and on another processor."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba import njit

import lnp_helpers as lnp
from lnp_helpers.simulation._compiled.formulas import compile_gain

REALS = [np.float32, np.float64]


def evaluate(source, inputs, parameters=()):
    gain = compile_gain([source], "single" if inputs.dtype == np.float32 else "double")

    @njit(error_model="numpy")
    def run(u, table):
        for i in range(len(u)):
            u[i] = gain(u[i], table, i)
        return u

    return run(inputs.copy(), np.outer([0, *parameters], np.ones(len(inputs))))


@pytest.mark.parametrize("real", REALS)
@pytest.mark.parametrize("gain", [lnp.Exponential(), lnp.Sigmoid(), lnp.Softplus()], ids=repr)
def test_compiled_gains_are_right_to_a_few_roundings(gain, real):
    inputs = np.append(np.linspace(-80, 80, 2001), [-1e30, -1e4, 1e4, 1e30, np.nan]).astype(real)
    with np.errstate(over="ignore", invalid="ignore"):
        expected = gain(inputs)
    found = evaluate(gain.formula().source, inputs)
    np.testing.assert_allclose(found, expected, rtol=4 * np.finfo(real).eps)


@pytest.mark.parametrize("real", REALS)
@pytest.mark.parametrize("name", ["log", "log1p"])
def test_logarithms_are_right_to_a_few_roundings(name, real):
    special = [0, -0.0, -0.5, -1, -2, 1, np.inf, -np.inf, np.nan]
    inputs = np.r_[np.geomspace(1e-36, 1e36, 999), np.linspace(-0.99, 3, 999), special].astype(real)
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = getattr(np, name)(inputs.astype(float))
    found = evaluate(f"{name}(u)", inputs)
    np.testing.assert_allclose(found, expected, rtol=4 * np.finfo(real).eps)


@pytest.mark.parametrize("real", REALS)
@pytest.mark.parametrize(
    ("source", "exponent"), [("max(u, 0) ** p0", 2.5), ("max(u, 0) ** p0", 0), ("u ** p0", 3)]
)
def test_a_power_loses_no_more_than_the_rounding_of_its_logarithm(source, exponent, real):
    inputs = np.r_[np.geomspace(1e-9, 1e9, 999), 0, -0.3, -2].astype(real)
    expected = (np.maximum(inputs, 0) if "max" in source else inputs).astype(float) ** exponent
    roundings = 4 + 2 * abs(np.log(np.where(expected, abs(expected), 1)))
    error = abs(evaluate(source, inputs, [exponent]) - expected)
    assert np.all(error <= roundings * np.finfo(real).eps * abs(expected))


@pytest.mark.parametrize("method", ["exact", "stepped"])
def test_a_processor_without_wide_vectors_draws_the_same_spikes(method):
    code = (
        "import lnp_helpers as lnp\n"
        "gains = [lnp.Softplus(scale=0.02), lnp.RectifiedPower(2.5)] * 10\n"
        "net = lnp.paper_network(n=20).replace(baseline=0.2, gain=gains, delay=1.5)\n"
        f"trains = lnp.simulate(net, 2e4, method={method!r}, record_spikes=True).spikes()\n"
        "print([train.tolist() for train in trains])"
    )
    ours, generic = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | changes)
        for changes in ({}, {"NUMBA_CPU_NAME": "generic"})
    )
    assert ours.count(b",") > 1000
    assert ours == generic
