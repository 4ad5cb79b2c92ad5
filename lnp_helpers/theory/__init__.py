"""The paper's equations, one file per idea. The folders hold what goes beyond them, and their
diagrams, diagnostics and numerics. Nothing here imports a simulator."""

from lnp_helpers.theory.diagnostics.report import Diagnostics, ExpansionWarning
from lnp_helpers.theory.errors import PredictionError, UnstableNetworkError
from lnp_helpers.theory.extensions.baselines import baseline_for
from lnp_helpers.theory.extensions.choice import predict
from lnp_helpers.theory.extensions.pairs import PairTheory
from lnp_helpers.theory.extensions.populations import PopulationTheory
from lnp_helpers.theory.extensions.self_consistent import SelfConsistentTheory
from lnp_helpers.theory.extensions.stimulus import time_course
from lnp_helpers.theory.extensions.trials import TrialStatistics, trial_statistics
from lnp_helpers.theory.theory import Theory

__all__ = [
    "Diagnostics",
    "ExpansionWarning",
    "PairTheory",
    "PopulationTheory",
    "PredictionError",
    "SelfConsistentTheory",
    "Theory",
    "TrialStatistics",
    "UnstableNetworkError",
    "baseline_for",
    "predict",
    "time_course",
    "trial_statistics",
]
