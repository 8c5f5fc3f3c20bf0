"""Hamaker, Dolan & Molenaar (2003), illustration 3: a patient's perceptual speed before and on chlorpromazine."""

import numpy as np
from published import read, save, show

import driftline as dl

SOURCE = (
    "McCleary & Hay (1980), Applied Time Series Analysis for the Social Sciences, and in the R package tsdl. "
    "The file needs the columns day (1-120) and speed."
)
SHARED = {
    "ar[1]": ".85",
    "ma[1]": "-.67",
    "noise|before": "89.48",
    "noise|during": "47.48",
    "beta[Intercept]|before": "55.78",
    "beta[Intercept]|during": "47.20",
    "beta[t]|before": ".51",
    "beta[t]|during": "-.39",
}


def main():
    data = read("speed.csv", SOURCE, __doc__).query("day <= 60 or day > 70")
    data = data.assign(phase=np.where(data.day > 60, "during", "before"), t=data.day - 70 * (data.day > 60))

    def model(*own, **keywords):
        by = dict.fromkeys(["beta", *own], "phase")
        return dl.ARMA("speed ~ t", data, order=(1, 1), time="t", subject="phase", by=by, **keywords)

    white = {"ar|before": 0, "ma|before": 0}
    best, local = model("ar", "ma", "noise").fit(), model("ar", "ma", "noise").fit(start=white)
    partly, fully, alternative = model("noise").fit(), model().fit(), model("ar", "ma", "noise", fixed=white).fit()
    show(
        "Table 3.6: log-likelihoods",
        {
            "unconstrained, best maximum": ("-384.71", best.loglik),
            "unconstrained, from white noise": ("-384.71", local.loglik),
            "AR and MA shared": ("-387.59", partly.loglik),
            "variance shared too": ("-390.12", fully.loglik),
            "first series white noise": ("-384.78", alternative.loglik),
        },
        [f"The paper's first figure is a local maximum. The best has ma[1]|before = {best.params['ma|before']:.3f}."],
    )
    show(
        "Chi-square tests, from the paper's maximum",
        {
            "AR and MA shared, 2 df": ("5.76", dl.lr_test(local, partly).statistic),
            "variance shared too, 1 df": ("5.06", dl.lr_test(partly, fully).statistic),
            "first series white noise, 2 df": (".14", dl.lr_test(local, alternative).statistic),
        },
        [f"From the best maximum, sharing the AR and MA terms has p = {dl.lr_test(best, partly).p_value:.3f}."],
    )
    show("AR and MA shared", {name: (figure, partly.params[name]) for name, figure in SHARED.items()}, partly.notes)
    print("The second constant differs in one digit, which suggests a misprint.")
    save(partly.plot.states(), "figure 3.3: speed before and under the drug, with the trends")


if __name__ == "__main__":
    main()
