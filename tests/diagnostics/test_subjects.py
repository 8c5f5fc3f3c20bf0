"""Separate fits and the reproducibility test, against fits that are set up by hand."""

from concurrent.futures import ThreadPoolExecutor
from pickle import dumps, loads

import numpy as np
import pytest
from at_values import design
from scipy import stats

import driftline as dl
from driftline.diagnostics import single_subject

pytestmark = pytest.mark.filterwarnings("ignore::driftline.DriftlineWarning")
WHERE = {"order": (1, 0), "time": "t", "subject": "id"}


@pytest.fixture(scope="module")
def frame():
    blank = design(times=np.arange(40) * 0.5, subjects=6).assign(arm=lambda f: f.id % 2)
    values = {"beta": 2, "drift": -0.7, "noise": 1}
    drawn = dl.CARMA("y ~ 1", blank, **WHERE).simulate(values, seed=1)
    return drawn.sample(frac=1, random_state=0)


@pytest.mark.parametrize(("family", "method"), [(dl.CARMA, "ml"), (dl.CARMA, "reml"), (dl.ARMA, "conditional")])
def test_separate_fits(frame, family, method):
    table = dl.fit_subjects(family("y ~ t", frame, random="1", by={"noise": "arm"}, **WHERE), method)
    own = family("y ~ t", frame[frame.id == 3], **WHERE).fit(method)
    assert table.loglik[3] == pytest.approx(own.loglik)
    np.testing.assert_allclose(table.loc[3, own.params.index].astype(float), own.params, rtol=1e-4)
    assert table.loc[3, "se(noise)"] == pytest.approx(own.se["noise"], rel=1e-3)
    assert "random" not in table
    assert table.converged.all()


def test_separate_fits_keep_constraints_and_name_what_one_subject_cannot_show(frame):
    model = dl.CARMA("y ~ arm", frame, by={"drift": "arm"}, fixed={"drift|1": -2}, initial="free", **WHERE)
    with ThreadPoolExecutor(1) as pool:
        table = dl.fit_subjects(model.update(varying=["noise"]), executor=pool)
    assert list(table.drift == -2) == [False, True] * 3
    assert table["beta[arm]"].isna().all()
    assert (table.note == "aliased: beta[arm]").all()
    assert table.converged.all()


@pytest.mark.parametrize("function", [dl.fit_subjects, dl.reproducibility_test])
def test_failures_are_reported(frame, function):
    broken = frame[(frame.id != 0) | (frame.t < 1)].assign(y=lambda f: f.y.mask(f.id == 1, 3.0).mask(f.id == 2))
    with pytest.warns(dl.DriftlineWarning, match="no result for 3 of 6 subjects"):
        table = function(dl.CARMA("y ~ 1", broken, **WHERE))
    assert list(table.index) == list(range(6))
    assert "only 2 observations" in table.failure[0]
    assert "constant" in table.failure[1]
    assert list(table.iloc[:, 0].isna()) == list(table.failure != "") == [True] * 3 + [False] * 3


def test_without_shared_parameters_the_statistic_is_that_of_two_separate_fits(frame):
    fit = dl.CARMA("y ~ 1", frame, **WHERE).fit()
    table = dl.reproducibility_test(fit)
    apart = sum(fit.model.update(data=part).fit().loglik for _, part in frame.groupby(frame.id == 4))
    statistic = 2 * (apart - fit.loglik)
    assert list(table.loc[4, ["statistic", "df", "p_value"]]) == pytest.approx(
        [statistic, 3, stats.chi2.sf(statistic, 3)], rel=1e-5
    )


def test_variances_between_subjects_stay_shared(frame):
    model = dl.CARMA("y ~ 1", frame.assign(own=frame.id == 2), random="1", initial="free", **WHERE)
    full = model.update(by=dict.fromkeys(["beta", "drift", "noise", "initial_mean"], "own")).fit()
    row = dl.reproducibility_test(model).loc[2]
    assert (row.statistic, row.df) == pytest.approx((2 * (full.loglik - model.fit().loglik), 4), rel=1e-5)
    assert list(dl.reproducibility_test(model, ["drift"]).df) == [1] * 6
    with pytest.raises(dl.SpecificationError, match="cannot have a random of its own"):
        dl.reproducibility_test(model, ["random"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "keywords"),
    [("y ~ arm", {}), ("y ~ 1", {"inputs": "arm"}), ("y ~ 1", {"by": {"noise": "arm", "drift": "arm"}})],
)
def test_degrees_of_freedom_count_what_a_subject_can_show(frame, formula, keywords):
    assert list(dl.reproducibility_test(dl.CARMA(formula, frame, **WHERE, **keywords)).df) == [3] * 6


def test_a_deviating_subject_stands_out(frame):
    table = dl.reproducibility_test(
        dl.CARMA("y ~ 1", frame.assign(y=frame.y.mask(frame.id == 5, frame.y / 5)), **WHERE)
    )
    assert table.statistic.idxmax() == 5
    assert table.p_value[5] < 1e-6


def test_a_subjects_model_can_go_to_another_process(frame):
    model = dl.CARMA("y ~ 1", frame, **WHERE)
    own = loads(dumps(single_subject.alone(model, 2, {})))
    values = np.array([1.0, -0.5, 2.0])
    assert own.subject_loglik(values) == pytest.approx(model.subject_loglik(values)[2])


def test_bad_requests(frame):
    with pytest.raises(dl.SpecificationError, match="at least two subjects"):
        dl.fit_subjects(dl.CARMA("y ~ 1", frame[frame.id == 0], **WHERE))
    with pytest.raises(dl.SpecificationError, match="not 'reml'"):
        dl.reproducibility_test(dl.CARMA("y ~ 1", frame, **WHERE).fit("reml"))
    with pytest.raises(dl.SpecificationError, match="not a DataFrame"):
        dl.fit_subjects(frame)
