"""The exact likelihood of a panel given matrices of your own: as a tensor, and as a PyMC distribution."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor.variable import TensorConstant

from driftline._autodiff.program import Program
from driftline.errors import DataError, SpecificationError
from driftline.kalman.augment import Layout, pack
from driftline.kalman.engine import Engine
from driftline.ops import arguments, filtering, program
from driftline.ops.discrete_model import static_size
from driftline.system import Array, Hold, System


def kalman_loglik(
    y: Any,
    *,
    drift: Any,
    noise: Any,
    time: Any = None,
    time_unit: str | None = None,
    subject: Any = None,
    continuous: bool = True,
    loading: Any = None,
    error: Any = None,
    error_variances: Any = None,
    mean: Any = None,
    inputs: Any = None,
    input: Any = None,
    hold: Hold = "step",
    initial_mean: Any = None,
    initial_cov: Any = None,
    random_design: Any = None,
    random: Any = None,
) -> Any:
    """The exact log-likelihood of each subject, as a differentiable vector.

        dx = (A x + B u) dt + dW,  cov(dW) = Q dt        or        x[t] = A x[t-1] + B u[t] + w[t]
        y  = mean + C x + v,       cov(v) = R

    A matrix is an array or a tensor. With one more axis in front it has a value per subject, in the sorted
    order of ``subject``, which is also the order of the result.

    Parameters
    ----------
    y : array (rows, m) or (rows,)
        Rows in any order; NaN or a masked cell is a missing value.
    time, subject : arrays (rows,), optional
        By default the rows are one series, a unit of time apart. Discrete times are whole numbers of steps.
    time_unit : str, optional
        Needed if ``time`` holds dates or durations: "ms", "s", "min", "h", "d" or "w". In discrete time, the step.
    drift, noise
        A and Q, (n, n). n must be known when the graph is built.
    continuous : bool, default True
        Whether time is continuous or discrete.
    loading : optional
        C, (m, n). By default the outcomes are the first m states.
    error : optional
        R, (m, m). By default there is no measurement error.
    error_variances : optional
        The diagonal of R, (m,), if errors are independent. It is faster than a symbolic ``error``.
    mean : optional
        Anything that broadcasts to the shape of ``y``.
    inputs, input, hold : optional
        The data u (rows, k), B (n, k), and u between rows: "step" (the default), "linear" or "impulse".
    initial_mean, initial_cov : optional
        (n,) and (n, n), at each subject's first row. By default they are stationary.
    random_design, random : optional
        The design Z (rows, q) of Gaussian subject effects on the mean, and their covariance (m q, m q), outcome by
        outcome. They are integrated out exactly.

    Returns
    -------
    tensor
        A log-likelihood for each subject; -inf outside the admissible region.
    """
    engine, systems, mean = _assemble(**locals())
    return filtering.loglik(engine, systems, engine.panel.values - (0.0 if mean is None else mean))


def Kalman(
    name: str,
    *,
    observed: Any,
    dims: Any = None,
    drift: Any,
    noise: Any,
    time: Any = None,
    time_unit: str | None = None,
    subject: Any = None,
    continuous: bool = True,
    loading: Any = None,
    error: Any = None,
    error_variances: Any = None,
    mean: Any = None,
    inputs: Any = None,
    input: Any = None,
    hold: Hold = "step",
    initial_mean: Any = None,
    initial_cov: Any = None,
    random_design: Any = None,
    random: Any = None,
) -> Any:
    """Adds ``observed`` to the current PyMC model, distributed as the state space model of `kalman_loglik`.

    The variable is the vector of the cells that are not missing, ordered by subject, time and outcome. It has a
    log density and random draws, so predictive sampling works.

    Parameters
    ----------
    name : str
        What to call the variable.
    observed : array (rows, m) or (rows,)
        Rows in any order; NaN or a masked cell is a missing value.
    dims : str, optional
        The name of the variable's one dimension.
    time, time_unit, subject, inputs, hold, random_design
        The rest of the data, as for `kalman_loglik`.
    drift, noise, continuous, loading, error, error_variances, mean, input, initial_mean, initial_cov, random
        The model, as for `kalman_loglik`.

    Returns
    -------
    tensor
        The observed variable.
    """
    model = {key: value for key, value in locals().items() if key not in ("name", "observed", "dims")}
    engine, systems, mean = _assemble(observed, **model)
    return filtering.variable(name, engine, systems, mean, observed=engine.panel.values, dims=dims)


class _Assembly(NamedTuple):
    engine: Engine
    systems: Any
    mean: Any  # at the observed cells


def _assemble(
    y: Any,
    *,
    drift: Any,
    noise: Any,
    time: Any = None,
    time_unit: str | None = None,
    subject: Any = None,
    continuous: bool = True,
    loading: Any = None,
    error: Any = None,
    error_variances: Any = None,
    mean: Any = None,
    inputs: Any = None,
    input: Any = None,
    hold: Hold = "step",
    initial_mean: Any = None,
    initial_cov: Any = None,
    random_design: Any = None,
    random: Any = None,
) -> _Assembly:
    if (inputs is None) != (input is None):
        raise SpecificationError("Give both inputs (the data) and input (their effects), or neither.")
    if error is not None and error_variances is not None:
        raise SpecificationError("Give error or error_variances, not both.")
    if hold not in ("step", "linear", "impulse"):
        raise SpecificationError(f'hold must be "step", "linear" or "impulse", not {hold!r}.')
    rows = arguments.rows(y, time, time_unit, subject, inputs, continuous)
    if (random_design is None) != (random is None):
        raise SpecificationError("Give both random_design (the data) and random (the effects' covariance), or neither.")
    if random_design is not None:
        Z = arguments.numbers("random_design", random_design)
        if Z.shape[:1] != rows.y.shape[:1] or not np.isfinite(Z).all():
            raise DataError("random_design must have a row of finite numbers for each row of y.")
        rows = replace(rows, Z=Z.reshape(len(Z), -1))
    panel, position = rows.arrange(continuous, hold)
    n, m, k = static_size(arguments.tensor("drift", drift), -1, "drift"), rows.y.shape[1], rows.U.shape[1]
    cells = _Matrices(panel.n_subjects)
    variances = np.diag(cells.of("error_variances", error_variances, np.zeros(m)))
    system = System(
        continuous=continuous,
        hold=hold,
        drift=cells.of("drift", drift, np.zeros((n, n))),
        noise=cells.covariance("noise", noise, np.zeros((n, n))),
        input=cells.of("input", input, np.zeros((n, k))),
        loading=cells.of("loading", loading, np.eye(m, n)),
        error=cells.covariance("error", error, variances),
        beta=np.zeros((m, 0)),
        random=cells.covariance("random", random, np.zeros((m * rows.Z.shape[1],) * 2)),
        trait_loading=np.zeros((n, 0)),
        trait=np.zeros((0, 0)),
        initial_mean=None if initial_mean is None else cells.of("initial_mean", initial_mean, np.zeros(n))[:, None],
        initial_cov=None if initial_cov is None else cells.covariance("initial_cov", initial_cov, np.eye(n)),
        initial_trait=np.zeros((n, 0)),
        error_lag=np.zeros((0, m)),
        process=np.eye(n),
    )
    layout = Layout.of(system)
    packing = Program.record(pack(system, layout), cells.size, panel.n_subjects)
    if mean is not None:
        source = np.zeros(panel.y.shape, np.int64)
        source[position] = np.arange(rows.y.size).reshape(rows.y.shape)
        mean = _mean(mean, np.shape(y), source[panel.seen])
    return _Assembly(Engine(panel, layout), program.apply(packing, cells.argument), mean)


def _mean(mean: Any, shape: tuple[int, ...], observed: Array) -> Any:
    """The mean at these positions of the flattened outcomes. Elsewhere it may be missing or masked."""
    if isinstance(mean, Variable | list | tuple):
        return pt.broadcast_to(arguments.tensor("mean", mean), shape).ravel()[observed]
    values = arguments.numbers("mean", mean)
    try:
        values = np.broadcast_to(values, shape).ravel()[observed]
    except ValueError:
        raise SpecificationError(f"mean has shape {values.shape}, which does not broadcast to y's {shape}.") from None
    if not np.isfinite(values).all():
        raise DataError("mean must be finite, and neither missing nor masked, wherever y is observed.")
    return pt.as_tensor(values)


class _Matrices(program.Inputs):
    """The user's matrices, each with or without an axis for the subjects, as traced scalars."""

    def __init__(self, n_subjects: int) -> None:
        super().__init__()
        self.n_subjects = n_subjects

    def of(self, name: str, value: Any, default: Array) -> Array:
        if value is None:
            return default
        tensor = arguments.tensor(name, value)
        shape = (self.n_subjects, *default.shape) if tensor.ndim > default.ndim else default.shape
        known = tensor.type.shape
        if len(known) != len(shape) or any(a not in (None, b) for a, b in zip(known, shape, strict=True)):
            raise SpecificationError(
                f"{name} must have shape {default.shape} or {(self.n_subjects, *default.shape)}, not {known}."
            )
        if isinstance(tensor, TensorConstant) and shape == default.shape:
            return tensor.data
        return self.add(pt.specify_shape(tensor, shape), shape, per_subject=shape != default.shape)

    def covariance(self, name: str, value: Any, default: Array) -> Array:
        S = self.of(name, value, default)
        return S if value is None else (S + S.T) * 0.5
