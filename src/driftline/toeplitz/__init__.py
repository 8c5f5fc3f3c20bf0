"""ARMA models fitted to the covariances of lagged variables (van Buuren, Psychometrika, 1997).

layout       which lagged variables form the window
series       data to series              moments    series or autocovariances to the window's covariance
parameters   blocks and constraints      structure  the covariance that parameter values imply
starts       where the search begins     scoring    the discrepancy and its minimum
estimation   all of these to a result    nesting    whether two fits can be compared
fit          the two public calls        results    what they return
"""

from driftline.toeplitz.fit import lagged_fit, sliding_lag
from driftline.toeplitz.results import LaggedFit, SlidingLag

__all__ = ["LaggedFit", "SlidingLag", "lagged_fit", "sliding_lag"]
