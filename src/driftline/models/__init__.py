"""The constructors, and what every model offers."""

from driftline.models.constructors import ARMA, CARMA, StateSpace
from driftline.models.model import Model, load

__all__ = ["ARMA", "CARMA", "Model", "StateSpace", "load"]
