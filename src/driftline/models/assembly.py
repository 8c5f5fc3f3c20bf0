"""From a constructor's keywords to the data set, the options of the dynamics, and the constraints."""

from dataclasses import fields
from typing import Any

from driftline.data.dataset import Dataset
from driftline.data.responses import require_all_categories
from driftline.dynamics.declarations import Options
from driftline.dynamics.initial import Initial
from driftline.errors import SpecificationError
from driftline.models import keywords
from driftline.spec.constraints import Constraints

OF_DATA = (
    "time",
    "subject",
    "step",
    "time_unit",
    "round_time",
    "day",
    "night",
    "random",
    "inputs",
    "hold",
    "covariates",
    "family",
    "link",
    "limits",
    "moderators",
    "log_sd",
    "known_error",
)
OF_DYNAMICS = ("measurement_error", "error_lags", "indicators", "traits", "paths", "day_effects")


def parts(formula: str, data: Any, continuous: bool, given: dict[str, Any]) -> tuple[Dataset, Options, Constraints]:
    """A covariate always gets a mean for each subject: by the keyword that gives the outcomes theirs, if one does."""
    keywords.check_pairs(given, continuous)
    centred = bool(given.get("covariates")) and "subject" in given
    means_vary = any(str(key).startswith("beta") for key in given.get("varying", []))
    by_traits = given.get("traits") and not continuous
    for_centring = centred and not (means_vary or by_traits or "random" in given)
    if for_centring:
        given = given | {"random": "1"}

    def among(names: Any) -> dict[str, Any]:
        return {name: given[name] for name in names if name in given}

    initial = Initial.read(given.get("initial", "stationary"))
    if initial.with_random and "random" not in given:
        raise SpecificationError('initial: "random" is the covariance with the random effects, so it needs random=.')
    dataset = Dataset(
        formula, data, continuous=continuous, initial=initial.formula, factors=given.get("indicators"), **among(OF_DATA)
    )
    for name, family, y in zip(dataset.outcomes, dataset.families, dataset.rows.y.T, strict=True):
        require_all_categories(name, family, y)
    if dataset.is_latent and given.get("error_lags"):
        raise SpecificationError("error_lags needs the dense engine, which is for Gaussian outcomes without limits.")
    if dataset.covariates and not dataset.mean.terms:
        raise SpecificationError("A covariate is centred on its mean, so the formula needs one, as in y ~ 1.")
    if centred and not by_traits and "Intercept" not in dataset.random.terms:
        if not means_vary:
            raise SpecificationError("Covariates are centred on each subject's mean, so random needs an intercept.")
        means = [f"beta[{name}]" for name in dataset.covariates if "beta" not in given["varying"]]
        given = given | {"varying": list(dict.fromkeys([*given["varying"], *means]))}
    options = Options(initial, means_vary=means_vary, random_for_centring=for_centring, **among(OF_DYNAMICS))
    return dataset, options, Constraints(**among(each.name for each in fields(Constraints)))
