"""Whether to trust the Gaussian averages along a trial."""

import numpy as np

from lnp_helpers.model.labels import neuron_name
from lnp_helpers.model.network import Network
from lnp_helpers.support import Array
from lnp_helpers.theory.diagnostics.report import MIN_STABILITY_MARGIN
from lnp_helpers.theory.diagnostics.shot_noise import RARE_SPIKES, PolynomialGain, shot_noise_errors
from lnp_helpers.theory.diagnostics.states import states_besides
from lnp_helpers.theory.errors import PredictionError
from lnp_helpers.theory.extensions.schedule import Schedule
from lnp_helpers.theory.numerics.gaussian import gaussian_average
from lnp_helpers.theory.one_loop import SpectrumTerm, vertices
from lnp_helpers.theory.working_point import WorkingPoint

MAX_ERROR = 0.1
"""The largest estimated error of a rate that is returned, as a share of that rate, or of its
neuron's mean over the result if that is higher."""

MAX_VARIANCE_ERROR = 0.3
"""The same for the variance of a count."""

QUIET_ALLOWANCE = 3
"""A neuron whose mean is below the lower quartile of all means may have a relative error that is
larger in proportion, up to this factor."""

LARGEST_VARIANCE_RATIO = 10
"""A larger ρ comes from senders that have just fallen silent, and says nothing about feedback."""

ADVICE = "Use simulate(), with TrialAverage or FanoFactor(period=...)."


def averaged_gain(net: Network, means: Array, variances: Array, orders: list[int]) -> Array:
    """The Gaussian averages. They fail if a runaway makes σ far wider than the bend of a gain."""
    try:
        return gaussian_average(net, means, variances, orders)
    except ValueError as error:
        raise PredictionError(
            f"An input's standard deviation reaches {np.sqrt(variances.max()):.3g}, as it does if "
            f"the activity runs away. {error} {ADVICE}"
        ) from error


def missed_rates(
    net: Network, senders: Array, means: Array, variances: Array, rates: Array
) -> Array:
    """The rates under shot noise from Poisson `senders`, minus the Gaussian averages `rates`.

    Feedback makes an input's variance ρ times that of the shot noise. Its third cumulant is then
    taken as ρ (3ρ − 1) / 2 times that of the shot noise, as for a neuron that feeds back on itself.
    """
    zero, variances = np.zeros(net.n), variances.clip(0)
    gaussian = PolynomialGain(means, variances, rates, zero, zero, zero)
    shot = shot_noise_errors(net, senders, gaussian)
    post, _, heights, durations, flux = shot.jumps
    second, third = (
        np.bincount(post, flux * (durations * heights**q).sum(axis=1), net.n) for q in (2, 3)
    )
    rho = np.divide(variances, second, out=zero, where=second > 0).clip(0, LARGEST_VARIANCE_RATIO)
    further = third * (rho * (3 * rho - 1) / 2 - np.minimum(rho, 1))  # `shot` has the last term
    return shot.rates + averaged_gain(net, means, variances, [3])[0] * further / 6


def require_one_state(what: str, net: Network, schedule: Schedule) -> None:
    """Raise if the lowest, the median or the highest baseline of the trial allows two states."""
    rows = schedule.at(np.linspace(0, schedule.end, 65, endpoint=False)) + np.zeros(net.n)
    for b in np.unique(rows[np.argsort(rows.sum(axis=1))[::32]], axis=0):
        if others := states_besides(net.replace(baseline=b), np.zeros(net.n)):
            raise PredictionError(
                f"{what} follows one state, but at the mean baseline {b.mean():.3g} this network "
                f"has a second stable state, with rates of up to {others[0].max():.3g}. Trials may "
                f"switch between the two. {ADVICE}"
            )


def require_accuracy(
    what: str, net: Network, rates: Array, errors: Array, times: Array, grouped: bool = False
) -> None:
    """Raise if an error is too large. `rates` and `errors` have a row for each of the `times`."""
    means = rates.mean(axis=0) + RARE_SPIKES / net.time_scales.longest
    shares = abs(errors) / np.maximum(rates, means) / _allowance(means)
    if not shares.max() <= MAX_ERROR:
        row, column = np.unravel_index(shares.argmax(), shares.shape)
        who = f"group {column}" if grouped else neuron_name(int(column), net.labels)
        raise PredictionError(
            f"{what} cannot predict {who} to {MAX_ERROR:.0%}: at time {times[row]:.4g} its rate of "
            f"{rates[row, column]:.3g} has an estimated error of {abs(errors[row, column]):.2g}. "
            "Its input is too far from Gaussian, because single spikes move it far or the network "
            f"amplifies them. {ADVICE}"
        )


def require_small_loops(net: Network, inputs: Array, edges: Array, sums: Array | None) -> None:
    """Raise if the loops that the equations leave out would change a count's variance too much.

    `inputs` holds μ and σ² at the end of each bin. The loops are those of a stationary network with
    such inputs, for the bins with the lowest and the highest mean of μ.
    """
    means, tau = inputs[:, 0].mean(axis=1), net.time_scales.longest
    for row in sorted({means.argmin(), means.argmax()}):
        point, zero = WorkingPoint(net, *inputs[row]), np.zeros(net.n)
        if not point.response.stability.exceeds(MIN_STABILITY_MARGIN / 2):
            continue  # the network is passing through, and has no stationary loops here
        rough = point.response.roughly(2)
        terms = SpectrumTerm(rough, point.rates), SpectrumTerm(rough, zero, vertices(point, zero))
        tree, loop = (
            x.covariance.diagonal() if sums is None else (sums @ x.covariance * sums).sum(axis=1)
            for x in terms
        )
        tree, width = tree + RARE_SPIKES / tau, edges[row + 1] - edges[row]
        in_bin = width / (width + 2 * tau)  # a short bin holds only part of each covariance
        shares = in_bin * abs(loop) / tree / _allowance(tree)
        if not shares.max() <= MAX_VARIANCE_ERROR:
            column = int(shares.argmax())
            who = neuron_name(column, net.labels) if sums is None else f"group {column}"
            raise PredictionError(
                f"trial_statistics cannot predict the variance of {who} to "
                f"{MAX_VARIANCE_ERROR:.0%}: in the bin from {edges[row]:.4g}, the loops that it "
                f"leaves out would change it by about {shares.max():.0%}. {ADVICE}"
            )


def _allowance(sizes: Array) -> Array:
    return np.clip(np.quantile(sizes, 0.25, method="lower") / sizes, 1, QUIET_ALLOWANCE)
