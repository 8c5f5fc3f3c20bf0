"""Finds the subjects whose data make a hierarchical posterior improper.

If a subject's own parameters can fit d more values exactly than they have dimensions, its likelihood grows as
v^(-d/2) when its variance v shrinks. With log v ~ Normal(m, s^2) in the population, that integrates to a multiple of
exp(d^2 s^2 / 8), which outgrows a half-normal prior on s. The other subjects hold s at a local mode only while the
sum of d^2 is small beside their number, and a variance or a mean that all of them share holds it there too.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from driftline.errors import DataError, listed
from driftline.spec import exact_fits
from driftline.spec.hierarchy import Hierarchy
from driftline.spec.priors import SPREAD, Priors
from driftline.system import Array

MOST_NAMED = 50  # subjects, in one finding
FAR = np.array([100.0, 200.0])  # population SDs on the link scale, at which the tail of their prior is measured


class Spike(NamedTuple):
    """A subject whose likelihood has no upper bound."""

    subject: int
    finding: str  # what is true of its data
    spare: int  # d: the exactly fitted values, less those that its own parameters use up
    through: tuple[str, ...]  # the varying parameters that take its variance to 0
    held: bool  # whether parameters that it shares with the others would have to go along


def check(hierarchy: Hierarchy, priors: Priors, collapsed: bool = False) -> list[str]:
    """Refuses subjects who leave the sampler no mode to stay at. Returns a note on those who only might.

    ``collapsed`` says that a rough fit has already run off, so that those are refused too.
    """
    for outcome in hierarchy.outcomes:
        outcome.require_information()
    spikes = [spike for group in np.unique(hierarchy.model.group_of) for spike in _Group(hierarchy, group).spikes()]
    fatal: list[Spike] = []
    doubtful: list[Spike] = []
    for through in dict.fromkeys(spike.through for spike in spikes):
        these = [spike for spike in spikes if spike.through == through]
        restraint = min(_restraint(hierarchy, priors, name) for name in through)
        n_subjects = len(hierarchy.model.data.subjects)
        if sum(spike.spare**2 for spike in these if not spike.held) > restraint + n_subjects:
            fatal += these
        elif sum(spike.spare**2 for spike in these) > min(restraint, n_subjects):
            doubtful += these
    if fatal or (doubtful and collapsed):
        everyone = fatal + doubtful
        raise DataError(
            f"{_findings(hierarchy, everyone)} With {_varying(everyone)} in varying, such a subject's variance can "
            "shrink to 0, where the likelihood grows without bound. The posterior is then improper, or too nearly "
            f"so to be sampled, and there is no ML estimate. {_remedies(everyone)}"
        )
    if not doubtful:
        return []
    return [
        f"{_findings(hierarchy, doubtful)} With {_varying(doubtful)} in varying, the likelihood grows without bound "
        "as such a subject's variance shrinks to 0. The other subjects or the priors may keep the chains away from "
        f"there: check that in subjects(), and in R-hat. {_remedies(doubtful)}"
    ]


def _restraint(hierarchy: Hierarchy, priors: Priors, name: str) -> float:
    """The sum of d^2 that the tail of the prior on this parameter's population SD can just outweigh."""
    effect = hierarchy.effect_of[name]
    if priors.flat:
        return 0.0
    if (prior := priors.sds.get(hierarchy.effects[effect])) is None:
        link = hierarchy.links[effect]
        return 4 / (SPREAD * link.width * link.unit) ** 2
    import pymc as pm

    near, far = (float(pm.logp(prior, sd).eval(mode="FAST_COMPILE")) for sd in FAR)
    return 8 * (near - far) / float(np.diff(FAR**2)[0]) if np.isfinite(far) else np.inf


def _findings(hierarchy: Hierarchy, spikes: list[Spike]) -> str:
    sentences, ids = [], hierarchy.model.data.subjects
    for finding in dict.fromkeys(spike.finding for spike in spikes):
        who = [str(ids[at]) for at in sorted({spike.subject for spike in spikes if spike.finding == finding})]
        sentences.append(f"{finding} in {'subject' if len(who) == 1 else 'subjects'} {listed(who, MOST_NAMED)}.")
    return " ".join(sentences)


def _varying(spikes: list[Spike]) -> str:
    return listed(list(dict.fromkeys(name for spike in spikes for name in spike.through)))


def _remedies(spikes: list[Spike]) -> str:
    return (
        f"You can leave these subjects out, or blank their values of that outcome; take {_varying(spikes)} out of "
        "varying; or fix a measurement error for the rounding of the answers, as measurement_error=True with "
        'fixed={"error": 1 / 12} does for whole numbers.'
    )


class _Group:
    """The subjects with the same levels of the ``by`` columns, in whom the same parameters vary."""

    def __init__(self, hierarchy: Hierarchy, group: int) -> None:
        self.model, self.dynamics, self.panel = hierarchy.model, hierarchy.model.dynamics, hierarchy.model.panel
        self.varying, self.levels = set(hierarchy.names), self.model.groups[group]
        self.subjects = np.flatnonzero(self.model.group_of == group).tolist()
        self.error, self.loading, self.noise = self._cells("error"), self._cells("loading"), self._cells("noise")
        k = len(self.dynamics.processes)
        self.effects = np.concatenate(
            [
                self._cells(name).reshape(-1, k, k)
                for name in (self.dynamics.ar_block, "path" if self.dynamics.has_paths else "")
            ]
        )

    def _cells(self, block: str) -> Array:
        """A block with the names of free parameters, and the values of the others."""
        if block not in self.dynamics.blocks:
            return np.zeros(0, object)
        table, cells = self.model.table, self.dynamics.blocks[block].cells
        names = [table.resolve(cell, self.levels) for cell in cells.flat]
        return np.array([table.fixed.get(name, name) for name in names], object).reshape(cells.shape)

    def _own(self, cells: Any) -> list[str]:
        return [cell for cell in cells if cell in self.varying]

    def _processes(self, outcome: int) -> list[int]:
        """Those that the outcome measures, and those that are bound to feed them."""
        found = np.flatnonzero(self.loading[outcome] != 0).tolist() if self.dynamics.states else []
        for process in found:  # grows while it is read
            for _, cause in np.argwhere(self.effects[:, process] != 0):
                fixed = any(not isinstance(cell, str) and cell != 0 for cell in self.effects[:, process, cause])
                if cause not in found and (fixed or self.noise[process, process] == 0):
                    found.append(int(cause))
        return found

    def _silencers(self, outcome: int) -> tuple[tuple[str, ...], bool]:
        """The varying parameters that can take an outcome's variance to 0, and whether shared ones must help."""
        sources = [[self.error[outcome, outcome]]]
        for process in self._processes(outcome):
            # In continuous time the variance of a process also vanishes as its decay gets ever faster.
            rates: Any = self.effects[:, process, process] if self.dynamics.continuous else []
            sources.append([self.noise[process, process], *rates, *self._own([self.loading[outcome, process]])])
        sources = [cells for cells in sources if cells[0] != 0]
        if not all(any(isinstance(cell, str) for cell in cells) for cells in sources):
            return (), False
        own = [self._own(cells) for cells in sources]
        return tuple(dict.fromkeys(name for names in own for name in names)), not all(own)

    def _own_design(self, outcome: int) -> Array:
        """The columns of the mean whose coefficients each subject has to itself."""
        panel, processes = self.panel, self._processes(outcome)
        columns = [panel.X[:, [cell in self.varying for cell in self._cells("beta")[outcome]]], panel.Z]
        columns += [panel.U[:, [cell in self.varying for cell in self._cells("input")[at]]] for at in processes]
        if self.dynamics.options.traits:
            columns.append(np.ones((len(panel.y), 1)))
        return np.hstack(columns)

    def _undamped(self, outcome: int, rows: Array) -> list[Array]:
        """The courses that a subject's own dynamics can follow without noise, at the edge of stability."""
        processes = self._processes(outcome)
        if not self._own(self.effects[:, processes, processes].flat):
            return []
        time, level = self.panel.time[rows] - self.panel.time[rows[0]], np.ones(len(rows))
        courses = [level[:, None]]
        if not self.dynamics.continuous:
            courses.append((-1.0) ** time[:, None])
        if self.dynamics.p > 1:
            courses.append(np.column_stack([level, time]))
        return courses

    def spikes(self) -> Iterator[Spike]:
        fitted: dict[int, set[int]] = {subject: set() for subject in self.subjects}
        for outcome, (name, family) in enumerate(zip(self.model.data.outcomes, self.model.data.families, strict=True)):
            if family.is_discrete:  # a probability has a bound
                continue
            through, held = self._silencers(outcome)
            own, error = self._own_design(outcome), tuple(self._own([self.error[outcome, outcome]]))
            for subject in self.subjects:
                rows = exact_fits.observed_rows(self.panel, subject, [outcome])
                rows = rows[:0] if family.is_latent(self.panel.y[rows, outcome]).any() else rows
                spare, needs_others = self._exact_fit(outcome, rows, own) if len(rows) else (0, False)
                if spare:
                    fitted[subject].add(outcome)
                if spare and through:
                    constant = exact_fits.is_constant(self.panel.y[rows, outcome])
                    finding = f"{name!r} {'never varies' if constant else 'can be fitted exactly'}"
                    yield Spike(subject, f"The outcome {finding}", spare, through, held or needs_others)
                if error and (repeats := exact_fits.agreeing_replicates(self.panel, subject, outcome)):
                    yield Spike(subject, f"Replicates of {name!r} at one time always agree", repeats, error, False)
        yield from self._copies(fitted)

    def _exact_fit(self, outcome: int, rows: Array, own: Array) -> tuple[int, bool]:
        """The spare values of an exact fit, and whether it needs shared coefficients far from the others' choice."""
        panel, scales = self.panel, self.dynamics.scales
        y, pooled = panel.y[rows, outcome], scales.residuals[rows, outcome]
        beta = self._cells("beta")[outcome]
        free = np.array([isinstance(cell, str) for cell in beta], bool)
        known = panel.X[rows][:, ~free] @ beta[~free].astype(float)
        best = (0, False)
        for course in [np.zeros((len(rows), 0)), *self._undamped(outcome, rows)]:
            design = np.hstack([own[rows], course])
            if not exact_fits.exactly_fitted(y - known, np.hstack([design, panel.X[rows][:, free]])):
                continue
            left, spare = exact_fits.residuals(pooled, design)
            if not free.any() or not self._has_shared_mean(beta):
                return spare, False
            # The subject draws shared coefficients to its own from within about 2 sqrt(d) standard errors.
            reach = 2 * scales.sd[outcome] * np.sqrt(spare / panel.seen[:, outcome].sum())
            if np.sqrt(np.mean(left**2)) < reach:
                return spare, False
            best = max(best, (spare, True))
        return best

    def _has_shared_mean(self, beta: Array) -> bool:
        return any(isinstance(cell, str) and cell not in self.varying for cell in beta)

    def _copies(self, fitted: dict[int, set[int]]) -> Iterator[Spike]:
        """Outcomes that move as one, where a subject's own correlation between them can go to 1 or -1."""
        names, families = self.model.data.outcomes, self.model.data.families
        if len(names) == 1:
            return
        design = np.hstack([self._own_design(outcome) for outcome in range(len(names))])
        for subject in self.subjects:
            others = [
                outcome
                for outcome in range(len(names))
                if outcome not in fitted[subject] and families[outcome].is_plain
            ]
            for outcomes, spare in exact_fits.copies(self.panel, subject, others, design):
                processes = sorted({process for outcome in outcomes for process in self._processes(outcome)})
                errors = [cell for cell in np.diag(self.error)[outcomes] if cell != 0]
                between = [*_between(self.noise, processes), *_between(self.error, outcomes)]
                through = self._own([*between, *errors])
                if through and all(isinstance(cell, str) for cell in errors):
                    held = len(self._own(errors)) < len(errors) or (len(processes) > 1 and not self._own(between))
                    finding = f"The outcomes {listed([repr(names[j]) for j in outcomes])} move exactly as one"
                    yield Spike(subject, finding, spare, tuple(dict.fromkeys(through)), held)


def _between(covariance: Array, among: list[int]) -> list[Any]:
    return [covariance[i, j] for i in among for j in among if i < j]
