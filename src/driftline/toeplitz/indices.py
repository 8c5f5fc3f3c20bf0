"""What structural equation programs print beside the chi-square: fit indices, modification indices and R-squared."""

import copy

import numpy as np
import pandas as pd
from scipy import special

from driftline.system import Array
from driftline.toeplitz.parameters import Slots
from driftline.toeplitz.scoring import Problem, invert


def fit_indices(problem: Problem, free: Array, chi2: float, df: int) -> pd.Series:
    """GFI is averaged over the groups by their sizes. The baseline has the window's variables uncorrelated."""
    sizes = np.array([group.n - 1 for group in problem.groups])
    gfi, squares, baseline, n_moments, baseline_df = [], [], 0.0, 0, 0
    for g, group in enumerate(problem.groups):
        S, Sigma = group.cov[np.ix_(group.kept, group.kept)], problem.implied(free, g)
        E, sd = problem.misfit(Sigma, g)[1], np.sqrt(np.diag(S))
        gfi.append(1 - (E**2).sum() / ((E + np.eye(len(E))) ** 2).sum())
        squares.append(np.mean(((S - Sigma) / np.outer(sd, sd))[np.tril_indices(len(S))] ** 2))
        baseline -= sizes[g] * np.linalg.slogdet(S / np.outer(sd, sd))[1]
        n_moments, baseline_df = n_moments + len(S) * (len(S) + 1) // 2, baseline_df + len(S) * (len(S) - 1) // 2
    GFI, excess = np.average(gfi, weights=sizes), max(chi2 - df, 0.0)
    indices = {
        "gfi": GFI,
        "agfi": 1 - n_moments / df * (1 - GFI) if df else np.nan,
        "nfi": 1 - chi2 / baseline if baseline_df else np.nan,
        "ifi": (baseline - chi2) / (baseline - df) if baseline_df else np.nan,
        "cfi": 1 - excess / max(baseline - baseline_df, excess) if excess else 1.0,
        "rmsea": np.sqrt(len(sizes) * excess / df / sizes.sum()) if df else np.nan,
        "srmr": np.sqrt(np.average(squares, weights=sizes)),
    }
    return pd.Series(indices, name="index")


def modification_indices(problem: Problem, free: Array) -> pd.DataFrame:
    """The score test of each parameter that is fixed or tied to another, as if it alone were set free."""
    table, rows = problem.slots.table, {}
    matrices = [problem.slots.unpack(free, g) for g in range(len(problem.groups))]
    for name in (name for name in table.names if name not in table.free):
        freed = copy.copy(table)
        freed.master, freed.fixed = table.master | {name: name}, {k: v for k, v in table.fixed.items() if k != name}
        larger = Problem(problem.layout, problem.groups, Slots(freed, problem.layout, problem.groups))
        at, place = larger.slots.pack(matrices), freed.free.index(name)
        score, information = larger.score_and_information(at)
        inverse, undetermined, _ = invert(information, larger.negligible_information(at))
        rows[name] = [np.nan] * 2 if undetermined[place] else [score @ inverse @ score, inverse[place] @ score]
    found = pd.DataFrame(
        list(rows.values()), pd.Index(rows, name="parameter"), ["chi2", "expected_change"], dtype=float
    )
    return found.assign(p_value=special.chdtrc(1, found["chi2"])).sort_values("chi2", ascending=False)


def explained(problem: Problem, free: Array) -> Array:
    """(groups, outcomes): the share of each outcome's implied variance that is not its own shock."""
    k = len(problem.layout.outcomes)
    noise = [np.diag(problem.slots.unpack(free, g)["noise"]) for g in range(len(problem.groups))]
    return 1 - np.array([each / np.diag(problem.implied(free, g))[:k] for g, each in enumerate(noise)])
