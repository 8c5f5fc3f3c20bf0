"""The ``priors`` keyword, read against a model's names; and the priors in words."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from driftline.errors import SpecificationError, suggest
from driftline.spec import links, own_priors
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.parameterisation import Parameterisation
from driftline.spec.specification import Specification
from driftline.spec.table import is_spelt, specific_last

SPREAD = 0.5  # the default scale of a population SD or a covariate's effect, as a share of its mean's prior SD


@dataclass
class Priors:
    """The user's distributions: of parameters, effects' SDs, covariates' effects and subject outcomes, by name."""

    flat: bool = False
    parameters: dict[str, Any] = field(default_factory=dict)
    sds: dict[str, Any] = field(default_factory=dict)
    slopes: dict[str, Any] = field(default_factory=dict)
    outcomes: dict[str, Any] = field(default_factory=dict)
    lkj: float = 2.0

    @classmethod
    def read(cls, model: Specification, priors: Any) -> "Priors":
        if priors is None or (isinstance(priors, str) and priors == "flat"):
            return cls() if priors is None else cls(flat=True, lkj=1.0)
        if not isinstance(priors, Mapping):
            raise SpecificationError('priors must be "flat", or a dict such as {"drift": pm.Normal.dist(-1, 0.5)}.')
        result, table = cls(), model.table
        hierarchy = Hierarchy(model) if model.constraints.varying else None

        def cells(key: str) -> list[str]:
            return [table.parameters[table.master[name]].cell for name in table.select(key, "priors")]

        for key, prior in specific_last(priors):
            if not isinstance(key, str):
                raise SpecificationError(f"priors takes the names of parameters as its keys, not {key!r}.")
            of_population = key not in table.parameters  # one that is written by hand may be called sd or corr
            head, _, term = key.rpartition("]:") if "]:" in key else key.partition(":")
            if hierarchy and of_population and key == "corr":
                if not isinstance(prior, int | float) or not 0 < prior < float("inf"):
                    raise SpecificationError("priors: corr takes the shape of an LKJ prior, a positive number.")
                result.lkj = float(prior)
                continue
            if hierarchy and hierarchy.outcomes and of_population and key.startswith("outcome"):
                target, names = result.outcomes, [each for each in hierarchy.outcome_names if is_spelt(each, key)]
                if not names:
                    raise SpecificationError(f"priors: there is no {key!r}. {suggest(key, hierarchy.outcome_names)}")
            elif hierarchy and of_population and (key == "sd" or key.startswith("sd(")):
                target, names = (
                    result.sds,
                    [each for each in hierarchy.effects if key == "sd" or each in cells(key[3:-1])],
                )
            elif hierarchy and of_population and term and head.count("[") == ("]:" in key):
                if term not in hierarchy.terms:
                    raise SpecificationError(
                        f"priors: there is no predictor {term!r}. {suggest(term, hierarchy.terms)}"
                    )
                wanted = {f"{cell}:{term}" for cell in cells(key.removesuffix(f":{term}"))}
                target, names = result.slopes, [each for each in hierarchy.slope_names if each in wanted]
            else:
                masters = dict.fromkeys(table.master[name] for name in table.select(key, "priors"))
                target, names = result.parameters, [name for name in masters if name not in table.fixed]
            if not names:
                raise SpecificationError(f"priors: {key} is fixed or not varying, so it takes no prior.")
            target |= dict.fromkeys(names, own_priors.checked(key, prior))
        return result


def describe(model: Specification) -> dict[str, str]:
    """Each free parameter's prior, and then the hierarchy's."""
    priors = Priors.read(model, model.constraints.priors)
    hierarchy = Hierarchy(model) if model.constraints.varying else None
    parameterisation = Parameterisation(model, "prior", priors.parameters, hierarchy.names if hierarchy else ())
    text = {
        name: parameterisation.link_of[name].prior()
        if name in parameterisation.link_of
        else own_priors.text(priors.parameters[name])
        for name in model.table.free
    }
    text |= dict.fromkeys(model.table.pinned, "0 in the population, since the thresholds take its place")
    if hierarchy:
        for effect, link in zip(hierarchy.effects, hierarchy.links, strict=True):
            default = f"HalfNormal({SPREAD * link.width * link.unit:.3g})"
            text[f"sd({effect})"] = (own_priors.text(priors.sds[effect]) if effect in priors.sds else default) + _scale(
                link
            )
        for name, (number, term) in zip(hierarchy.slope_names, hierarchy.slopes, strict=True):
            link = hierarchy.links[number]
            default = f"Normal(0, {SPREAD * link.width * link.unit / hierarchy.scale[term]:.3g})"
            text[name] = (own_priors.text(priors.slopes[name]) if name in priors.slopes else default) + _scale(link)
        for outcome in hierarchy.outcomes:
            text |= outcome.priors()
        text |= {name: own_priors.text(prior) for name, prior in priors.outcomes.items()}
    if priors.flat:
        text = dict.fromkeys(text, "flat")
    if hierarchy and len(hierarchy.blocks) < len(hierarchy.effects):
        text["corr"] = f"LKJ({priors.lkj:g})"
    return text


def _scale(link: links.Link) -> str:
    if isinstance(link, links.Linear):
        return ""
    return (
        " on the log scale"
        if isinstance(link, links.Exponential | links.Increment | links.Variance | links.Routh)
        else " on the atanh scale"
    )
