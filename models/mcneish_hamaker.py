"""McNeish and Hamaker (2020): the urge to smoke, on its own lag and on the same occasion's depression.

Both predictors are centred on latent person means. The two means and the two slopes vary, uncorrelated. The published
figures are Mplus's medians and 95% intervals as M. Vuorre quotes them; the slope's variance is from his brms fit.
"""

from published import beside, read, save

import driftline as dl

SOURCE = "github.com/mearistodemou/DSEM_workshop, for doi:10.1037/met0000250."
PUBLISHED = {
    "autoregression": "0.21 [0.17, 0.24]",
    "its variance": "0.02 [0.01, 0.03]",
    "slope on dep": "0.80 [0.61, 0.95]",
    "the slope's variance": "0.77 [0.59, 1.03]",
    "variance of mean urge": "0.60 [0.44, 0.83]",
    "residual variance": "1.14 [1.09, 1.19]",
}


def as_published(p):
    ar, slope = "ar[1,urge,urge]", "path[urge,dep]"
    variances = [p[f"sd({name})"] ** 2 for name in (ar, slope, "beta[urge,Intercept]")]
    figures = p[ar], variances[0], p[slope], *variances[1:], p["noise[urge,urge]"]
    return dict(zip(PUBLISHED, figures, strict=True))


def main():
    data = read("mcneish2020.csv", SOURCE, __doc__)
    own = {"varying": ["beta", "ar", "path"], "correlated": False}
    model = dl.ARMA("urge ~ 1", data, order=(1, 0), time="time", subject="person", covariates=["dep"], **own)
    results = {"posterior": model.sample(seed=2020, progressbar=False), "ML": model.fit()}
    beside("Estimates and 95% intervals", PUBLISHED, results, as_published)
    print("Standardised within each person", results["posterior"].standardised().round(3), sep="\n")
    save(results["posterior"].plot.subjects(separate=False), "each person's own parameters")


if __name__ == "__main__":
    main()
