"""How subjects differ: forests of their values, and the Q-Q plot of reproducibility tests."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from driftline.diagnostics import single_subject
from driftline.diagnostics.subjects import BETWEEN, reproducibility_test
from driftline.errors import DataError, FitError, SpecificationError, tails
from driftline.mle import fitting
from driftline.mle.uncertainty import wald_limit
from driftline.plots import reading
from driftline.plots.checks import quantile_plot
from driftline.plots.parameters import side_by_side
from driftline.plots.sheet import COLOURS, GREY, PLAIN, Sheet, label, number_line, require_room, with_interval
from driftline.prediction import predictions
from driftline.spec.result import Result
from driftline.spec.specification import Specification

MOST_NAMED = 30  # subjects that all get a label; also the most that are fitted alone unasked


class Forest(NamedTuple):
    """The contents of one forest plot.

    ``rows`` has `mean`, `lower` and `upper` by subject. ``references`` has `estimate`, `lower` and `upper`.
    """

    rows: pd.DataFrame
    meaning: str
    references: pd.DataFrame
    alone: pd.Series | None = None


def subjects(
    result: Result,
    parameters: Any = None,
    *,
    subject: Any = None,
    separate: bool | pd.DataFrame = True,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """A forest per parameter: each subject's value with its interval, in order of size.

    It shows the varying parameters and the predicted random effects and traits, beside what each subject's data say
    alone: the distance between the two is the shrinkage. A model with neither shows separate fits against the pooled
    estimate, and one series just its parameters.

    Parameters
    ----------
    parameters : str or list of str, optional
        Names or blocks: by default up to six parameters.
    subject : list, optional
        The subjects to show.
    separate : bool or DataFrame
        The separate fits. True makes them for up to 30 subjects, or for those in ``subject``, holding what does not
        vary at the posterior mean. False leaves them out. Or give the frame from `fit_subjects`.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    model, ids = result.model, result.model.data.subjects
    if len(ids) == 1 and subject is None:
        return side_by_side({"the one series": result}, parameters, level, ax)
    members = np.array(list(dict.fromkeys(reading.chosen(ids, subject, "subject", len(ids))[0])))
    if not isinstance(separate, bool) and not (isinstance(separate, pd.DataFrame) and separate.index.isin(ids).all()):
        raise SpecificationError("separate takes True, False, or the frame from dl.fit_subjects for this model.")
    few = members if subject is not None else members[reading.spread(len(members), MOST_NAMED)]
    forests = _varying(result, level) | _random_effects(result, level, separate is not False)
    if forests:
        names, remark = _chosen(model, list(forests), parameters)
        require_room(ax, len(names))
        if separate is not False and (
            varying := [name for name in names if name in map(model.own_label, model.table.names)]
        ):
            fits = _alone(result, few, list(forests)) if separate is True else separate
            forests |= {name: forests[name]._replace(alone=fits.get(name)) for name in varying}
    else:
        if separate is False:
            raise SpecificationError("Nothing varies between this model's subjects, so the plot needs separate fits.")
        table = model.table
        free = [model.own_label(name) for name in table.free if table.parameters[name].block not in BETWEEN]
        names, remark = _chosen(model, list(dict.fromkeys(free)), parameters)
        require_room(ax, len(names))
        fits = _alone(result, few, free) if separate is True else separate
        forests = {name: _separate(result, fits, name, level) for name in names}
        members = members[ids[members].isin(fits.index)]
        remark = "; ".join(
            filter(None, [f"{len(members)} of {len(ids):,} subjects" if len(members) < len(ids) else "", remark])
        )

    sheet = Sheet(ax, len(names), 2 if len(names) == 4 else 3, (3.6, np.clip(0.9 + 0.15 * len(members), 2.2, 4.6)))
    for panel, name in zip(sheet.axes, names, strict=True):
        if reading.is_variance(model, name) and name in model.cells and not (forests[name].rows["mean"] <= 0).any():
            panel.set_xscale("log")
        _draw(sheet, panel, forests[name], ids[members], level)
        label(panel, "", name, model.data.subject or "")
    return sheet.done("Subjects", remark)


def _chosen(model: Specification, known: list[str], asked: Any) -> tuple[list[str], str]:
    """Forests go by cell, whatever `by` says, and random effects by their own names."""
    if asked is None:
        return reading.chosen_parameters(model, known, None, 6)
    names = []
    for key in reading.listed(asked):
        own = [name for name in known if key in (name, name.partition("[")[0])]
        names += own or list(map(model.own_label, model.table.select(key, "parameters")))
    names = list(dict.fromkeys(names))
    return [known[i] for i in reading.chosen(known, names, "subject-level parameter", len(known))[0]], ""


def _pooled(result: Result, cell: str, level: float, what: str) -> pd.DataFrame:
    table = result.model.table
    own = {name: each.level for name, each in table.parameters.items() if result.model.own_label(name) == cell}
    rows = reading.estimates(result, level).loc[list(own)].head(6)

    def title(name: str) -> str:
        kind = "fixed value" if table.master[name] in table.fixed else what
        return kind if own[name] is None or name == cell else f"{kind}, {table.column[cell]} = {own[name]}"

    return rows.rename(title)


def _varying(result: Any, level: float) -> dict[str, Forest]:
    if not result.subjects_differ:
        return {}
    return {
        name: Forest(rows.droplevel(1), "subject", _pooled(result, name, level, "population mean"))
        for name, rows in result.subjects(level).groupby(level=1, sort=False)
    }


def _random_effects(result: Result, level: float, unshrunk: bool) -> dict[str, Forest]:
    """A prediction is the subject's own estimate times its reliability, which is 1 - its variance / the prior one."""
    model, forests = result.model, {}
    cells = [cell for block in ("trait", "random") for cell in np.diag(model.dynamics.blocks[block].cells)]
    if not cells:
        return {}
    effects = predictions.random_effects(result, level).groupby(level=1, sort=False)
    for cell, (name, rows) in zip(cells, effects, strict=True):
        variance = result.params[[model.table.resolve(cell, group) for group in model.groups]].to_numpy()
        rows, zero = rows.droplevel(1), pd.DataFrame(0.0, ["population mean"], ["estimate", "lower", "upper"])
        reliability = 1 - rows["sd"] ** 2 / variance[model.group_of]
        alone = (rows["mean"] / reliability).where(reliability > 0.1)
        forests[str(name)] = Forest(rows, "subject", zero, alone if unshrunk else None)
    return forests


def _alone(result: Result, members: Any, free: list[str]) -> pd.DataFrame:
    """As `fit_subjects`, for some subjects. Parameters other than ``free`` are held at the result's."""
    model, table = result.model.derive(varying=(), conditional=False), result.model.table
    held = {name: result.params[name] for name in table.free if result.model.own_label(name) not in free}
    rows: dict[Any, dict[str, float]] = {}
    method = "conditional" if result.model.conditional else "ml"
    for i in members:
        try:
            fit = fitting.fit(single_subject.alone(model, i, held), method, starts=1 if len(free) > 12 else None)
        except (DataError, FitError, SpecificationError):  # too few rows, mostly: the plot says who has no estimate
            rows[i] = {}
            continue
        known = ~fit.params.index.isin([*fit.model.table.aliased, *fit.unidentified])
        rows[i] = dict(pd.Series(fit.params)[known]) | dict(pd.Series(fit.se)[known].rename("se({})".format))
    return pd.DataFrame(list(rows.values()), model.data.subjects[list(rows)])


def _separate(result: Result, fits: pd.DataFrame, cell: str, level: float) -> Forest:
    mean, se = fits.reindex(columns=[cell, f"se({cell})"]).to_numpy(float).T
    is_variance = np.full(len(mean), reading.is_variance(result.model, cell))
    lower, upper = (wald_limit(mean, se, tail, is_variance, np.zeros_like(is_variance)) for tail in tails(level))
    rows = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, fits.index)
    return Forest(rows, "separate fit", _pooled(result, cell, level, "pooled estimate"))


def _draw(sheet: Sheet, ax: Axes, forest: Forest, ids: pd.Index, level: float) -> None:
    rows = forest.rows.loc[ids].sort_values("mean", na_position="first")
    y, crowd = np.arange(len(rows)), max(len(rows) / MOST_NAMED, 1.0)
    size, many, scale = max(4.5 / np.sqrt(crowd), 1.0), crowd > 20, ax.xaxis.get_transform()
    (points,) = ax.plot(rows["mean"].to_numpy(), y, "o", color=COLOURS[0], markersize=size, zorder=3)
    bars = ax.hlines(y, rows["lower"], rows["upper"], COLOURS[0], linewidth=size / 4, alpha=0.3 if many else 0.7)
    sheet.key(with_interval(forest.meaning, rows, level), bars, points)
    if rows["upper"].count() > 4:  # one wild interval must not squeeze the rest
        low, high = scale.transform([rows["lower"].quantile(0.25), rows["upper"].quantile(0.75)])
        inner, fences = scale.transform(ax.get_xlim()), (2 * low - high, 2 * high - low)
        points_shown = scale.transform([*rows["mean"].dropna(), *forest.references["estimate"]])
        margin = 0.05 * (high - low)
        left = min(max(inner[0], fences[0]), min(points_shown) - margin)
        right = max(min(inner[1], fences[1]), max(points_shown) + margin)
        if forest.alone is None and left < right:
            ax.set_xlim(*scale.inverted().transform([left, right]))
    for number, (name, row) in enumerate(forest.references.iterrows()):
        line = ax.axvline(row["estimate"], color=GREY, linewidth=1.2, linestyle=["--", ":", "-.", "-"][number % 4])
        shade = (
            [ax.axvspan(row["lower"], row["upper"], color=GREY, alpha=0.2, lw=0)] if row["upper"] > row["lower"] else []
        )
        sheet.key(str(name), *shade, line)
    if forest.alone is not None and (alone := forest.alone.reindex(rows.index).to_numpy(float)).size:
        left, right = scale.transform(ax.get_xlim())  # a wild separate fit must not squeeze the rest
        left, right = scale.inverted().transform([2 * left - right, 2 * right - left])
        look: dict[str, Any] = {"color": COLOURS[1], "markersize": 1.5 if many else 4.5, "markerfacecolor": "none"}
        kinds = {"D": (alone >= left) & (alone <= right), "<": alone < left, ">": alone > right}
        for marker, part in kinds.items():
            if not part.any():
                continue
            x = alone[part].clip(left, right)
            sheet.key("own data alone" if marker == "D" else "off the scale", *ax.plot(x, y[part], marker, **look))
            if not many:
                ax.hlines(y[part], x, rows["mean"][part], COLOURS[1], linestyles=":", linewidth=0.7)
    named = reading.spread(len(rows), MOST_NAMED if crowd == 1 else 15)
    labels = [f"{rows.index[i]} (no estimate)" if np.isnan(rows["mean"].iloc[i]) else f"{rows.index[i]}" for i in named]
    ax.set_yticks(named, labels, fontsize="x-small" if len(named) > 20 else "small", **PLAIN)
    ax.set_ylim(-0.7 * crowd, len(rows) - 1 + 0.7 * crowd)
    number_line(ax)


def reproducibility(
    result: Result, tests: pd.DataFrame | None = None, *, level: float = 0.95, ax: Any = None, **options: Any
) -> Any:
    """The Q-Q plot of the subjects' reproducibility tests. The most deviant above the band are named.

    Parameters
    ----------
    tests : DataFrame, optional
        The frame from `reproducibility_test`. Without it the tests are made here, on the ML fit of the model without
        varying parameters.
    level : float
        The probability that the intervals cover.
    ax : matplotlib axes or figure, optional
        Where to draw: an axes for each panel, one axes to divide, or a figure or subfigure to fill.
    **options : keywords
        Arguments of `reproducibility_test`, such as ``parameters`` and ``executor``.

    Returns
    -------
    Figure or axes
        A new matplotlib figure, or what was drawn in if ``ax`` is given.
    """
    model = result.model
    require_room(ax, 1)
    if tests is None:
        is_ml = getattr(result, "method", None) in ("ml", "conditional") and not result.subjects_differ
        null: Any = result if is_ml else model.derive(varying=())
        tests = reproducibility_test(null, **options)
    elif options:
        raise SpecificationError(f"The tests are already made, so {', '.join(options)} cannot apply.")
    if not isinstance(tests, pd.DataFrame) or not {"statistic", "df", "p_value"} <= set(tests.columns):
        raise SpecificationError("tests must be the frame that dl.reproducibility_test returns.")
    if not len(made := tests.dropna(subset=["statistic", "df", "p_value"])):
        raise DataError("No subject has a test to show: see the column `failure`.")
    if made["df"].nunique() == 1:
        df, values, name = made["df"].iloc[0], made["statistic"].sort_values(), "likelihood-ratio statistic"
    else:
        df, values, name = 2, (-2 * np.log(made["p_value"].astype(float).clip(1e-300))).sort_values(), "−2 log p"
    sheet = Sheet(ax, 1, size=(5.0, 4.2))
    (panel,), law = sheet.axes, stats.chi2(df)
    upper = quantile_plot(sheet, panel, values.to_numpy(float), law, level)
    for number, i in enumerate(np.flatnonzero(values.to_numpy() > upper)[::-1][:5]):
        place, side = (law.ppf((i + 0.5) / len(values)), values.iloc[i]), (-5, 4) if number % 2 == 0 else (5, -9)
        look: dict[str, Any] = {"ha": "right" if side[0] < 0 else "left", "fontsize": "small", **PLAIN}
        panel.annotate(str(values.index[i]), place, side, textcoords="offset points", **look)
    label(panel, "", f"chi-square quantile ({df:g} df)", name)
    lost = len(tests) - len(made)
    return sheet.done("Reproducibility tests", f"{lost} of {len(tests)} subjects have none" if lost else "")
