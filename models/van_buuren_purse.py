"""van Buuren (1997), table 4: did Operation Whistlestop reduce purse snatchings in Hyde Park?

The table is a regression on lagged outcomes, so the intervention is an input to the dynamics and the likelihood is
the conditional one. His autocorrelations suggest that his copy of the series had 17 at t = 8; that copy is fitted too.
"""

from published import read, save, show

import driftline as dl

SOURCE = (
    "McCleary & Hay (1980), Applied Time Series Analysis for the Social Sciences, and in the R package tsdl. "
    "The file needs the columns t (1-71), count and whistlestop (0 before the intervention, then 1)."
)
PAPER = [  # estimates with their standard errors, Durbin-Watson, Ljung-Box
    ({"input[whistlestop]": ("-6.2", "1.69")}, "1.22", "85.2"),
    ({"input[whistlestop]": ("-3.7", "1.69"), "ar[1]": (".40", ".11")}, "2.30", "35.5"),
    ({"input[whistlestop]": ("-2.7", "1.60"), "ar[1]": (".26", ".11"), "ar[2]": (".36", ".11")}, "2.00", "24.1"),
]


def table(data, same_rows):
    rows = {}
    for p, (estimates, durbin_watson, ljung_box) in enumerate(PAPER):
        used = data[2 - p :] if same_rows else data
        fit = dl.ARMA("count ~ 1", used, order=(p, 0), time="t", inputs="whistlestop").fit("conditional")
        for name, (estimate, se) in estimates.items():
            rows |= {f"p = {p}: {name}": (estimate, fit.params[name]), f"p = {p}: {name} se": (se, fit.se[name])}
        rows[f"p = {p}: Durbin-Watson"] = durbin_watson, fit.durbin_watson()["count"]
        rows[f"p = {p}: Ljung-Box, 25 lags"] = ljung_box, fit.ljung_box(25).statistic["count"]
    return rows


def main():
    data = read("purse.csv", SOURCE, __doc__).sort_values("t")
    show("Table 4 from these data, given the first p rows", table(data, same_rows=False))
    his = data.assign(count=data["count"].mask(data.t == 8, 17))
    show("Table 4 with 17 at t = 8, on rows 3-71", table(his, same_rows=True))
    print("A different model: a jump in the mean with AR errors, by exact maximum likelihood")
    for p in (1, 2):
        fit = dl.ARMA("count ~ whistlestop", data, order=(p, 0), time="t").fit()
        jump, se = fit.params["beta[whistlestop]"], fit.se["beta[whistlestop]"]
        print(f"p = {p}: jump {jump:.2f} (se {se:.2f}), log-likelihood {fit.loglik:.4f}")
    save(fit.plot.states(), "the series, with the drop in its level")


if __name__ == "__main__":
    main()
