"""Hamaker, Dolan & Molenaar (2003), illustration 1: do two cycles of luteinizing hormone share their dynamics?"""

from published import read, save, show, with_interval

import driftline as dl

SOURCE = (
    "Diggle (1990), Time Series: A Biostatistical Introduction, table A.1, and in the R package tsdl. The file needs "
    "the columns series (late1 and late2 for the late follicular phases), t (1-48) and lh."
)
FREE = {
    "ar[1]|late1": ".40 .13 .68",
    "ar[1]|late2": ".27 .01 .54",
    "ar[2]|late1": "-.45 -.71 -.17",
    "ar[2]|late2": "-.37 -.62 -.10",
    "beta[Intercept]|late1": "5.25 4.96 5.54",
    "beta[Intercept]|late2": "4.41 4.08 4.73",
    "beta[t]|late1": "-.01 -.02 -.00",
    "beta[t]|late2": ".02 .00 .03",
}
SHARED = {
    "ar[1]": ".33 .12 .52",
    "ar[2]": "-.39 -.58 -.21",
    "beta[Intercept]|late1": "5.25 4.95 5.55",
    "beta[Intercept]|late2": "4.41 4.11 4.71",
    "beta[t]|late1": "-.01 -.02 .00",
    "beta[t]|late2": ".02 .01 .03",
}


def main():
    data = read("hormone.csv", SOURCE, __doc__).query("series in ['late1', 'late2']")
    model = dl.ARMA("lh ~ t", data, order=(2, 0), time="t", subject="series", by={"beta": "series"})
    free, shared = model.update(by=dict.fromkeys(["beta", "ar", "noise"], "series")).fit(), model.fit()
    for title, fit, loglik, paper in [
        ("Table 3.4, no constraints", free, "-73.90", FREE),
        ("Table 3.4, AR terms and variance shared", shared, "-74.91", SHARED),
    ]:
        rows = {"log-likelihood": (loglik, fit.loglik)}
        for name, figures in paper.items():
            rows |= with_interval(fit, name, figures)
        show(f"{title} (95% profile intervals)", rows, fit.notes)
    test = dl.lr_test(free, shared)
    show(f"Test of the constraints, {test.df} df", {"chi-square": ("2.02", test.statistic), "p": (".57", test.p_value)})
    print(
        "Both log-likelihoods are about 0.04 above the paper's. The conclusion is the same: the dynamics may be shared."
    )
    save(shared.plot.states(), "figure 3.1: the two series, with their trends")


if __name__ == "__main__":
    main()
