"""Cross-validation by maximum likelihood, against conditionals of the dense Gaussian."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import driftline as dl
from driftline import dense
from driftline.bayes import estimator
from driftline.comparison.cross_validation.folds import Plan

SCHEMES = ["subject", "future", "occasion"]
AR1 = {"beta": 2.0, "ar": 0.6, "noise": 1.0}


def panel(subjects, occasions, seed=0):
    frame = pd.DataFrame({"id": np.repeat(range(subjects), occasions), "t": np.tile(range(occasions), subjects)})
    design = dl.ARMA("y ~ 1", frame.assign(y=np.nan), order=(1, 0), time="t", subject="id")
    return design.update(data=design.simulate(AR1, seed))


@pytest.fixture(scope="module")
def ragged():
    """Two outcomes with one-way coupling, unequal times, shuffled rows, blank cells, and a subject with no value."""
    rng = np.random.default_rng(1)
    ids = np.repeat(list("abcdefgh"), [30, 1, 7, 22, 3, 16, 25, 12])
    frame = pd.DataFrame({"id": ids, "t": rng.exponential(1, len(ids)).cumsum(), "x": rng.normal(size=len(ids))})
    design = dl.CARMA("u + v ~ x", frame.assign(u=np.nan, v=np.nan), order=(1, 0), time="t", subject="id")
    frame = design.simulate({"beta": [[1, 0.5], [-2, 0]], "drift": [[-1, 0.6], [0, -0.5]], "noise": [1, 0.7, 2]}, 2)
    frame[["u", "v"]] = frame[["u", "v"]].mask((rng.random((len(ids), 2)) < 0.2) | (ids == "e")[:, None])
    return design.update(data=frame.sample(frac=1, random_state=3))


def conditional(model, params, subject, target, given):
    """The log density and errors of a subject's observed cells in the rows ``target``, given those in ``given``."""
    panel, number = model.data.panel, model.data.subjects.get_loc(subject)
    implied = dense.Implied(model.system(params.to_numpy()), panel, number)
    y, rows = panel.y[panel.rows(number)], panel.time[panel.rows(number)]
    residual, V = y.ravel() - implied.mean(number), implied.cov
    a, b = ((pick(rows)[:, None] & ~np.isnan(y)).ravel() for pick in (target, given))
    gain = np.linalg.solve(V[np.ix_(b, b)], V[np.ix_(b, a)]).T
    error = residual[a] - gain @ residual[b]
    return stats.multivariate_normal.logpdf(error, cov=V[np.ix_(a, a)] - gain @ V[np.ix_(b, a)]), error


def dense_terms(model, score):
    for label, row in score.pointwise.iterrows():
        params = score.estimates.loc[row["fold"]]
        if score.scheme == "subject":
            yield conditional(model, params, label, np.isfinite, np.isnan)
        else:
            others = np.less if score.scheme == "future" else np.not_equal
            yield conditional(
                model, params, row["id"], lambda t, at=row["t"]: t == at, lambda t, at=row["t"], f=others: f(t, at)
            )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_terms_are_dense_conditionals(ragged, scheme):
    score = dl.cross_validate(ragged, scheme, folds=3)
    density, errors = zip(*dense_terms(ragged, score), strict=True)
    np.testing.assert_allclose(score.pointwise["elpd"], density, rtol=1e-8)
    assert score.elpd == pytest.approx(sum(density))
    assert score.se == pytest.approx(np.sqrt(len(density) * np.var(density, ddof=1)))
    assert score.rmse == pytest.approx(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
    assert scheme == "future" or score.pointwise["n_obs"].sum() == ragged.n_obs
    assert all(word in repr(score) for word in (scheme, "elpd", "rmse[v]"))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_short_panels_prefer_the_dependence_that_is_there(scheme):
    model = panel(300, 4)
    models = {"white": model.update(fixed={"ar": 0}), "ar1": model.fit()}
    comparison = dl.cross_validate(models, scheme, folds=3)
    table, terms = comparison.summary(), comparison.pointwise
    assert list(table.index) == ["ar1", "white"]
    assert table.loc["white", "elpd_diff"] < -4 * table.loc["white", "se_diff"]
    assert table.loc["white", "se_diff"] == pytest.approx(np.sqrt(len(terms) * (terms["white"] - terms["ar1"]).var()))
    assert comparison.elpd["ar1"] == comparison["ar1"].elpd
    first = [density for (density, _), _ in zip(dense_terms(model, comparison["ar1"]), range(40), strict=False)]
    np.testing.assert_allclose(terms["ar1"].iloc[:40], first, rtol=1e-9)


def test_a_new_subjects_random_effect_is_integrated_over_the_population():
    model = panel(12, 6)
    frame = model.data.frame.assign(y=lambda f: f["y"] + 3 * np.sin(f["id"]))
    score = dl.cross_validate(model.update(data=frame, order=(0, 0), random="1"), "subject", folds=12)
    for subject, row in score.pointwise.iterrows():
        p, y = score.estimates.loc[row["fold"]], frame.loc[frame["id"] == subject, "y"]
        cov = p["random"] + p["noise"] * np.eye(6)
        assert row["elpd"] == pytest.approx(stats.multivariate_normal.logpdf(y - p["beta[Intercept]"], cov=cov))
        assert p["beta[Intercept]"] == pytest.approx(frame["y"].drop(y.index).mean())


def test_the_future_reaches_neither_estimates_nor_priors():
    model = panel(1, 80)
    frame = model.data.frame
    wild = model.update(data=frame.assign(y=frame["y"].mask(frame["t"] >= 70, 500.0)))
    score, other = dl.cross_validate(model, folds=2), dl.cross_validate(wild, folds=2)
    assert score.scheme == "future"
    assert score.pointwise.groupby("fold")["t"].agg(["min", "max"]).to_numpy().tolist() == [[60, 69], [70, 79]]
    pd.testing.assert_frame_equal(score.estimates, other.estimates, check_exact=True)
    np.testing.assert_allclose(score.estimates.loc[1], model.update(data=frame[:70]).fit().params, rtol=1e-6)
    plan = Plan.of(wild.data, "future", 2, 0.25, 0)
    training = estimator.refitting(wild, plan.training(plan.groups[0]))
    assert training.parameters["prior"].equals(model.update(data=frame[:60]).parameters["prior"])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_row_order_and_workers_change_nothing(scheme):
    model = panel(9, 12)
    shuffled = model.update(data=model.data.frame.sample(frac=1, random_state=0))
    with ThreadPoolExecutor(2) as pool:
        other = dl.cross_validate(shuffled, scheme, folds=3, executor=pool)
    pd.testing.assert_frame_equal(other.pointwise.sort_index(), dl.cross_validate(model, scheme, folds=3).pointwise)


def test_a_fit_is_refitted_by_its_own_method():
    model = panel(6, 10)
    score = dl.cross_validate(model.fit("reml"), folds=6)
    without = model.update(data=model.data.frame.query("id != 0")).fit("reml")
    np.testing.assert_allclose(score.estimates.loc[score.pointwise.loc[0, "fold"]], without.params, rtol=1e-5)


def test_a_failed_fold_is_reported_and_left_out_of_every_model():
    model = panel(6, 15)
    model = model.update(data=model.data.frame.assign(g=lambda f: np.where(f["id"] == 5, "rare", "usual")))
    with pytest.warns(dl.DriftlineWarning) as caught:
        comparison = dl.cross_validate({"one": model, "two": model.update(by={"noise": "g"})}, folds=6)
    assert "No subject is left to estimate noise|rare" in str(caught[0].message)
    assert len(comparison["two"].failures) == 1
    assert list(comparison.summary()["n"]) == [5, 5]
    assert comparison.elpd["one"] == pytest.approx(comparison["one"].pointwise["elpd"][:5].sum())


def test_a_term_that_only_the_future_informs_is_named():
    model = panel(1, 60).update("y ~ I(t >= 50)")
    with pytest.warns(dl.DriftlineWarning, match="say nothing on beta"):
        assert np.isfinite(dl.cross_validate(model, folds=1).elpd)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scheme": "futur"}, "Did you mean 'future'"),
        ({"scheme": "subject"}, "For one series"),
        ({"scheme": "occasion", "folds": 1}, "folds must be"),
        ({"holdout": 20}, "holdout must be"),
        ({"method": "bayes"}, "posterior"),
        ({"method": "conditional"}, "first rows"),
        ({"sampler": {"draw": 5}}, "Did you mean 'draws'"),
        ({"executor": 4}, "executor must be"),
        ({"holdout": 0.99, "folds": 1}, "No fold could be scored"),
        ({"x": {}}, "empty"),
        ({"x": "y ~ 1"}, "not a str"),
    ],
)
def test_bad_calls(keywords, message):
    with pytest.raises(ValueError, match=message):
        dl.cross_validate(**{"x": panel(1, 30)} | keywords)


def test_models_of_different_data_are_not_compared():
    with pytest.raises(dl.DataError, match="'a' and 'b' cannot be compared"):
        dl.cross_validate({"a": panel(4, 9), "b": panel(4, 9, seed=1)})
