"""Flat priors recover maximum likelihood: each paper's figures, driftline's ML fit, and PyMC's own posterior mode.

Every parameter is a named flat variable of a PyMC model, and `pm.find_MAP` starts from neutral values that owe nothing
to the ML fit: no dependence, or a slow decay, and the outcome's own mean and variance.
"""

import warnings

import numpy as np
import oud_design
import oud_tables
import pandas as pd
import pymc as pm
from published import read

import driftline as dl

SOURCE = "the papers named in hamaker_speed.py, jones_ackerson_dental.py and sunspots.py."


def flat_map(model, start):
    """The mode by name. Variances are flat on the positive numbers, and the rest on the whole line."""
    with pm.Model() as pymc:
        params = {
            name: (pm.HalfFlat if name.startswith(("noise", "v")) else pm.Flat)(name, initval=value)
            for name, value in start.items()
        }
        model.likelihood("y", params)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # trial steps may leave the admissible region
        found = pm.find_MAP(
            "BFGS",
            model=pymc,
            jitter=False,
            progressbar=False,
            return_inferencedata=True,
            compile_kwargs={"mode": "FAST_COMPILE"},
        )
    return pd.Series({name: found["posterior"][name].item() for name in start})


def side_by_side(title, model, start, paper):
    fit, mode = model.fit(), flat_map(model, start)
    table = pd.DataFrame({"paper": pd.Series(paper, dtype=float), "ML": fit.params, "MAP": mode}).loc[list(start)]
    table.loc["log-likelihood"] = paper.get("log-likelihood"), fit.loglik, model.loglik(mode)
    print(title, table.to_string(float_format="{:.3f}".format, na_rep=""), sep="\n", end="\n\n")


def neutral(model, outcome, dynamics):
    """The outcome's mean and variance, no effect of any other term, and these dynamics."""
    levels = {"beta[Intercept]": outcome.mean(), "noise": outcome.var()}
    return {name: (levels | dynamics).get(name.partition("|")[0], 0.0) for name in model.table.free}


def main():
    speed = read("speed.csv", SOURCE, __doc__).query("day <= 60 or day > 70")
    speed = speed.assign(phase=np.where(speed.day > 60, "during", "before"), t=speed.day - 70 * (speed.day > 60))
    by = {"beta": "phase", "noise": "phase"}
    model = dl.ARMA("speed ~ t", speed, order=(1, 1), time="t", subject="phase", by=by)
    paper = {"ar[1]": 0.85, "ma[1]": -0.67, "noise|before": 89.48, "noise|during": 47.48, "log-likelihood": -387.59}
    side_by_side("Hamaker, Dolan & Molenaar (2003), table 3.6", model, neutral(model, speed.speed, {}), paper)

    teeth = read("orthodont.csv", SOURCE, __doc__)
    model = dl.CARMA("distance ~ age * female", teeth, order=(3, 0), time="age", subject="id")
    a1, a2, a3 = np.exp([0.977, -0.899, -2.542])
    names = ["drift[0]", "drift[1]", "drift[2]"]
    paper = dict(zip(names, -np.convolve([a1, a2, 1], [a3, 1]), strict=False)) | {"noise": 4.668}
    start = neutral(model, teeth.distance, dict(zip(names, [-1.0, -3.0, -3.0], strict=True)))  # all roots at -1
    side_by_side("Jones & Ackerson (1990), section 6", model, start, paper)

    sun = read("sunspots.csv", SOURCE, __doc__)
    model = dl.CARMA("spots ~ 1", sun, order=(2, 1), time="year")
    start = neutral(model, sun.spots, {"drift[0]": -1.0, "drift[1]": -2.0, "ma[1]": 1.0})
    side_by_side("Oud, Voelkle & Driver (2018), sunspots; they print no estimates", model, start, {})

    model = oud_design.model((1, 0), oud_design.simulate((1, 0), 1000, seed=2018))
    names = [name.replace("drift[0,y", "drift[y") for name in oud_tables.NAMES.values()]
    ours = [name for name in names if name in model.table.free]
    paper = dict(zip(ours, oud_tables.PAPER[1, 0][1000], strict=True))
    slow = {"drift[y1,y1]": -0.5, "drift[y2,y2]": -0.5, "noise[y1,y1]": 1.0, "noise[y2,y2]": 1.0, "v1": 1.0, "v2": 1.0}
    slow |= {f"input[{y},Intercept]": 0.5 * model.data.frame[y].mean() for y in ("y1", "y2")}  # at rest at their means
    title = "Oud, Voelkle & Driver (2018), table 2, N = 1,000; SIMULATED, with other draws than theirs"
    side_by_side(title, model, dict.fromkeys(ours, 0.0) | slow, paper)


if __name__ == "__main__":
    main()
