"""`Fit` and `Posterior`, with the analyses and plots that apply to them."""

from driftline.results.fit import Fit
from driftline.results.posterior import Posterior

__all__ = ["Fit", "Posterior"]
