import numpy as np
import pandas as pd
import pytest
from drawn import edges, lines, panel, words
from example_models import carma
from numpy.testing import assert_allclose
from scipy import stats

import driftline as dl


def by_subject(ax, marker="o"):
    """The points of a forest, under the labels that they are level with."""
    names = dict(zip(ax.get_yticks(), (label.get_text() for label in ax.get_yticklabels()), strict=True))
    x, y = lines(ax, marker)[0]
    return pd.Series(x, [names[each] for each in y])


@pytest.mark.slow
def test_a_posteriors_forest_keeps_ids_with_their_values_and_shows_shrinkage(posterior):
    ax = panel(posterior.plot.subjects(), x="drift", y="id")
    shown, alone = by_subject(ax), by_subject(ax, "D")
    assert_allclose(shown, posterior.subjects()["drift"][shown.index])
    shared = posterior.model.update(varying=None, fixed={"noise": posterior.params["noise"]})
    assert_allclose(alone, dl.fit_subjects(shared, progressbar=False)["drift"][alone.index], rtol=1e-4)
    assert shown.is_monotonic_increasing and shown.std() < alone.std()


def test_random_effects_are_shown_beside_each_subjects_own_gls_mean(mixed):
    ax, p = mixed.plot.subjects().axes[0], mixed.params
    shown = by_subject(ax)
    assert_allclose(shown, mixed.random_effects()["mean"].droplevel(1)[shown.index])
    t, y = mixed.model.data.frame.query("id == 'a2'")[["t", "worry"]].to_numpy().T
    weights = np.linalg.inv(np.exp(p["drift"] * np.abs(t[:, None] - t))).sum(axis=0)
    assert by_subject(ax, "D")["a2"] == pytest.approx(weights @ y / weights.sum() - p["beta[Intercept]"])


def test_a_pooled_fit_is_set_against_separate_fits_and_names_who_has_none(diary):
    data = diary[(diary["id"] != "b") | (diary["step"] == 0)]
    fit = carma("worry ~ 1", (1, 0), data).fit()
    with pytest.warns(dl.DriftlineWarning, match="no result"):
        fits = dl.fit_subjects(fit, progressbar=False)
    for separate in (True, fits):
        ax = fit.plot.subjects("drift", separate=separate).axes[0]
        shown = by_subject(ax).drop("b (no estimate)")
        assert_allclose(shown, fits["drift"][shown.index], rtol=1e-4)
        assert lines(ax, linestyle="--")[0][0][0] == fit.params["drift"]


def test_reproducibility_names_the_subject_that_differs(diary):
    data = diary.assign(worry=diary["worry"] + 8 * (diary["id"] == "a10"))
    fit = carma("worry ~ 1", (1, 0), data).fit()
    tests = dl.reproducibility_test(fit, ["beta"], progressbar=False)
    for figure in (fit.plot.reproducibility(tests), fit.plot.reproducibility(parameters=["beta"], progressbar=False)):
        quantiles = stats.chi2.ppf((np.arange(8) + 0.5) / 8, 1)
        assert_allclose(lines(figure.axes[0], "o")[0], [quantiles, np.sort(tests["statistic"])])
        assert figure.axes[0].texts[0].get_text() == "a10"
    tests.loc["b", "df"] = 2
    assert_allclose(lines(fit.plot.reproducibility(tests).axes[0], "o")[0][1], np.sort(-2 * np.log(tests["p_value"])))


def test_the_profile_crosses_the_cut_off_at_the_profile_interval(mixed):
    ax = panel(mixed.plot.profile(["random"]), x="random")
    x, y = lines(ax)[0]
    limits = mixed.confint("random", method="profile").to_numpy()[0]
    assert_allclose(np.interp(limits, x, y), -stats.chi2.ppf(0.95, 1) / 2, atol=0.05)
    assert_allclose(edges(ax.collections[0])[0][[0, -1]], limits, atol=np.ptp(x) / 100)


@pytest.mark.slow
def test_compare_has_the_normal_of_the_fit_and_the_density_of_the_draws(posterior):
    fit = posterior.model.update(varying=None).fit()
    figure = fit.plot.compare(posterior)
    (x, normal), (at, density) = lines(panel(figure, x="noise"))
    assert panel(figure, x="noise").get_xscale() == "log"
    assert_allclose(
        normal, stats.norm.pdf(np.log(x), np.log(fit.params["noise"]), fit.se["noise"] / fit.params["noise"])
    )
    draws = posterior.draws["noise"]
    assert np.trapezoid(at * density, np.log(at)) == pytest.approx(draws.mean(), abs=0.3 * draws.std())
    assert {"ML, with 95% interval", "posterior, with 95% interval"} <= set(words(figure))
    for bar, result in zip(panel(figure, x="noise").collections, (fit, posterior), strict=True):
        assert_allclose(bar.get_segments()[0][:, 0], result.summary().loc["noise", ["lower", "upper"]].astype(float))
    marginal = posterior.plot.profile(["noise", "sd(drift)"], prior=True)
    assert_allclose(lines(marginal.axes[0])[0], [at, density])
    assert {"prior", "sd(drift)"} <= set(words(marginal))
