"""All that a formula may call, by name. A formula may come from a saved file, so nothing else can be reached."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from driftline.data.formula import arithmetic, transforms
from driftline.data.formula.arithmetic import binary, comparison, conversion, division, unary
from driftline.data.formula.transforms import spread, summary
from driftline.data.formula.values import Numbers

type Table = dict[str, Callable[..., Any]]

_UNARY = (
    "abs arccos arcsin arctan ceil cos cosh exp exp2 expm1 floor log10 log1p log2 sign sin sinh sqrt square tan tanh "
    "trunc"
)
_NUMPY: Table = {name: unary(getattr(np, name)) for name in _UNARY.split()} | {
    "clip": arithmetic.clip,
    "log": arithmetic.log,
    "max": summary(np.max),
    "maximum": binary(np.maximum),
    "mean": summary(np.mean),
    "median": summary(np.median),
    "min": summary(np.min),
    "minimum": binary(np.minimum),
    "mod": division(np.mod),
    "power": arithmetic.power,
    "round": arithmetic.rounded,
    "std": spread(np.std, 0),
    "where": arithmetic.where,
}
_R: Table = {
    "acos": _NUMPY["arccos"],
    "as.character": conversion("str"),
    "as.factor": transforms.factor,
    "as.integer": conversion("int"),
    "as.numeric": conversion("float"),
    "asin": _NUMPY["arcsin"],
    "atan": _NUMPY["arctan"],
    "c": arithmetic.combine,
    "ceiling": _NUMPY["ceil"],
    "factor": transforms.factor,
    "ifelse": arithmetic.where,
    "pmax": _NUMPY["maximum"],
    "pmin": _NUMPY["minimum"],
    "relevel": transforms.relevel,
    "sd": spread(np.std, 1),
    "var": spread(np.var, 1),
}
_TRANSFORMS: Table = {
    "C": transforms.coded,
    "I": lambda x, /: x,
    "bs": transforms.b_spline,
    "cc": transforms.cubic_spline(cyclic=True),
    "center": transforms.center,
    "cr": transforms.cubic_spline(cyclic=False),
    "cs": transforms.cubic_spline(cyclic=False),
    "float": conversion("float"),
    "int": conversion("int"),
    "offset": conversion("float"),
    "poly": transforms.poly,
    "scale": transforms.scale,
    "standardize": transforms.standardize,
}
CONTRASTS: Table = {
    "Diff": transforms.differences,
    "Helmert": transforms.helmert,
    "Poly": transforms.polynomial,
    "Sum": transforms.sum_to_zero,
    "Treatment": transforms.treatment,
    "contr.SAS": transforms.r_sas,
    "contr.diff": transforms.differences,
    "contr.helmert": transforms.helmert,
    "contr.poly": transforms.polynomial,
    "contr.sum": transforms.sum_to_zero,
    "contr.treatment": transforms.r_treatment,
}
FUNCTIONS = _NUMPY | {f"np.{name}": each for name, each in _NUMPY.items()} | _R | _TRANSFORMS | CONTRASTS

METHODS: Table = {name: _NUMPY[name] for name in ("abs", "clip", "max", "mean", "median", "min", "round")} | {
    "astype": arithmetic.astype,
    "between": arithmetic.between,
    "isin": arithmetic.isin,
    "std": _R["sd"],
    "where": arithmetic.keep_where,
}
OPERATORS: Table = {
    ast.Add.__name__: binary(np.add),
    ast.Sub.__name__: binary(np.subtract),
    ast.Mult.__name__: binary(np.multiply),
    ast.Div.__name__: binary(np.divide),
    ast.FloorDiv.__name__: division(np.floor_divide),
    ast.Mod.__name__: division(np.mod),
    ast.Pow.__name__: arithmetic.power,
    ast.USub.__name__: unary(np.negative),
    ast.UAdd.__name__: unary(np.positive),
    ast.Invert.__name__: arithmetic.logical_not,
    ast.BitAnd.__name__: arithmetic.logical_and,
    ast.BitOr.__name__: arithmetic.logical_or,
    ast.Eq.__name__: comparison(operator.eq),
    ast.NotEq.__name__: comparison(operator.ne),
    ast.Lt.__name__: comparison(operator.lt),
    ast.LtE.__name__: comparison(operator.le),
    ast.Gt.__name__: comparison(operator.gt),
    ast.GtE.__name__: comparison(operator.ge),
    ast.In.__name__: arithmetic.isin,
    ast.MatMult.__name__: arithmetic.sequence,
    ast.List.__name__: lambda *items: list(items),
}

CONSTANTS: dict[str, Numbers | None] = {
    **dict.fromkeys(["pi", "np.pi"], Numbers.of(np.pi)),
    **dict.fromkeys(["e", "np.e"], Numbers.of(np.e)),
    **dict.fromkeys(["True", "TRUE"], Numbers.of(True)),
    **dict.fromkeys(["False", "FALSE"], Numbers.of(False)),
    **dict.fromkeys(["None", "NULL"]),
    "NA": Numbers.of(np.nan),
    "Inf": Numbers.of(np.inf),
}
KEYWORDS = {  # other spellings
    "na.rm": "na_rm",
    "digits": "decimals",
    "a_min": "lower",
    "a_max": "upper",
    "min": "lower",
    "max": "upper",
    "intercept": "include_intercept",
    "contr": "contrasts",
}

_SPLINE = "For a natural cubic spline, write cr(x, df=3, constraints='center')."
_BLANKS = "A formula cannot fill in blanks. Do that in the data, with fillna()."
_LAGS = "Lags of an outcome are set by order=. For a covariate, use data.groupby('id')['x'].shift()."
ADVICE = {  # for what users of R and of other software may try
    "cbind": "Join several outcomes with +, as in a + b ~ 1.",
    "ns": _SPLINE,
    "s": _SPLINE,
    "rcs": _SPLINE,
    "ordered": "For the polynomial contrasts of an ordered factor, write C(x, Poly).",
    "as.ordered": "For the polynomial contrasts of an ordered factor, write C(x, Poly).",
    "interaction": "Write a:b.",
    "is.na": _BLANKS,
    "coalesce": _BLANKS,
    "lag": _LAGS,
    "diff": _LAGS,
    "cut": "Make the intervals a column with pandas.cut().",
    "ave": "Make the means a column with data.groupby('id')['x'].transform('mean').",
    "if_else": "Write ifelse(test, yes, no).",
    "xor": "Write a != b.",
    "sum": "To add columns row by row, write I(a + b).",
    "rowSums": "Write I(a + b).",
    "rowMeans": "Write I((a + b) / 2).",
    "Error": 'Subject effects go in random="1", subject="id".',
}
ADVICE_ON_ARGUMENTS = {
    "max": "For the larger value in each row, write pmax(a, b).",
    "min": "For the smaller value in each row, write pmin(a, b).",
    "I": "To compare, write ==.",
    "contr.sum": "Write C(x, contr.sum), without the number of levels.",
    "factor": "For another reference, write relevel(x, ref='b'); for polynomial contrasts, C(x, Poly).",
    "C": "Write C(x, Sum) or C(x, Treatment('b')), for example.",
}
