"""Exact likelihoods for time series from one subject or thousands, equally spaced or not."""

import importlib
import sys
import types
from typing import TYPE_CHECKING, Any

from driftline import data, files, toeplitz
from driftline._version import __version__ as __version__
from driftline.comparison.cross_check import cross_check
from driftline.comparison.cross_validation import cross_validate
from driftline.comparison.likelihood_ratio import granger_test, lr_test
from driftline.comparison.saturated import saturated_test
from driftline.comparison.selection import compare, select_order
from driftline.comparison.tables import table
from driftline.data.reshape import wide_to_long
from driftline.diagnostics.subjects import fit_subjects, reproducibility_test
from driftline.errors import DataError, DriftlineWarning, FitError, SpecificationError
from driftline.files import read
from driftline.implied.asymptotic import asymptotic_covariance
from driftline.models import ARMA, CARMA, Model, StateSpace, load
from driftline.results import Fit, Posterior
from driftline.simulation.studies import bootstrap, simulation_study
from driftline.toeplitz import lagged_fit, sliding_lag

if TYPE_CHECKING:
    from driftline import ops

__all__ = [
    "ARMA",
    "CARMA",
    "DataError",
    "DriftlineWarning",
    "Fit",
    "FitError",
    "Model",
    "Posterior",
    "SpecificationError",
    "StateSpace",
    "asymptotic_covariance",
    "bootstrap",
    "compare",
    "cross_check",
    "cross_validate",
    "fit_subjects",
    "granger_test",
    "lagged_fit",
    "load",
    "lr_test",
    "ops",
    "read",
    "reproducibility_test",
    "saturated_test",
    "select_order",
    "simulation_study",
    "sliding_lag",
    "table",
    "wide_to_long",
]

# Earlier paths of what has moved. Programs that import from them keep working.
sys.modules["driftline.data.files"] = vars(data)["files"] = files
sys.modules["driftline.analysis"] = types.ModuleType("driftline.analysis")
sys.modules["driftline.analysis.lagged"] = toeplitz


def __getattr__(name: str) -> Any:
    """`ops` imports PyMC, which takes seconds, so it waits until it is asked for."""
    if name == "ops":
        return importlib.import_module("driftline.ops")
    raise AttributeError(f"module 'driftline' has no attribute {name!r}")
