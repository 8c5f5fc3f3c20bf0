"""How well a model predicts data that were left out: whole subjects, the future, or single occasions."""

from driftline.comparison.cross_validation.results import Comparison, CrossValidation
from driftline.comparison.cross_validation.validation import cross_validate

__all__ = ["Comparison", "CrossValidation", "cross_validate"]
