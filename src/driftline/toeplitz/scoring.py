"""The maximum likelihood discrepancy between observed and implied covariances, and its minimum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from driftline.system import Array
from driftline.toeplitz.layout import WindowLayout
from driftline.toeplitz.moments import SampleMoments
from driftline.toeplitz.parameters import Slots
from driftline.toeplitz.structure import implied_covariance

_COMPLEX_STEP = 1e-100  # Im f(x + ih) / h is f'(x) to rounding, since nothing is subtracted
_MAX_STEPS = 500


@dataclass(frozen=True)
class Problem:
    """chi2 = sum over groups of (n - 1) (log|Sigma| - log|S| + tr(S inv(Sigma)) - size)."""

    layout: WindowLayout
    groups: Sequence[SampleMoments]
    slots: Slots

    def implied(self, free: Array, g: int) -> Array:
        """Sigma of group g, for one vector of free values or a stack of them."""
        group = self.groups[g]
        Sigma = implied_covariance(self.layout, self.slots.unpack(free, g), group.cov)
        return Sigma[..., group.kept[:, None], group.kept]

    def misfit(self, Sigma: Array, g: int) -> tuple[Array, Array]:
        """W such that W Sigma W' = I, and E = W (S - Sigma) W'."""
        group = self.groups[g]
        W = np.linalg.inv(np.linalg.cholesky(Sigma))
        return W, W @ (group.cov[group.kept[:, None], group.kept] - Sigma) @ W.T

    def chi2(self, free: Array) -> float:
        """Infinite where a Sigma is not positive definite."""
        total = 0.0
        for g, group in enumerate(self.groups):
            try:
                excess = np.linalg.eigvalsh(self.misfit(self.implied(free, g), g)[1])
            except np.linalg.LinAlgError:
                return np.inf
            if not (excess > -1).all():
                return np.inf
            total += (group.n - 1) * np.sum(excess - np.log1p(excess))
        return float(total)

    def score_and_information(self, free: Array) -> tuple[Array, Array]:
        """Of the log-likelihood -chi2 / 2. With D[i] = W (dSigma / dfree[i]) W', each group adds

        score[i] = (n - 1) / 2 tr(D[i] E)        information[i, j] = (n - 1) / 2 tr(D[i] D[j])
        """
        score, information = np.zeros(len(free)), np.zeros((len(free), len(free)))
        for g, group in enumerate(self.groups):
            slots = np.unique(np.concatenate([block.ravel() for block in self.slots.groups[g].values()]))
            if not len(own := slots[slots < len(free)]):
                continue
            Sigmas = self.implied(free + 1j * _COMPLEX_STEP * (own[:, None] == np.arange(len(free))), g)
            W, E = self.misfit(Sigmas[0].real, g)
            D = (W @ (Sigmas.imag / _COMPLEX_STEP) @ W.T).reshape(len(own), -1)
            score[own] += (group.n - 1) / 2 * D @ E.ravel()
            information[np.ix_(own, own)] += (group.n - 1) / 2 * D @ D.T
        return score, information

    def negligible_information(self, free: Array) -> Array:
        """For each free value, what it would have if a change of its natural size moved Sigma by one part in 1e7."""
        layout, k = self.layout, len(self.layout.outcomes)
        sd = np.sqrt(np.mean([np.diag(group.cov) for group in self.groups], axis=0))
        y, earlier = sd[:k], sd[layout.earlier]
        x, z = np.split(sd[layout.inputs_at(0)], [len(layout.inputs)])
        composite = z[0] if len(z) else 1.0  # its first weight is 1
        sizes = dict.fromkeys(["path", "ar", "ma"], y[:, None] / y)
        sizes |= {"input": y[:, None] / x, "effect": y / composite, "weight": composite / z, "noise": np.outer(y, y)}
        sizes |= {"earlier": np.outer(earlier, earlier), "cross": np.outer(earlier, np.tile(y, layout.q))}
        cells = {block: np.broadcast_to(sizes[block], slots.shape) for block, slots in self.slots.groups[0].items()}
        size = np.maximum(self.slots.pack([cells] * len(self.groups)), np.abs(free))
        return min(group.n for group in self.groups) * (1e-7 / size) ** 2


class Minimum(NamedTuple):
    free: Array
    chi2: float
    converged: bool


def minimise(problem: Problem, start: Array) -> Minimum:
    """Fisher scoring with Levenberg-Marquardt damping, from a start where chi2 is finite.

    Each parameter is measured by the most information it has yet had, so units play no part.
    """
    free, chi2, damping = start, problem.chi2(start), 1e-3
    most, negligible = np.zeros(len(free)), problem.negligible_information(start)
    for _ in range(_MAX_STEPS):
        score, information = problem.score_and_information(free)
        most = np.maximum(most, np.diag(information))
        unit = 1 / np.sqrt(np.where(most > negligible, most, np.inf))
        score, information = unit * score, np.outer(unit, unit) * information
        slope = np.abs(score).max(initial=0)  # roughly, standard errors from the minimum
        if slope < 1e-8:
            return Minimum(free, chi2, converged=True)

        while True:
            step = np.linalg.solve(information + damping * np.eye(len(free)), score)
            if (lower := problem.chi2(free + unit * step)) < chi2:
                break
            if damping > 1e3 and (slope < 1e-4 or damping > 1e12):  # rounding hides what is left to gain
                return Minimum(free, chi2, converged=slope < 1e-3)
            damping *= 10

        # Trust the quadratic model more when it foretold the gain, and less when not (Nielsen's rule).
        achieved = (chi2 - lower) / float(step @ (score + damping * step))
        damping = max(damping * max(0.1, 1 - (2 * achieved - 1) ** 3), 1e-12)
        free, chi2 = free + unit * step, lower
    return Minimum(free, chi2, converged=slope < 1e-3)


def invert(information: Array, negligible: Array) -> tuple[Array, Array, int]:
    """A generalised inverse, which parameters lie along a direction without information, and the rank.

    A diagonal below ``negligible`` counts as 0: scaled up to 1, its rounding error would pass for information.
    """
    diagonal = np.diag(information)
    unit = 1 / np.sqrt(np.where(diagonal > negligible, diagonal, np.inf))
    sizes, directions = np.linalg.eigh(np.outer(unit, unit) * information)
    flat = sizes < 1e-11
    inverse = (directions[:, ~flat] / sizes[~flat]) @ directions[:, ~flat].T
    undetermined = np.linalg.norm(directions[:, flat], axis=1) > 1e-4
    return np.outer(unit, unit) * inverse, undetermined, int(np.sum(~flat))
