"""The flags of ``driftline fit`` that describe a model, and the model that they describe."""

import argparse
from typing import Any

import driftline as dl
from driftline import files

AS_THEY_ARE = (
    *("time", "time_unit", "subject", "random", "inputs", "initial", "measurement_error"),
    *("round_time", "day", "day_effects", "covariates", "varying", "link", "limits"),
)


def add(parser: argparse.ArgumentParser) -> None:
    switch: dict[str, Any] = {"action": "store_const", "const": True}
    flag = parser.add_argument_group("the model").add_argument
    flag("--formula", required=True, help='outcomes and their mean, such as "worry + tired ~ 1"')
    flag("--order", required=True, nargs="+", metavar="P,Q", help='such as 1,0 or "2 1"')
    flag("--family", choices=["arma", "carma"], type=str.lower, help="default: carma with --time, q < p and no --step")
    flag("--time", metavar="COLUMN")
    flag("--time-unit", metavar="UNIT", help="for stamps and Unix times: s, min, h (the default), d, ...")
    flag("--subject", metavar="COLUMN")
    flag("--random", metavar="FORMULA", help='subject effects on the mean, such as "1 + age"')
    flag("--inputs", metavar="FORMULA", help="inputs to the state equation")
    flag("--initial", choices=["stationary", "free"])
    flag("--measurement-error", **switch)

    flag("--outcome-family", nargs="+", metavar="NAME", help="such as ordinal; or by outcome, as in seizures=poisson")
    flag("--link", choices=["logit", "probit"])
    flag("--limits", nargs=2, type=float, metavar=("FLOOR", "CEILING"), help="of Gaussian outcomes; inf for no ceiling")

    flag = parser.add_argument_group("diaries").add_argument
    flag("--day", metavar="COLUMN", help="marks each subject's days")
    flag("--night", metavar="LENGTH", help="restart (the default), estimate, a number, or a duration such as 3h")
    flag("--day-effects", help="a shift of the mean for each subject and day", **switch)
    flag("--step", metavar="LENGTH", help="of discrete time: a number, or a duration such as 90min")
    flag("--round-time", help="move the times onto the grid of --step", **switch)
    flag("--covariates", nargs="+", metavar="COLUMN", help="predictors that change, centred on latent means")

    flag = parser.add_argument_group("each subject their own parameters").add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "append"}
    flag("--varying", nargs="+", metavar="NAME", help="such as beta ar noise")
    flag("--predictors", nargs=2, action="append", metavar=("NAME", "FORMULA"), help="such as ar age; may be repeated")
    flag("--correlated", metavar="NAME", help="these correlate with each other only; may be repeated", **several)
    flag("--uncorrelated", action="store_true", help="no varying parameter correlates with another")
    flag("--subject-outcome", metavar="NAME", help="a column, then what it is regressed on; may be repeated", **several)
    files.add_options(parser)


def model(arguments: argparse.Namespace) -> dl.Model:
    numbers = " ".join(arguments.order).strip("()").replace(",", " ").split()
    if len(numbers) not in (1, 2) or not all(each.isdecimal() for each in numbers):
        raise dl.SpecificationError(
            f"--order takes whole numbers p and q, as in --order 1,0; not {' '.join(arguments.order)}."
        )
    if arguments.uncorrelated and arguments.correlated:
        raise dl.SpecificationError("Give --correlated or --uncorrelated, not both.")
    p, q = int(numbers[0]), int(numbers[1]) if len(numbers) > 1 else 0
    family = arguments.family or ("carma" if arguments.time and q < max(p, 1) and not arguments.step else "arma")
    keywords: dict[str, Any] = {name: getattr(arguments, name) for name in AS_THEY_ARE}
    keywords |= {"step": _number_or_text(arguments.step), "night": _number_or_text(arguments.night)}
    keywords["correlated"] = False if arguments.uncorrelated else arguments.correlated
    if given := arguments.outcome_family:
        is_one = len(given) == 1 and "=" not in given[0]
        keywords["family"] = (
            given[0] if is_one else {each.rpartition("=")[0]: each.rpartition("=")[2] for each in given}
        )
    if arguments.predictors:
        keywords["predictors"] = dict(arguments.predictors)
    if arguments.subject_outcome:
        keywords["subject_outcomes"] = {column: regressors for column, *regressors in arguments.subject_outcome}
    data = dl.read(arguments.file, **files.options_from(arguments))
    return (dl.CARMA if family == "carma" else dl.ARMA)(arguments.formula, data, order=(p, q), **keywords)


def _number_or_text(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
