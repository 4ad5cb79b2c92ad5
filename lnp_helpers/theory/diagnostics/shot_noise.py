"""What a theory misses of single spikes, judged on a model that needs no expansion.

Let each neuron's senders fire as Poisson processes. Its input is then shot noise, whose
distribution an FFT gives, and the rate is the average G of φ over it. One more spike from j adds
∫ [G(Hᵢⱼ(t)) − G(0)] dt spikes, with G(x) the average at an input raised by x. A theory has a
polynomial in place of G. Their difference estimates its error, and is exact for Poisson senders.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from lnp_helpers.model.kernels import Kernel
from lnp_helpers.model.network import Network
from lnp_helpers.model.pathways import dense
from lnp_helpers.support import Array
from lnp_helpers.theory.numerics.arrays import TINY

LEVELS, USED = 256, 184
"""The levels of each input, and how many hold its distribution. The rest is room for a jump."""

NEGLIGIBLE_RATE, RARE_SPIKES = 1e-3, 1e-4
"""A neuron counts as silent below this share of its senders' rates, if it also fires fewer spikes
than this in the longest time scale. For 10 Hz and 10 ms, both mean 0.01 Hz."""

CLASS_RATIO, CLASSES = 1.3, 8
"""Connections of one sign whose peaks differ by less than this factor are treated as alike. Eight
such classes reach down to a sixth of the strongest peak, where a polynomial is accurate."""

DEVIATIONS, COINCIDENCES = 7, 3
"""The levels reach so many standard deviations from the mean, and so many of the largest jumps."""


class Jumps(NamedTuple):
    """Connections, with Hᵢⱼ(t) as `heights` that last for `durations`: a row for each."""

    post: Array
    pre: Array
    heights: Array
    durations: Array
    flux: Array
    """The rate of the spikes that cause each."""


class PolynomialGain(NamedTuple):
    """A theory's G(x) = rate + first·x + second·x²/2 at inputs of these means and variances.

    It adds third·κ₃/6 to the rate, for the input's third cumulant. Each has shape (n,).
    """

    means: Array
    variances: Array
    rates: Array
    first: Array
    second: Array
    third: Array


class ShotNoiseErrors(NamedTuple):
    """The shot noise's values minus the theory's."""

    rates: Array
    """Of each neuron's rate, before the network passes it on."""
    slopes: Array
    """Of each neuron's slope."""
    jumps: Jumps
    responses: Array
    """Of the response to one spike for each of the `jumps`, relative to that response."""
    lowest_rates: Array
    """The theory's lowest rate after that spike, relative to the rate before."""


def sender_shares(network: Network, rates: Array) -> Array:
    """Roughly each sender's share of each neuron's input variance, as [post, pre]."""
    if network.filters is None:
        squares = sum(dense(pathway.weights) ** 2 for pathway in network.pathways)
    else:
        squares = np.einsum("ijk,ijk->ij", network.filters, network.filters)
    shares = squares * abs(rates)
    return shares / (shares.sum(axis=1, keepdims=True) + TINY)


def rate_floors(network: Network, rates: Array) -> Array:
    """For each neuron, a rate so low that errors count against it and not against a lower one."""
    of_senders = NEGLIGIBLE_RATE * sender_shares(network, rates) @ abs(rates)
    rare = RARE_SPIKES / network.time_scales.longest
    return np.where(of_senders > 0, np.minimum(of_senders, rare), rare)


def input_range(network: Network) -> Array:
    """The lowest and the highest input that each neuron can have, as two rows.

    Spikes can pile up without limit, so only the signs of the filters bound an input.
    """
    filters = network.filters
    parts = [dense(p.weights) for p in network.pathways] if filters is None else [filters]
    rows = np.hstack([part.reshape(network.n, -1) for part in parts])
    reaches = [rows.min(axis=1) < 0, rows.max(axis=1) > 0]
    return np.where(reaches, [[-np.inf], [np.inf]], network.baseline)


def shot_noise_errors(
    network: Network, sender_rates: Array, assumed: PolynomialGain
) -> ShotNoiseErrors:
    """Compare the gains that a theory assumes with shot noise from senders of these rates."""
    floors = rate_floors(network, sender_rates)
    jumps = connections(network, sender_rates, floors)
    post, heights, durations = jumps.post[:, None], jumps.heights, jumps.durations
    below, above = np.full((2, network.n), DEVIATIONS * np.sqrt(assumed.variances))
    np.maximum.at(above, jumps.post, above[jumps.post] + COINCIDENCES * heights.max(axis=1))
    np.maximum.at(below, jumps.post, below[jumps.post] - COINCIDENCES * heights.min(axis=1))
    below, above = below + 0.01 * above, above + 0.01 * below  # so that neither is zero
    step = np.maximum((below + above) / USED, 1e-100)  # whose square does not underflow
    x = step[:, None] * fft.fftfreq(LEVELS, 1 / LEVELS)
    places = heights / step[post]
    density = _overlaps(jumps, places, assumed.variances / step**2)
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow fails every check
        average = _average_gain(network, assumed.means, density, step, below)
        exact = average - average[:, :1]
        polynomial = x * (assumed.first[:, None] + x * assumed.second[:, None] / 2)
        missed = exact - polynomial
        third_cumulants = (density * (x * x * x)).sum(axis=1)
        slopes = (density * x * missed).sum(axis=1) / (assumed.variances + TINY)
        low, part = np.divmod(places, 1)
        low, high = (post * LEVELS + ((low.astype(int) + k) & (LEVELS - 1)) for k in (0, 1))
        own = missed.take(low) * (1 - part) + missed.take(high) * part
        change = heights * (assumed.first[post] + heights * assumed.second[post] / 2)
        size = abs(own + change) + floors[post] * abs(places) * (10 / USED)
        responses = (abs(own) * durations).sum(axis=1) / ((size * durations).sum(axis=1) + TINY)
    return ShotNoiseErrors(
        average[:, 0] - assumed.rates - assumed.third * third_cumulants / 6,
        slopes,
        jumps,
        responses,
        1 + change.min(axis=1, initial=0) / (abs(assumed.rates[jumps.post]) + floors[jumps.post]),
    )


def _overlaps(jumps: Jumps, places: Array, variances: Array) -> Array:
    """How many spikes add each level to an input at any one time, on average: (n, LEVELS).

    The `variances` include the network's feedback. What the jumps leave of them is made up by many
    jumps of one level either way, which are as good as Gaussian.
    """
    n, levels = len(variances), np.rint(places)
    energies = jumps.flux[:, None] * jumps.durations * places**2
    cells = jumps.post[:, None] * LEVELS + (levels.astype(int) & (LEVELS - 1))
    energy = np.bincount(cells.ravel(), energies.ravel(), n * LEVELS).reshape(n, LEVELS) + 0.0
    energy *= (variances / np.maximum(energy.sum(axis=1), variances + TINY))[:, None]
    energy[:, 0] = 0
    energy[:, [1, -1]] += np.maximum(variances - energy.sum(axis=1), 0)[:, None] / 2
    return energy / np.maximum(fft.fftfreq(LEVELS, 1 / LEVELS) ** 2, 1)


def _average_gain(
    network: Network, means: Array, overlaps: Array, step: Array, below: Array
) -> Array:
    """G at each level. The distribution starts `below` the mean."""
    index, levels = np.arange(LEVELS), fft.fftfreq(LEVELS, 1 / LEVELS)
    centre, exponent = overlaps @ levels, fft.rfft(overlaps)
    chances = fft.irfft(np.exp(exponent - exponent[:, :1]))
    # Each index of the periodic FFT stands for the one level within reach of the distribution.
    first = np.rint(centre - below / step).astype(int)[:, None]
    chances *= (index - first) & (LEVELS - 1) <= USED
    first -= np.ceil(below / step / USED * (LEVELS - USED - 2)).astype(int)[:, None]
    offsets = first + ((index - first) & (LEVELS - 1)) - centre[:, None]
    gains = _reachable_gain(network, means + step * offsets.T).T
    return fft.irfft(fft.rfft(gains) * fft.rfft(chances).conj())


def _reachable_gain(network: Network, inputs: Array) -> Array:
    """φ, continued by its point reflection in any kink that the true input cannot cross.

    The levels spread a little further than the input does, and must not count such a kink.
    """
    gains, (lowest, highest) = np.maximum(network.intensity(inputs), 0), input_range(network)
    for gain, neurons in network.gain_groups.items():
        for kink in gain.kinks:
            who = neurons[(kink <= lowest[neurons]) | (kink >= highest[neurons])]
            is_beyond = (inputs[:, who] < kink) == (kink <= lowest[who])
            reflected = 2 * gain(kink) - gain(2 * kink - inputs[:, who])
            gains[:, who] = np.where(is_beyond, reflected, gains[:, who])
    return gains


def connections(network: Network, rates: Array, floors: Array) -> Jumps:
    """The connections from senders that fire. Of kernels, one stands for all that are alike."""
    fires = rates > NEGLIGIBLE_RATE * floors[:, None]
    if network.filters is not None:
        post, pre = np.nonzero(network.filters.any(axis=2) & fires)
        return Jumps(post, pre, network.filters[post, pre], np.array(network.dt), rates[pre])
    pathways = network.pathways
    tables = {kernel: _tabulated(kernel) for p in pathways for kernel in p.kernel_groups}
    shapes = np.empty((len(pathways), network.n, *next(iter(tables.values())).shape))
    for own, pathway in zip(shapes, pathways, strict=True):
        for kernel, senders in pathway.kernel_groups.items():
            own[senders] = tables[kernel]
    matrices = [dense(pathway.weights) for pathway in pathways]
    post, pre = np.nonzero(np.any([matrix != 0 for matrix in matrices], axis=0) & fires)
    weights = np.array([matrix[post, pre] for matrix in matrices])
    peaks = weights * shapes[:, :, 1].max(axis=2)[:, pre]
    chosen, flux = _representatives(post, peaks, (weights * peaks).sum(axis=0), rates[pre])
    post, pre, weights = post[chosen], pre[chosen], weights[:, chosen]
    delays = [np.broadcast_to(dense(p.delay), matrices[0].shape)[post, pre] for p in pathways]
    edges = np.sort(np.hstack(shapes[:, pre, 0] + np.array(delays)[..., None]), axis=1)
    times = (edges[:, 1:] + edges[:, :-1]) / 2
    heights = np.zeros(times.shape)
    for pathway, weight, delay in zip(pathways, weights, delays, strict=True):
        for kernel, senders in pathway.kernel_groups.items():
            rows = np.isin(pre, senders)
            ages, (known, values) = times[rows] - delay[rows, None], tables[kernel]
            heights[rows] += weight[rows, None] * np.interp(ages, known, values, 0, 0)
    return Jumps(post, pre, heights, np.diff(edges), flux)


def _tabulated(kernel: Kernel) -> Array:
    """20 times up to six decay times past the mean, densest in the rise, and h at them."""
    taus = kernel.time_constants
    unit = max(min(taus), 1e-3 * max(taus)) / 2
    times = unit * np.expm1(np.linspace(0, np.log1p((sum(taus) + 6 * max(taus)) / unit), 20))
    return np.array([times, kernel(times)])


def _representatives(
    post: Array, peaks: Array, energies: Array, rates: Array
) -> tuple[Array, Array]:
    """The strongest of each class of connections, and the rate at which it has their variance.

    A class has one receiver, one sign in each pathway, and `peaks` within `CLASS_RATIO`.
    """
    size, largest = abs(peaks).sum(axis=0), np.zeros(post.max(initial=0) + 1)
    np.maximum.at(largest, post, size)
    weakness = np.log(largest[post] / size) / np.log(CLASS_RATIO)
    classes = np.array([post, *np.sign(peaks), np.minimum(weakness.astype(int), CLASSES - 1)])
    order = np.lexsort([weakness, *classes[::-1]])  # by class, and the strongest first in each
    starts = np.flatnonzero(np.diff(classes[:, order], prepend=-2).any(axis=0))
    chosen = order[starts]
    return chosen, np.add.reduceat((energies * rates)[order], starts) / (energies[chosen] + TINY)
