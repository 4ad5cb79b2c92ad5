"""Spike train cumulants of linear-nonlinear Poisson networks, predicted and simulated.

A companion to M. Kordovan and S. Rotter, arXiv:2001.05057.
"""

from importlib.metadata import version

from lnp_helpers.estimators.correlation_time import ShortRunWarning
from lnp_helpers.estimators.counts import (
    CountCorrelation,
    CountCovariance,
    FanoFactor,
    Rate,
    ThirdCumulant,
    TrialAverage,
)
from lnp_helpers.estimators.estimation import Estimate, standard_error
from lnp_helpers.estimators.pairs import Correlogram, PairDrift
from lnp_helpers.estimators.spectrum import Spectrum
from lnp_helpers.estimators.trains import estimate
from lnp_helpers.files.weights import load_network, load_weights
from lnp_helpers.model.gains import (
    Exponential,
    Formula,
    Gain,
    Polynomial,
    RectifiedPower,
    Sigmoid,
    Softplus,
)
from lnp_helpers.model.kernels import (
    AlphaKernel,
    DoubleExponentialKernel,
    ExponentialKernel,
    Kernel,
)
from lnp_helpers.model.network import Network
from lnp_helpers.model.paper import HZ, excitatory_count, paper_network
from lnp_helpers.model.pathways import Pathway
from lnp_helpers.model.populations import Populations
from lnp_helpers.model.windows import ExponentialWindow
from lnp_helpers.simulation.driver import simulate, simulation_key
from lnp_helpers.simulation.errors import RunawayError
from lnp_helpers.simulation.lifetime import Lifetime, lifetime
from lnp_helpers.simulation.run import Run
from lnp_helpers.support.table import Table
from lnp_helpers.theory import (
    Diagnostics,
    ExpansionWarning,
    PairTheory,
    PopulationTheory,
    PredictionError,
    SelfConsistentTheory,
    Theory,
    UnstableNetworkError,
    baseline_for,
    predict,
    time_course,
)
from lnp_helpers.theory.diagrams import Diagram, generate_diagrams
from lnp_helpers.theory.extensions.trials import TrialStatistics, trial_statistics
from lnp_helpers.workflow.cache import cache_dir, cached_simulate
from lnp_helpers.workflow.chapter import Chapter
from lnp_helpers.workflow.results import load_sweep, sweep_table
from lnp_helpers.workflow.sweeps import sweep

__all__ = [
    "HZ",
    "AlphaKernel",
    "Chapter",
    "Correlogram",
    "CountCorrelation",
    "CountCovariance",
    "Diagnostics",
    "Diagram",
    "DoubleExponentialKernel",
    "Estimate",
    "ExpansionWarning",
    "Exponential",
    "ExponentialKernel",
    "ExponentialWindow",
    "FanoFactor",
    "Formula",
    "Gain",
    "Kernel",
    "Lifetime",
    "Network",
    "PairDrift",
    "PairTheory",
    "Pathway",
    "Polynomial",
    "PopulationTheory",
    "Populations",
    "PredictionError",
    "Rate",
    "RectifiedPower",
    "Run",
    "RunawayError",
    "SelfConsistentTheory",
    "ShortRunWarning",
    "Sigmoid",
    "Softplus",
    "Spectrum",
    "Table",
    "Theory",
    "ThirdCumulant",
    "TrialAverage",
    "TrialStatistics",
    "UnstableNetworkError",
    "baseline_for",
    "cache_dir",
    "cached_simulate",
    "estimate",
    "excitatory_count",
    "generate_diagrams",
    "lifetime",
    "load_network",
    "load_sweep",
    "load_weights",
    "paper_network",
    "predict",
    "simulate",
    "simulation_key",
    "standard_error",
    "sweep",
    "sweep_table",
    "time_course",
    "trial_statistics",
]

__version__ = version("lnp-helpers")
