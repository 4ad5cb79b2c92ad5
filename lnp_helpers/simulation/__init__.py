"""Simulators and streaming estimators. Numba is loaded by the first call that needs it."""

from lnp_helpers.simulation.counts import CountCovariance, Rate, ThirdCumulant, TrialAverage
from lnp_helpers.simulation.driver import simulate, simulation_key
from lnp_helpers.simulation.errors import RunawayError
from lnp_helpers.simulation.estimation import Estimate, standard_error
from lnp_helpers.simulation.pairs import Correlogram, PairDrift
from lnp_helpers.simulation.run import Run
from lnp_helpers.simulation.spectrum import Spectrum
from lnp_helpers.simulation.trains import estimate

__all__ = [
    "Correlogram",
    "CountCovariance",
    "Estimate",
    "PairDrift",
    "Rate",
    "Run",
    "RunawayError",
    "Spectrum",
    "ThirdCumulant",
    "TrialAverage",
    "estimate",
    "simulate",
    "simulation_key",
    "standard_error",
]
