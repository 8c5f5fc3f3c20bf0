"""Ranks that degrees of freedom are counted from, with a wide margin between rounding and a real direction."""

import numpy as np

from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.specification import Specification
from driftline.system import Array

NEGLIGIBLE = 1e-8  # a length, relative to the longest: halfway between 1 and the last digit


def column_basis(columns: Array) -> Array:
    """An orthonormal basis of columns that are in comparable units.

    A column that is only rounding is dropped first. Scaled to length 1, it would pass for a direction.
    """
    lengths = np.linalg.norm(columns, axis=0)
    kept = lengths > NEGLIGIBLE * lengths.max(initial=0.0)
    directions, sizes, _ = np.linalg.svd(columns[:, kept] / lengths[kept], full_matrices=False)
    return directions[:, sizes > NEGLIGIBLE * sizes.max(initial=0.0)]


def n_determined(model: Specification) -> int:
    """The number of free parameters, less the inputs and initial means that move the mean only as others can.

    The prediction errors are linear in those parameters, and the rank is that of their slopes. These are taken
    with all outcomes at 0, so that no digits are lost to the outcomes' level.
    """
    table = model.table
    if all(table.parameters[name].block == "beta" for name in model.mean_parameters):
        return len(table.free)  # aliased terms of the formula are not free
    likelihood = Likelihood(Parameterisation(model, "ml"))
    x = next(Search(likelihood).starts())
    in_mean = np.array([table.master[name] in model.mean_parameters for name in table.names])
    origin = np.where(in_mean, 0.0, likelihood.parameters(x))
    zeros = model.derive(data=model.data.with_outcomes(np.where(model.data.blank, np.nan, 0.0)))
    at_origin = zeros.moments(origin)
    seen = model.data.panel.seen & (at_origin.innovation_var > 0)
    slopes = [
        (zeros.moments(origin + step).innovation - at_origin.innovation)[seen] / np.sqrt(at_origin.innovation_var[seen])
        for step in likelihood.jacobian(x).T[likelihood.linear]
    ]
    return len(table.free) - len(slopes) + column_basis(np.column_stack(slopes)).shape[1]
