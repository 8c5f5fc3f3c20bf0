"""Functions to maximise, of a parameterisation's standard coordinates."""

from functools import cached_property

import numpy as np

from driftline._autodiff import trace
from driftline._autodiff.program import Program
from driftline._autodiff.replay import run, run_adjoint
from driftline.spec.parameterisation import Parameterisation
from driftline.system import Array


class Objective:
    """A function of the unconstrained coordinates, to be maximised.

    ``linear`` marks the coordinates in which it is exactly quadratic. Where it is not defined it is -inf.
    """

    linear: Array
    noise = 1e-9  # the relative error of a cell of `curvature`
    restarts = 8  # of a run of BFGS that goes on rising

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        raise NotImplementedError

    def value(self, x: Array) -> float:
        return self(x)[0]

    def curvature(self, x: Array, gradient: Array | None = None) -> Array:
        """Minus the Hessian, by central differences of the gradient; by forward ones if that at x is given."""
        H = np.zeros((len(x), len(x)))
        for i, direction in enumerate(np.eye(len(x))):
            for h in (1e-5, 1e-7, 1e-9):  # shorter beside the edge of the admissible region
                above, up = self(x + h * direction)
                below, down = self(x - h * direction) if gradient is None else (0.0, gradient)
                if np.isfinite(above + below) and np.isfinite(up - down).all():
                    H[i] = (down - up) / (2 * h if gradient is None else h)
                    if H[i, i] * h**2 < 1e-3:
                        break
        return (H + H.T) / 2


class Likelihood(Objective):
    """The log-likelihood by the Kalman filter, without the overhead of a PyMC graph."""

    def __init__(self, parameterisation: Parameterisation) -> None:
        self.parameterisation, self.model = parameterisation, parameterisation.model
        self._values = parameterisation.forward(
            parameterisation.spread(trace.inputs(range(len(parameterisation.names))))
        )[0]
        self.linear = np.isin(parameterisation.names, self.model.mean_parameters)

    @cached_property
    def _systems(self) -> Program:
        return self.model.record(self._values, len(self.linear)).among(self.model.total.subjects)

    @cached_property
    def _parameters(self) -> Program:
        return Program.record(self.model.table.vector(self._values), len(self.linear))

    def __call__(self, x: Array) -> tuple[float, Array]:
        systems, memory = run(x, *self._systems)
        loglik, dsystems = self.model.total.loglik_and_gradient(systems)
        return loglik, run_adjoint(dsystems, memory, *self._systems)

    def value(self, x: Array) -> float:
        return self.model.total.loglik(self._systems(x))

    def parameters(self, x: Array) -> Array:
        """A value for each name of the table."""
        return self._parameters(x)[:, 0]

    def jacobian(self, x: Array) -> Array:
        values, memory = run(x, *self._parameters)
        rows = [run_adjoint(row[:, None].copy(), memory, *self._parameters) for row in np.eye(len(values))]
        return np.array(rows).reshape(len(values), len(x))

    def mean_information(self, x: Array) -> tuple[Array, Array]:
        """The gradient and the curvature in the linear coordinates. Steps of any length give the curvature exactly."""
        gradient, steps = self(x)[1][self.linear], np.eye(len(x))[self.linear]
        information = np.array([gradient - self(x + step)[1][self.linear] for step in steps])
        return gradient, (information + information.T).reshape(len(steps), len(steps)) / 2

    def redundant(self, x: Array) -> int:
        """How many linear coordinates move the mean only as others can."""
        information = self.mean_information(x)[1]
        informed = np.diag(information) > 1e-12 * np.diag(information).max(initial=0.0)  # the rest is rounding
        size = np.sqrt(np.diag(information)[informed])
        scaled = information[np.ix_(informed, informed)] / np.outer(size, size)
        return int((~informed).sum() + (np.linalg.eigvalsh(scaled) < 1e-10).sum())


class Penalised(Likelihood):
    """The likelihood times the default prior, for a parameterisation whose purpose is "prior"."""

    def __call__(self, x: Array) -> tuple[float, Array]:
        value, gradient = super().__call__(x)
        return value - 0.5 * x @ x, gradient - x

    def value(self, x: Array) -> float:
        return super().value(x) - 0.5 * x @ x


class DenseLikelihood(Likelihood):
    """The log-likelihood by a direct method, with derivatives by differences."""

    noise, restarts = 1e-6, 2

    def __init__(self, parameterisation: Parameterisation, engine: str = "dense") -> None:
        super().__init__(parameterisation)
        self.engine = engine

    def value(self, x: Array) -> float:
        return self.model.subject_loglik(self.parameters(x), self.engine).sum()

    def __call__(self, x: Array) -> tuple[float, Array]:
        if not np.isfinite(value := self.value(x)):
            return -np.inf, np.zeros(len(x))
        steps = np.diag(np.where(self.linear, 0.1, 1e-5))
        return value, np.array([(self.value(x + step) - self.value(x - step)) / (2 * step.sum()) for step in steps])

    def curvature(self, x: Array, gradient: Array | None = None) -> Array:
        h, centre, I = 2e-4, self.value(x), np.eye(len(x))

        def bend(direction: Array) -> float:
            return (2 * centre - self.value(x + h * direction) - self.value(x - h * direction)) / h**2

        H = np.diag([bend(direction) for direction in I])
        for i, j in zip(*np.tril_indices(len(x), -1), strict=True):
            H[i, j] = H[j, i] = (bend(I[i] + I[j]) - H[i, i] - H[j, j]) / 2
        return np.nan_to_num(H, posinf=0, neginf=0)


class Restricted(Objective):
    """The likelihood with the mean's coefficients integrated out (REML), as a function of the other coordinates.

    The likelihood is quadratic in those b coefficients, so its gradient at b + 1 points gives the integral. The
    integral's gradient is the likelihood's, averaged over the coefficients' Gaussian; that is a quadratic too,
    and 2 b points average it exactly.
    """

    def __init__(self, likelihood: Likelihood, x: Array) -> None:
        self.likelihood, self.mean, self.anchor = likelihood, likelihood.linear, x
        self.linear, self.noise = np.zeros((~self.mean).sum(), bool), likelihood.noise * 10
        names = [likelihood.model.table.names.index(name) for name in likelihood.parameterisation.names]
        self.log_units = np.linalg.slogdet(likelihood.jacobian(x)[names][np.ix_(self.mean, self.mean)])[1]

    def complete(self, rest: Array) -> tuple[Array, Array]:
        """All coordinates, with the mean at its generalised least-squares estimate; and its information."""
        x = self.anchor.copy()
        x[~self.mean] = rest
        gradient, information = self.likelihood.mean_information(x)
        x[self.mean] += np.linalg.solve(information, gradient)
        return x, information

    def __call__(self, rest: Array) -> tuple[float, Array]:
        try:
            x, information = self.complete(rest)
            L = np.linalg.cholesky(information)
        except np.linalg.LinAlgError:
            return -np.inf, np.zeros(len(rest))
        value, centre = self.likelihood(x)
        gradient = centre.copy()
        for step in np.linalg.inv(L) @ np.eye(len(x))[self.mean]:
            gradient += (self.likelihood(x + step)[1] + self.likelihood(x - step)[1]) / 2 - centre
        value += len(L) / 2 * np.log(2 * np.pi) - np.log(np.diag(L)).sum() + self.log_units
        return value, gradient[~self.mean]
