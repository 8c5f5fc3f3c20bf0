"""Seeded random systems and panels, with every feature that the engines must agree on."""

from dataclasses import fields, replace

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from scipy import linalg

from driftline.kalman.augment import Layout, pack
from driftline.kalman.engine import Engine, readers
from driftline.system import Panel, System

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
seeds = st.integers(0, 2**32 - 1)
RAGGED, MANY = [1, 7, 20], [5, 9, 9, 1, 8, 9, 7, 9, 9, 6, 9]  # lengths that take one lane, and eight
SPECTRA = ["stable", "zero", "repeated", "complex", "unstable", "one-way", "stiff"]


def covariance(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T / max(n, 1) + 0.3 * np.eye(n)


def drift(rng, n, spectrum, longest_gap=1.0):
    """A continuous-time drift. An unstable one grows by at most e over the longest gap."""
    if n == 0:
        return np.zeros((0, 0))
    core = np.diag(-rng.uniform(0.2, 2, n))
    if spectrum == "zero":
        core[0, 0] = 0
    elif spectrum == "repeated":
        core = core[0, 0] * np.eye(n) + np.eye(n, k=1)
    elif spectrum == "complex" and n > 1:
        core[:2, :2] = [[-0.1, 2.5], [-2.5, -0.1]]
    elif spectrum == "unstable":
        core[0, 0] = rng.uniform(0.1, 0.3) / max(longest_gap, 1)
    elif spectrum == "stiff":
        core[0, 0], core[-1, -1] = -1e-2, -1e2
    if spectrum in ("one-way", "zero"):
        return core + np.triu(rng.normal(size=(n, n)), 1)
    basis = np.eye(n) + 0.3 * rng.uniform(-1, 1, (n, n))
    return basis @ core @ np.linalg.inv(basis)


def panel(rng, lengths, m, *, continuous=True, gaps=(0.1, 3.0), terms=2, random=0, inputs=0, missing=0.25, days=False):
    rows = sum(lengths)
    steps = np.exp(rng.uniform(*np.log(gaps), rows)) if continuous else np.ones(rows)
    start = np.cumsum([0, *lengths])
    y = rng.normal(size=(rows, m))
    y[1:][rng.random((rows - 1, m)) < missing] = np.nan
    time = np.concatenate([np.cumsum(part) for part in np.split(steps, start[1:-1])])
    X, Z, U = (rng.normal(size=(rows, k)) for k in (terms, random, inputs))
    W = rng.normal(size=(len(lengths), 2))
    day = np.concatenate([rng.choice([0, 0, 0, 1, 1, 2], n).cumsum() for n in lengths]) if days else None
    return Panel(y, time, start, X, Z, U, W, day)


def system(
    rng,
    data,
    n,
    spectrum="stable",
    *,
    continuous=True,
    hold="step",
    traits=0,
    correlated=False,
    free=None,
    night=None,
    day=False,
):
    m = data.y.shape[1]
    A = drift(rng, n, spectrum, data.gap.max())
    free_mean, free_cov = free or [spectrum in ("zero", "unstable")] * 2
    joint, R = covariance(rng, n + traits), covariance(rng, m)
    return System(
        continuous=continuous,
        hold=hold,
        drift=A if continuous else linalg.expm(A),
        noise=covariance(rng, n),
        input=rng.normal(size=(n, data.U.shape[1])),
        loading=rng.normal(size=(m, n)),
        error=R if correlated else np.diag(np.diag(R)),
        beta=rng.normal(size=(m, data.X.shape[1])),
        random=covariance(rng, m * data.Z.shape[1]),
        trait_loading=np.eye(n, traits),
        trait=joint[n:, n:],
        initial_mean=rng.normal(size=(n, 2)) if free_mean else None,
        initial_cov=joint[:n, :n] if free_cov else None,
        initial_trait=joint[:n, n:],
        error_lag=np.zeros((0, m)),
        process=rng.normal(size=(2, n)),
        restart=night == "restart",
        longer_night=rng.uniform(0.5, 3, 1) if night == "longer" and continuous else None,
        day=covariance(rng, m) if day else None,
    )


def nudged(system, rng, size):
    """The system moved in a random direction that keeps its symmetries and the shape of its errors."""
    changes = {}
    for name in (f.name for f in fields(system) if isinstance(getattr(system, f.name), np.ndarray)):
        value = getattr(system, name)
        direction = rng.normal(size=value.shape)
        if name in ("noise", "error", "random", "trait", "initial_cov", "day"):
            direction = (direction + direction.T) * (value != 0)
        changes[name] = value + size * direction
    return replace(system, **changes)


def packed(systems, data):
    """The engine for a panel, and the packed systems and readers."""
    layout = Layout.of(systems[0])
    columns = [[np.ravel(f(each, layout)) for each in systems] for f in (pack, readers)]
    return Engine(data, layout), *(np.array(each, float).T.copy() for each in columns)


def example(seed, features, lengths, continuous):
    rng = np.random.default_rng(seed)
    n, m, of_panel, of_system = features
    data = panel(rng, lengths, m, continuous=continuous, **of_panel)
    return data, [system(rng, data, n, continuous=continuous, **of_system) for _ in lengths]


def assert_gradient(systems, data, h=1e-4):
    """Along a random direction per subject, against a five-point difference."""

    def moved(size):
        return packed([nudged(s, np.random.default_rng(i), size) for i, s in enumerate(systems)], data)[1]

    def slope(f):
        return (8 * (f(moved(h)) - f(moved(-h))) - (f(moved(2 * h)) - f(moved(-2 * h)))) / (12 * h)

    engine, at, _ = packed(systems, data)
    terms = engine.loglik_and_gradient(at)[1] * slope(lambda x: x)
    np.testing.assert_array_less(abs(terms.sum(axis=0) - slope(engine.loglik)), 1e-6 * abs(terms).sum(axis=0) + 1e-12)
