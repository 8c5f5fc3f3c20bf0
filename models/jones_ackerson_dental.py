"""Jones & Ackerson (1990), section 6: the dental growth of 27 children, with continuous-time AR(3) errors.

The mean is a line in age for each sex. The paper's "mean square error" is the variance of the driving noise.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from published import read, save

import driftline as dl

SOURCE = "Potthoff & Roy (1964), Biometrika 51, 313-326; Orthodont in R's nlme. Columns: id, age, female, distance."
LAGS = [0, 2, 4, 6]
FIGURES = ["log a1", "log a2", "log a3", "noise", *(f"R({lag})" for lag in LAGS), *(f"rho({lag})" for lag in LAGS[1:])]
PAPER = [0.977, -0.899, -2.542, 4.668, 4.947, 3.054, 3.411, 2.370, 0.617, 0.690, 0.479]
STRUCTURES = {
    "independent": {"order": (0, 0)},
    "random intercept": {"order": (0, 0), "random": "1"},
    "random line": {"order": (0, 0), "random": "1 + age"},
    "CAR(1)": {"order": (1, 0)},
    "CAR(3)": {"order": (3, 0)},
    "unstructured": {"order": (0, 0), "random": "0 + C(age)", "measurement_error": False},
}


def figures(fit):
    """The paper writes the characteristic polynomial as (a1 + a2 z + z^2)(a3 + z)."""
    real, pair, _ = sorted(np.roots([1, *-fit.params["drift"][::-1]]), key=lambda root: abs(root.imag))
    factors = np.log([abs(pair) ** 2, -2 * pair.real, -real.real])
    functions = fit.autocovariance(LAGS).estimate, fit.autocovariance(LAGS[1:], standardised=True).estimate
    return [*factors, fit.params["noise"], *np.concatenate(functions), -2 * fit.loglik]


def main():
    data = read("orthodont.csv", SOURCE, __doc__)
    fits = {
        name: dl.CARMA("distance ~ age * female", data, time="age", subject="id", **keywords).fit()
        for name, keywords in STRUCTURES.items()
    }
    ours, (a1, a2, a3) = fits["CAR(3)"], np.exp(PAPER[:3])
    printed = ours.model.update(fixed={"drift": -np.convolve([a1, a2, 1], [a3, 1])[:3]}).fit()
    columns = {"paper": [*PAPER, np.nan], "ours": figures(ours), "ours at the paper's a": figures(printed)}
    print(pd.DataFrame(columns, [*FIGURES, "-2 log L"]).to_string(float_format="{:.4f}".format, na_rep=""))
    print(
        f"\nThe estimates differ because the maximum is flat: the paper's is {2 * (ours.loglik - printed.loglik):.4f} "
        "from ours in -2 log L."
    )
    print(f"The direct method gives {-2 * ours.model.loglik(ours.params, engine='dense'):.4f} at our estimates.")
    print(*ours.notes, sep="\n")
    print("\nOther covariance structures (not printed in the paper)")
    rows = {name: (fit.n_params, -2 * fit.loglik, fit.aic) for name, fit in fits.items()}
    print(pd.DataFrame.from_dict(rows, "index", columns=["parameters", "-2 log L", "AIC"]).round(2))

    banded = dl.ARMA("distance ~ age * female", data, order=(3, 0), time="age", subject="id").fit()
    covariances = pd.DataFrame(
        {"banded": banded.autocovariance(LAGS).estimate, "CAR(3)": ours.autocovariance(LAGS).estimate}
    )
    print("\nThe banded covariance of Jennrich & Schluchter: at four visits, a discrete AR(3) can be any such matrix")
    print(covariances.set_axis(LAGS).rename_axis("years apart").round(3))
    print(
        f"Its -2 log L is {-2 * banded.loglik:.4f}. CAR(3) duplicates it, and also says what lies between the visits."
    )

    curve, (figure, ax) = ours.autocovariance(np.linspace(0, 8, 161)), plt.subplots(layout="constrained")
    ax.plot(curve["interval"], curve["estimate"], label="CAR(3)")
    ax.plot(LAGS, covariances["banded"], "o", label="banded")
    ax.set(xlabel="years apart", ylabel="covariance")
    ax.legend(frameon=False)
    save(figure, "both covariance functions; the paper has no figure")


if __name__ == "__main__":
    main()
