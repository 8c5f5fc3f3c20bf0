"""A user's priors as the names of PyMC distributions with their keywords, and back."""

from collections.abc import Mapping
from typing import Any

from driftline.errors import SpecificationError

# The keywords of each, in the order of its random variable's inputs. "1/x" is the inverse of x; "0" is always zero.
_KEYWORDS = {
    "Beta": "alpha beta",
    "Cauchy": "alpha beta",
    "ExGaussian": "mu sigma nu",
    "Exponential": "1/lam",
    "Flat": "",
    "Gamma": "alpha 1/beta",
    "Gumbel": "mu beta",
    "HalfCauchy": "beta",
    "HalfFlat": "",
    "HalfNormal": "0 sigma",
    "HalfStudentT": "nu sigma",
    "InverseGamma": "alpha beta",
    "Kumaraswamy": "a b",
    "Laplace": "mu b",
    "Logistic": "mu s",
    "LogNormal": "mu sigma",
    "Normal": "mu sigma",
    "Pareto": "alpha m",
    "SkewNormal": "mu sigma alpha",
    "StudentT": "nu mu sigma",
    "Triangular": "lower c upper",
    "TruncatedNormal": "mu sigma lower upper",
    "Uniform": "lower upper",
    "Wald": "mu lam alpha",
    "Weibull": "alpha beta",
}


def described(priors: Any) -> Any:
    """``{"distribution": "Normal", "mu": 0.0, "sigma": 1.0}`` for each distribution."""
    if not isinstance(priors, Mapping):
        return priors
    return {key: prior if isinstance(prior, int | float) else _described(key, prior) for key, prior in priors.items()}


def made(priors: Any) -> Any:
    if not isinstance(priors, Mapping):
        return priors
    return {key: _made(**prior) if isinstance(prior, Mapping) else prior for key, prior in priors.items()}


def _described(key: str, prior: Any) -> dict[str, Any]:
    import pymc as pm
    from pytensor.graph.basic import Constant
    from pytensor.graph.traversal import ancestors

    refusal = SpecificationError(
        f"The prior of {key} cannot be saved. A file holds these distributions, truncated or not, with plain numbers "
        f"as their parameters: {', '.join(_KEYWORDS)}. To keep the draws alone, use posterior.idata.to_netcdf(path)."
    )

    def number(variable: Any) -> float:
        if not all(each.owner or isinstance(each, Constant) for each in ancestors([variable])):
            raise refusal
        return float(variable.data if isinstance(variable, Constant) else variable.eval(mode="FAST_COMPILE"))

    def plain(op: Any, inputs: list[Any]) -> dict[str, Any]:
        for name, keywords in _KEYWORDS.items():
            if type(op) is getattr(pm, name).rv_type:
                numbers = dict(zip(keywords.split(), map(number, inputs), strict=True))
                if numbers.pop("0", 0.0) == 0:
                    inverted = {word[2:]: 1 / numbers.pop(word) for word in list(numbers) if word.startswith("1/")}
                    return {"distribution": name, **numbers, **inverted}
        raise refusal

    op, inputs = prior.owner.op, prior.owner.inputs
    if not hasattr(op, "ndim_supp"):  # a function of a distribution
        raise refusal
    if isinstance(op, pm.Truncated.rv_type):
        *parameters, lower, upper = inputs[2:]
        bounds = {"lower": number(lower), "upper": number(upper)}
        return {"distribution": "Truncated", "dist": plain(op.base_rv_op, parameters), **bounds}
    try:
        return plain(op, op.dist_params(prior.owner))
    except (AttributeError, ValueError):
        raise refusal from None


def _made(distribution: str, dist: Any = None, **keywords: float) -> Any:
    import pymc as pm

    if distribution != "Truncated" and distribution not in _KEYWORDS:
        raise SpecificationError(f"{distribution!r} is not among the distributions that a file may hold.")
    numbers: dict[str, Any] = {word: float(value) for word, value in keywords.items()}
    if distribution.startswith("Truncated"):  # PyMC chooses the sampler's transform by which bounds are given
        numbers = {word: None if abs(value) == float("inf") else value for word, value in numbers.items()}
    if distribution == "Truncated":
        return pm.Truncated.dist(_made(**dist), **numbers)
    return getattr(pm, distribution).dist(**numbers)
