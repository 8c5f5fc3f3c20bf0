"""The PyMC distributions that a user gives as priors: which will do, and how each is printed."""

import warnings
from typing import Any

import numpy as np

from driftline.errors import SpecificationError


def checked(key: str, prior: Any) -> Any:
    """The prior, if PyMC can evaluate it as the density of one continuous number."""
    unnamed = SpecificationError(f"priors: {key} needs an unnamed PyMC distribution, such as pm.Normal.dist(0, 1).")
    if getattr(prior, "owner", None) is None:
        raise unnamed
    sources = _random_sources(prior)
    if not sources or any(source.name is not None for source in sources):
        raise unnamed
    if prior.ndim or not prior.dtype.startswith("float"):
        raise SpecificationError(
            f"priors: {key} needs a continuous distribution of one number. Each parameter of a block gets a copy of it."
        )
    if not _has_density(prior):
        raise SpecificationError(
            f"priors: PyMC cannot work out a density for the prior of {key}. Give one distribution, or a function of "
            "one, with numbers as its parameters. For parameters that differ between subjects, use varying=."
        )
    return prior


def as_distribution(prior: Any) -> Any:
    """A function of a distribution, such as ``-pm.LogNormal.dist()``, as a distribution that can be resized."""
    import pymc as pm
    from pymc.distributions.shape_utils import change_dist_size
    from pytensor.graph.replace import vectorize_graph
    from pytensor.tensor.type_other import NoneConst

    if _is_distribution(prior):
        return prior

    def resized(size: Any) -> Any:
        shape = () if NoneConst.equals(size) else size
        return vectorize_graph(prior, {each: change_dist_size(each, shape) for each in _random_sources(prior)})

    return pm.CustomDist.dist(dist=resized, dtype=prior.dtype)


def text(prior: Any) -> str:
    """The prior in a few words, as PyMC prints it."""
    from pymc import Truncated
    from pymc.printing import str_for_dist

    if not _is_distribution(prior):
        return f"a function of {' and '.join(map(text, _random_sources(prior)))}"
    with np.printoptions(precision=3):
        words = str_for_dist(prior).split("~", 1)[-1].strip()
    if isinstance(prior.owner.op, Truncated.rv_type):  # its first input is its size
        words = words.replace("(<constant>, ", "(", 1)
    return words.replace("<constant>", "...")


def _is_distribution(variable: Any) -> bool:
    return variable.owner is not None and hasattr(variable.owner.op, "ndim_supp")


def _random_sources(variable: Any) -> list[Any]:
    """The distributions that a tensor is a function of; itself if it is one."""
    from pytensor.graph.traversal import walk

    def operands(each: Any) -> list[Any]:
        return [] if each.owner is None or _is_distribution(each) else each.owner.inputs

    return [each for each in walk([variable], operands) if _is_distribution(each)]


def _has_density(prior: Any) -> bool:
    import pymc as pm

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            density = pm.logp(prior, prior.type())
    except NotImplementedError:
        return False
    return not _random_sources(density)
