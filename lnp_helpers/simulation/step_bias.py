"""How much the time step moves a run's statistics, from the network linearised about that run.

Steps replace each kernel by a sampled one. The linearised network is solved with both, and the
difference estimates the bias: of the count variances directly, and of the rates through the
variances of the inputs and the curvature of the gains. docs/validation.md has the scores.
"""

import math
import warnings

import numpy as np
from scipy import sparse

from lnp_helpers.simulation.flat_network import FlatNetwork
from lnp_helpers.simulation.stepped import SteppedSimulator, decay_factors
from lnp_helpers.support import Array

TOLERANCES = {"rate": 0.015, "variance": 0.05, "lifetime": 0.15}
"""The relative biases that deserve a warning."""

# These three were set on samples 0 and 1 of benchmarks/census_steps.py.
SAFETY = 1.25  # the linear model underestimates a rise in variance by up to about this factor
SATURATION = 5  # inhibition by one spike removes at most so many times the intensity at spikes
ATTEMPT_TIME = 20  # the prefactor of Kramers' law for a lifetime, in longest time constants

ADVISED_BIAS = 0.7
"""The step that a warning names has at most this share of the tolerance, which leaves a reserve."""

KRYLOV_DEPTH = 4
"""Feedback is followed in the subspace that so many passes through the synapses reach."""

FEW_CLASSES = 32
"""Up to so many classes of synapses, it is cheaper to integrate over ω for each pair of them."""

FEWEST_SPIKES = 100
"""With fewer spikes a neuron's rate is uncertain by over 10 %, and its bias does not matter."""


def warn_if_biased(simulator: object, duration: float, *statistics: str) -> None:
    """Warn the caller's caller if the step biases these `statistics`, and name one that would do.

    `duration` is the time that the `simulator` ran, or the lifetime that it measured.
    """
    if not isinstance(simulator, SteppedSimulator) or simulator.plan.net.filters is not None:
        return
    if not simulator.arrays.weights.size:
        return

    def worst(model: LinearModel, step: float) -> tuple[float, str]:
        biases = model.biases(step, duration)
        return max((biases[name] / TOLERANCES[name], name) for name in statistics)

    dt = simulator.plan.dt
    try:
        with np.errstate(over="raise", invalid="raise"):
            excess, name = worst(LinearModel(simulator, cautious=False), dt)
            if excess <= 1:
                return
            # Too long a step drives neurons to where their gains are flat, which hides feedback.
            cautious = LinearModel(simulator, cautious=True)
            steps = [float(f"{dt * 0.7**k:.0e}") for k in range(2, 26)]
            enough = next((x for x in steps if worst(cautious, x)[0] < ADVISED_BIAS), steps[-1])
        message = (
            f"the time step is too long for this network, and may move a {name} by more than "
            f"{100 * TOLERANCES[name]:g} %. Use method='exact', or at most dt = {enough:g}"
        )
    except (FloatingPointError, MemoryError, np.linalg.LinAlgError) as error:  # keep the run
        message = f"the time step could not be checked ({error}); compare with method='exact'"
    warnings.warn(message, stacklevel=3)


class LinearModel:
    """Small fluctuations of the spike trains, each in units of the square root of its rate.

    The gains' slopes are averaged over the run's samples of the inputs. A `cautious` model weights
    them by the intensity where that gives more, and lets no inhibition saturate.
    """

    def __init__(self, simulator: SteppedSimulator, cautious: bool) -> None:
        net, arrays, inputs = simulator.plan.net, simulator.arrays, simulator.sampled_inputs()
        self.fast, self.slow = net.time_scales
        # Differences serve any gain, and the regression on u gives a curvature to kinks too.
        offsets, shift = inputs - inputs.mean(axis=0), 1e-8 * abs(inputs).max(axis=0)
        with np.errstate(all="ignore"):
            below, above = (np.nan_to_num(net.intensity(inputs + x)) for x in (-shift, shift))
        intensities, slopes = above.clip(0), _divided(above - below, 2 * shift)
        self.rates, slope = intensities.mean(axis=0), slopes.mean(axis=0)
        self.curvature = _divided((slopes * offsets).mean(axis=0), offsets.var(axis=0))
        if cautious:
            slope = np.maximum(slope, _divided((slopes * intensities).mean(axis=0), self.rates))
        self.roots = np.sqrt(self.rates)

        # One matrix for each class of synapses, stacked. A kernel's peak is about 1 / Σ τ.
        self.kernels, self.delays, member = _classes(arrays, self.fast)
        peaks, n = 1 / np.array([sum(taus) for taus in self.kernels]), net.n
        post, starts = arrays.posts[arrays.targets], arrays.synapses[arrays.bundles]
        # The fall in input that would remove the intensity, weighted by itself as at a spike.
        input_range = _divided((intensities**2).mean(axis=0), self.rates * abs(slope))
        strongest = np.inf if cautious else SATURATION * input_range[post] / peaks[member]
        weights = np.maximum(arrays.weights, -strongest) * np.repeat(self.roots, np.diff(starts))
        stacked = sparse.csc_array((weights, member * n + post, starts), (len(peaks) * n, n))
        self.squares = np.bincount(stacked.indices, weights**2, len(peaks) * n).reshape(-1, n)

        # The subspace grows from the inhibitory neurons, the others, and a random pattern.
        self.inhibitory, scaled = stacked.sum(axis=0) < 0, _divided(slope, self.roots)[:, None]
        pattern = np.random.default_rng(0).normal(size=n)
        basis = self.roots[:, None] * np.c_[self.inhibitory, ~self.inhibitory, pattern]
        while basis.shape[1] < min(n, 3 * (KRYLOV_DEPTH + 1)):
            driven = (stacked @ np.linalg.qr(basis)[0][:, -3:]).reshape(-1, n, 3)
            basis = np.hstack([basis, scaled * np.tensordot(peaks, driven, 1)])
        self.basis = np.linalg.qr(basis)[0]
        self.driven = (stacked @ self.basis).reshape(len(peaks), n, -1)  # [class, neuron, mode]
        self.feedback = self.basis.T @ (scaled * self.driven)
        self.identity = np.eye(self.basis.shape[1])

    def biases(self, dt: float, duration: float) -> dict[str, float]:
        """The largest relative change by steps of `dt`: of a rate, a variance, and a lifetime."""
        # Resonances, which need closely spaced frequencies, lie above the slowest decay.
        low, high = 0.1 / self.slow, 10 / min(dt, self.fast)
        omega = np.geomspace(low, high, int(12 * math.log(high / low)))
        omega = np.append(low * 0.7 ** np.arange(16, 0, -1), omega)
        (counts, inputs), stepped = self._variances(omega, 0), self._variances(omega, dt)
        counts_change, inputs_change = stepped[0] - counts, stepped[1] - inputs

        # Counts of each neuron, each population, all, and either side of the most affected mode.
        relative_change = np.linalg.solve(self.identity + counts[0], counts_change[0])
        values, vectors = np.linalg.eig(relative_change)
        mode = self.basis @ vectors[:, abs(values).argmax()].real
        sides = np.array([mode, -mode]) > abs(mode).max() / 4
        groups = self.roots * np.array([self.inhibitory, ~self.inhibitory, self.roots > 0, *sides])
        groups = _divided(groups, np.linalg.norm(groups, axis=1)[:, None])
        parts = np.vstack([self.basis, groups @ self.basis])
        forms = [(parts @ x * parts).sum(axis=1) for x in (*counts_change, *counts)]
        change, excess = np.split(np.array(forms), 2)
        variance = _divided(change, 1 + excess)

        # Rates of each neuron and of all, after the network has responded to the direct shifts.
        direct = _divided(self.curvature * inputs_change / 2, self.roots)
        response = np.linalg.pinv(self.identity - self.feedback.sum(axis=0)) - self.identity
        shifts = self.roots * (direct + self.basis @ (response @ (self.basis.T @ direct)))
        shifts, rates = np.append(shifts, shifts.sum()), np.append(self.rates, self.rates.sum())

        # The logarithm of a lifetime is inversely proportional to the variance that drives the
        # escape (Kramers' law). A kernel with a longer mean lag lowers it by the same share.
        lags = [dt + sum(dt * q / (1 - q) for q in decay_factors(x, dt)) for x in self.kernels]
        later = max(lag / sum(taus) - 1 for lag, taus in zip(lags, self.kernels, strict=True))
        noise = max(later, abs(_divided(inputs_change, inputs)).max())
        return {
            "rate": abs(_divided(shifts, rates))[rates * duration > FEWEST_SPIKES].max(initial=0),
            "variance": max(SAFETY * variance.max(), -variance.min()),
            "lifetime": noise * (1 + max(0, math.log(duration / (ATTEMPT_TIME * self.slow)))),
        }

    def _variances(self, omega: Array, dt: float) -> tuple[Array, Array]:
        """The modes' count covariances less Poisson's, by bin width, and the inputs' variances."""
        hold = np.sinc(omega * dt / (2 * np.pi))  # the transform of a mean over one step
        if dt:
            z = np.exp(-1j * omega * dt)
            factors = (np.c_[decay_factors(taus, dt)] for taus in self.kernels)
            kernels = [z * hold * np.prod((1 - q) / (1 - q * z), axis=0) for q in factors]
        else:
            kernels = [1 / np.prod(1 + 1j * np.outer(x, omega), axis=0) for x in self.kernels]
        h = np.array(kernels) * np.exp(-1j * np.outer(self.delays, omega))
        propagator = np.linalg.inv(self.identity - np.tensordot((h * hold).T, self.feedback, 1))
        excess, d_omega = propagator @ propagator.conj().mT - self.identity, np.gradient(omega)

        widths = np.geomspace(self.fast, 100 * self.slow, 8)[:, None]
        phase = widths * omega / 2  # past two periods, sin² is replaced by its mean
        windows = widths * np.where(phase < 2 * np.pi, np.sin(phase) ** 2, 0.5) / phase**2
        if len(h) <= FEW_CLASSES:
            shared = np.tensordot(h[:, None] * h.conj() * d_omega, excess, 1).real
            inputs = np.einsum("kia,klab,lib->i", self.driven, shared, self.driven, optimize=True)
        else:
            driven = np.tensordot(h.T, self.driven, 1)  # [frequency, neuron, mode]
            inputs = d_omega @ (driven @ excess * driven.conj()).real.sum(axis=2)
        inputs += abs(h) ** 2 @ d_omega @ self.squares
        return np.tensordot(windows * d_omega, excess.real, 1) / np.pi, inputs / np.pi


def _classes(arrays: FlatNetwork, shortest: float) -> tuple[list[tuple[float, ...]], Array, Array]:
    """Each class's time constants and mean delay, which agree to √2, and each synapse's class."""
    first: dict[tuple[float, ...], int] = {}
    rounded = (tuple(np.round(2 * np.log2(taus))) for taus in arrays.time_constants)
    similar = np.array([first.setdefault(taus, k) for k, taus in enumerate(rounded)])
    kernel = similar[arrays.kernels[arrays.synapses[:-1]]]
    delay = np.round(2 * np.log2(1 + 4 * arrays.delays / shortest)).astype(int)
    keys, member = np.unique(kernel + len(similar) * delay, return_inverse=True)
    delays = np.bincount(member, arrays.delays) / np.bincount(member)
    kernels = [arrays.time_constants[key % len(similar)] for key in keys]
    return kernels, delays, np.repeat(member, np.diff(arrays.synapses))


def _divided(a: Array, b: Array) -> Array:
    """a / b, and 0 where b is 0, as for a silent neuron."""
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=b != 0)
