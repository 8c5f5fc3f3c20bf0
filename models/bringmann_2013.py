"""A diary study from its export to its results: the baseline week of Bringmann et al. (2013).

Worry depends on its own lag and on how unpleasant the last event was; each morning starts afresh. Means, inertia,
reactivity and variances differ between people, and neuroticism is regressed on them in the same model. The pattern is
that of Hamaker, Asparouhov and Muthen (Handbook of SEM, 2nd edition, chapter 31), whose outcome the extract lacks; only
their figures for `ue` compare.
"""

from published import read, save

import driftline as dl

SOURCE = "supplement S4 of PLoS ONE 8(4), e60188."
REGRESSORS = ["beta[worry]", "ar", "path", "noise[worry,worry]"]


def main():
    data = read("bringmann2013.csv", SOURCE, __doc__)
    layout = {"time": "beep", "day": "day", "subject": "id"}
    model = dl.ARMA("worry ~ 1", data, order=(1, 0), covariates=["ue"], family="gaussian", **layout)
    notes = model.describe()["note"]
    flat = notes[notes.str.contains("never varies| in 9")]
    print(f"Left out, {len(flat)} of {len(notes)} people:", flat.to_string(), sep="\n", end="\n\n")

    own = {"varying": ["beta", "ar", "path", "noise"], "subject_outcomes": {"neuroticism": REGRESSORS}}
    posterior = model.update(data=data[~data["id"].isin(flat.index)], **own).sample(seed=2013, progressbar=False)
    table = posterior.summary(scale="link").round(3)
    print("On the link scales, without the correlations", table.filter(regex="^(?!corr)", axis=0).to_string(), sep="\n")
    print("\nStandardised within each person", posterior.standardised().round(3), sep="\n")

    def of_ue(p):
        return {
            "mean": p["beta[ue,Intercept]"],
            "between": p["sd(beta[ue,Intercept])"] ** 2,
            "within": p["noise[ue,ue]"],
        }

    published = ["-1.255 (0.052)", "0.270 (0.045)", "2.735 (0.051)"]
    print("\nThe mean and the variances of ue", posterior.derived(of_ue).round(3).assign(published=published), sep="\n")
    print(f"\n{len(posterior.notes)} warnings", *posterior.notes, sep="\n")
    save(posterior.plot.network(), "the temporal network")


if __name__ == "__main__":
    main()
