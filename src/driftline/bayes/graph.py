"""The PyMC model that `sample` and the posterior mode run on, in coordinates chosen for speed.

Its graph is small and has one shape: a few vectors of priors, one recorded program from them to the subjects'
matrices, and the filter. So what Numba has compiled for one model mostly serves the next.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline.bayes import hyperpriors
from driftline.bayes.effects import Effects
from driftline.bayes.variables import Variables, in_double_precision
from driftline.errors import SpecificationError
from driftline.latent.engine import LOOSE
from driftline.mle.bfgs import inverse_of
from driftline.mle.marginal import pilot
from driftline.mle.objectives import Likelihood
from driftline.mle.search import Search
from driftline.ops import program
from driftline.ops.routes import own_loglik
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.links import Values
from driftline.spec.parameterisation import Parameterisation, Purpose
from driftline.spec.priors import Priors
from driftline.spec.specification import Specification


class Graph:
    """``pymc`` is the PyMC model, and ``values`` the parameters, traced from its ``argument`` of length ``size``.

    With a hierarchy the values are each subject's, and ``population`` has what they were made from. A graph
    ``for_prior_draws`` has no likelihood. One that is ``condensed`` has a weighted likelihood of fewer subjects, if
    those will do. ``notes`` says what a reader should know before sampling.
    """

    @in_double_precision
    def __init__(
        self,
        model: Specification,
        priors: Any = None,
        for_prior_draws: bool = False,
        condensed: bool = False,
        with_likelihood: bool = True,
        tolerance: float = LOOSE,
    ) -> None:
        model.choose_engine("kalman")
        if not for_prior_draws:
            model.dynamics.scales.require_information()
        self.model, self.priors, self.tolerance = model, Priors.read(model, priors), tolerance
        if for_prior_draws and self.priors.flat:
            raise SpecificationError("Flat priors cannot be drawn from.")
        hierarchy = self.hierarchy = Hierarchy(model, self.priors.parameters) if model.constraints.varying else None
        self.notes: list[str] = []
        purpose: Purpose = "flat" if self.priors.flat and not hierarchy else "prior"
        self.parameterisation = Parameterisation(
            model, purpose, self.priors.parameters, hierarchy.names if hierarchy else ()
        )
        with pm.Model(model=None) as self.pymc, np.errstate(all="ignore"):
            self.variables = Variables(self.pymc)
            if hierarchy:
                self.values = self._hierarchical(hierarchy, for_prior_draws)
            else:
                self.values = self._flat() if self.priors.flat else self._pooled()
            self.size, self.argument = self.variables.size, self.variables.argument
            if condensed and not hierarchy and model.total.engine is not model.engine:
                self._add_total()
            elif with_likelihood and not for_prior_draws:
                self._add_likelihood()

    def _hierarchical(self, hierarchy: Hierarchy, for_prior_draws: bool) -> Values:
        if for_prior_draws:
            rough = pilot.without_data(hierarchy)
        else:
            rough, self.notes = pilot.checked(hierarchy, self.priors)
        link, root, slopes, outcomes = self.population = hyperpriors.declare(
            self.variables, hierarchy, self.priors, rough
        )
        z, shift = self.variables.add("standard_effects", pm.Normal, rough.mean.shape, 0.0), hierarchy.shifts(slopes)
        mean = hierarchy.of_own_group(link) + shift
        equations = hierarchy.outcome_equations(outcomes, mean, self.model.data)
        e, deviation, log_jacobian = Effects(rough, mean, root, equations).forward(z)
        self._further_density = 0.5 * (z @ z - e @ e) + log_jacobian
        self._further_density += hierarchy.outcomes_density(outcomes, mean + deviation, self.model.data)
        return hierarchy.values(link, shift + deviation)

    def _pooled(self) -> Values:
        x = self.variables.add("coordinates", pm.Normal, len(self.parameterisation.names))
        return self.parameterisation.forward(
            self.parameterisation.spread(x), self.variables.add_own("prior", self.priors.parameters, {})
        )[0]

    def _flat(self) -> Values:
        """In standard errors from the best maximum, so that generic optimisers and samplers start well."""
        parameterisation, likelihood, n = (
            self.parameterisation,
            Likelihood(self.parameterisation),
            len(self.parameterisation.names),
        )
        self.flat_optima = Search(likelihood).run()
        self.flat_origin = self.flat_optima[0].x
        self.flat_axes = np.linalg.cholesky(inverse_of(likelihood.curvature(self.flat_origin), 25.0))
        values, jacobian = parameterisation.forward(
            parameterisation.spread(self.flat_origin + self.flat_axes @ trace.inputs(range(n)))
        )
        transform = _FlatInParameters(Program.record([jacobian], n))
        self.variables.add("coordinates", pm.Flat, n, default_transform=transform)
        return values

    def _add_likelihood(self) -> None:
        also = [self._further_density] if self.hierarchy else []
        systems = program.apply(self.model.record(self.values, self.size, also), self.argument)
        if self.hierarchy:
            systems, correction = pt.split(systems, [systems.shape[0] - 1, 1], n_splits=2)
            pm.Potential("change_of_coordinates", correction.sum())
        pm.Potential("y", own_loglik(self.model.engine, systems, self.tolerance).sum())

    def _add_total(self) -> None:
        total = self.model.total
        systems = program.apply(self.model.record(self.values, self.size).among(total.subjects), self.argument)
        # Not (loglik * weight).sum(), which Numba rounds differently from its cache: a seed would give other draws.
        pm.Potential("y", own_loglik(total.engine, systems, self.tolerance) @ total.weight)


class _FlatInParameters(Transform):
    """Changes no value, but has the Jacobian from coordinates to parameters: samplers add it, `find_MAP` does not."""

    name, ndim_supp = "flat", 1

    def __init__(self, log_jacobian: Program) -> None:
        self.log_jacobian = log_jacobian

    def forward(self, value: Any, *_: Any) -> Any:
        return pt.as_tensor(value).copy()

    backward = forward

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return program.apply(self.log_jacobian, value)[0, 0]
