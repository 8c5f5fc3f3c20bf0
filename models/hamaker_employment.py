"""Hamaker, Dolan & Molenaar (2003), illustration 2: AR(2) around a quadratic trend in four employment ratios."""

from published import read, save, show

import driftline as dl

SOURCE = (
    "the Economic Report of the President 1999, table B-41. The file needs the columns group (wm, wf, bm and bf: white "
    "and black, male and female), t (1 for 1972, to 27) and ratio."
)
PARAMETERS = ["beta[Intercept]", "beta[t]", "beta[I(t ** 2)]", "noise"]
GROUPS = {
    "wm": ["76.09", "-.42", ".01", ".52"],
    "wf": ["39.06", "1.06", "-.01", ".14"],
    "bm": ["65.92", "-.79", ".03", "1.48"],
    "bf": ["42.01", ".27", ".01", ".63"],
}


def main():
    data = read("employment.csv", SOURCE, __doc__)
    model = dl.ARMA("ratio ~ t + I(t**2)", data, order=(2, 0), time="t", subject="group")
    free, partly, fully = (
        model.update(by=dict.fromkeys(own, "group")).fit()
        for own in (["beta", "ar", "noise"], ["beta", "noise"], ["beta"])
    )
    print(dl.compare(unconstrained=free, ar_shared=partly, variance_too=fully).round(3).to_string(), end="\n\n")
    tests = {"1.34": dl.lr_test(free, partly), "32.12": dl.lr_test(partly, fully)}
    show(
        "Tests of sharing the AR terms, and then the variance",
        {f"chi-square, {test.df} df": (paper, test.statistic) for paper, test in tests.items()},
    )
    paper = {"ar[1]": ".95", "ar[2]": "-.54"}
    for group, figures in GROUPS.items():
        paper |= {f"{name}|{group}": figure for name, figure in zip(PARAMETERS, figures, strict=True)}
    show("AR terms shared", {name: (figure, partly.params[name]) for name, figure in paper.items()}, partly.notes)
    print("The conclusions are the paper's: the AR terms may be shared, and the variances may not.")
    save(partly.plot.states(), "figure 3.2: the four series, with their trends")


if __name__ == "__main__":
    main()
