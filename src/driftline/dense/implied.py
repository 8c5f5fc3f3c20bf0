"""The mean and covariance that a system implies for one subject (Oud, Voelkle & Driver 2018, equations 21-27)."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache, cached_property

import numpy as np
from scipy import linalg
from threadpoolctl import ThreadpoolController

from driftline.system import Array, Panel, System

_thread_pools = cache(ThreadpoolController)
LARGEST_KRONECKER = 30  # states, beyond which the Kronecker product is too large to solve with


def threads_for(side: int) -> AbstractContextManager:
    """One BLAS thread for small matrices. SciPy's solvers wake all, which on a busy machine takes milliseconds."""
    return _thread_pools().limit(limits=1 if side < 500 else None, user_api="blas")


def exact_discrete_model(A: Array, Q: Array, gaps: Array) -> tuple[Array, Array, Array, Array]:
    """exp(A h), the integrals of exp(A (h - s)) and of s exp(A (h - s)), and Q_h: each (gaps, n, n).

    All are corners of exponentials of larger matrices, so A need not be invertible. Q_h uses the Kronecker
    sum of A, which decays wherever exp(A h) does.
    """
    n, h = len(A), np.asarray(gaps, float)[:, None, None]
    if n == 0:
        return (np.zeros((len(h), 0, 0)),) * 4
    A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    Q, I = Q / np.outer(scale, scale), np.eye(n)
    chain = np.tile(np.eye(3 * n, k=n), (len(h), 1, 1))
    chain[:, :n, :n] = A * h
    size = np.abs(Q).max() or 1.0
    bordered = np.zeros((len(h), n * n + 1, n * n + 1))
    bordered[:, :-1, :-1], bordered[:, :-1, -1] = (np.kron(A, I) + np.kron(I, A)) * h, Q.ravel() / size
    with threads_for(n * n):
        chain, bordered = linalg.expm(chain), linalg.expm(bordered)
    F, step, ramp = np.split(chain[:, :n] * np.tile(np.outer(scale, 1 / scale), 3), 3, axis=2)
    Q_h = bordered[:, :-1, -1].reshape(-1, n, n) * np.outer(scale, scale) * size
    return F, step * h, ramp * h**2, Q_h * h


def stationary_covariance(A: Array, Q: Array, continuous: bool) -> Array:
    """The P with A P + P A' + Q = 0, or with A P A' + Q = P. NaN if the system is not stable."""
    if len(A) == 0:
        return Q
    roots, I = np.linalg.eigvals(A), np.eye(len(A))
    rounding = 4 * len(A) * np.finfo(float).eps * np.abs(roots).max()  # a root on the edge may come out just inside
    if (roots.real.max() if continuous else np.abs(roots).max() - 1) >= -rounding:
        return np.full_like(Q, np.nan)
    A, (scale, _) = linalg.matrix_balance(A, permute=False, separate=True)
    units = np.outer(scale, scale)
    if len(A) > LARGEST_KRONECKER:
        solve = linalg.solve_continuous_lyapunov if continuous else linalg.solve_discrete_lyapunov
        return solve(A, Q / units * (-1 if continuous else 1)) * units
    operator = -np.kron(A, I) - np.kron(I, A) if continuous else np.kron(I, I) - np.kron(A, A)
    return np.linalg.solve(operator, (Q / units).ravel()).reshape(Q.shape) * units


class Implied:
    """The joint distribution of one subject's states, traits, random effects and outcomes, stacked row by row.

    Where parameters change, it is given a system for each regime, and ``system`` is that of the first row. A diffuse
    state starts from 0; see `start_response`.
    """

    def __init__(self, systems: System | Sequence[System], panel: Panel, subject: int) -> None:
        self.systems = [systems] if isinstance(systems, System) else systems
        self.panel, self.subject, self.rows = panel, subject, panel.rows(subject)
        regime = np.zeros((len(panel.y[self.rows]), 2), int) if panel.regime is None else panel.regime[self.rows]
        self.leading, self.own = regime[1:, 0], regime[:, 1]
        self.system = system = self.systems[self.own[0]]
        self.gaps = np.diff(panel.time[self.rows])
        self.day = 0 * panel.time[self.rows] if panel.day is None else panel.day[self.rows]
        self.restarts = (np.diff(self.day) > 0) & system.restart
        if system.longer_night is not None:
            self.gaps = self.gaps + np.diff(self.day) * system.longer_night[0]
        self.T, self.n = len(self.gaps) + 1, len(system.drift)

    def at_rows(self, name: str) -> Array:
        """One of the system's matrices, at each row."""
        return np.array([getattr(system, name) for system in self.systems])[self.own]

    @cached_property
    def transitions(self) -> tuple[Array, ...]:
        """Over each gap: F, the responses to a constant and to a rising push, and the covariance added."""
        parts = np.zeros((4, len(self.gaps), self.n, self.n))
        for regime in np.unique(self.leading):
            system, own = self.systems[regime], self.leading == regime
            parts[:, own] = _continued(system, self.gaps[own])
            if system.restart and self.n:  # the dynamics must be stable, even for a subject with no night
                I, settled = np.eye(self.n), _settled(system)
                parts[3, own] += 0 * settled
                parts[:, own & self.restarts] = np.array([0 * I, _at_rest(system, I), 0 * I, settled])[:, None]
        return tuple(parts)

    def state_mean(self, subject: int) -> Array:
        """(T, n), for any subject with the same gaps."""
        system, (F, step, ramp, _) = self.system, self.transitions
        U, B = self.panel.U[self.panel.rows(subject)], self.at_rows("input")
        push = np.matvec(B, U)
        impulse = system.hold == "impulse"
        if system.initial_mean is None:
            x = [np.zeros(self.n) if impulse else _at_rest(system, push[0])]
        else:
            x = [system.initial_mean @ self.panel.W[subject]]
        x[0] = x[0] + impulse * push[0]
        for t, gap in enumerate(self.gaps):
            if self.restarts[t] and not impulse:
                gain = step[t] @ push[t + 1]
            elif impulse or not system.continuous:
                gain = push[t + 1] * (impulse or gap > 0)
            else:
                slope = B[t] @ (U[t + 1] - U[t]) / gap if system.hold == "linear" and gap > 0 else 0 * push[t]
                gain = step[t] @ push[t] + ramp[t] @ slope
            x.append(F[t] @ x[t] + gain)
        return np.array(x)

    @cached_property
    def state_cov(self) -> Array:
        """Of the state with the traits appended, at every pair of rows: (T, n + traits, T, n + traits)."""
        system, (F, step, _, Q) = self.system, self.transitions
        n, k = self.n, len(system.trait)
        start, with_traits = system.initial_cov, system.initial_trait
        if start is None:
            level = _at_rest(system, system.trait_loading)
            with_traits = level @ system.trait
            start = _settled(system) + with_traits @ level.T
        if system.restart:
            start = start + 0 * _settled(system)
        cov, move = np.zeros((self.T, n + k, self.T, n + k)), np.eye(n + k)
        cov[0, :, 0] = np.block([[start, with_traits], [with_traits.T, system.trait]])
        for t in range(1, self.T):
            move[:n, :n], move[:n, n:] = F[t - 1], step[t - 1] @ self.systems[self.leading[t - 1]].trait_loading
            cov[t, :, :t] = np.tensordot(move, cov[t - 1, :, :t], 1)
            cov[:t, :, t] = cov[t, :, :t].transpose(1, 2, 0)
            cov[t, :, t] = cov[t, :, t - 1] @ move.T
            cov[t, :n, t, :n] += Q[t - 1]
        return cov

    def mean(self, subject: int) -> Array:
        """Of the outcomes: (T * m,)."""
        trend = np.matvec(self.at_rows("beta"), self.panel.X[self.panel.rows(subject)])
        return (trend + np.matvec(self.at_rows("loading"), self.state_mean(subject))).ravel()

    @cached_property
    def start_response(self) -> Array:
        """(T * m, diffuse states): how the outcomes depend on where those states start."""
        moved = [np.eye(self.n)[:, self.system.diffuse]]
        for F in self.transitions[0]:
            moved.append(F @ moved[-1])
        return np.vstack(self.at_rows("loading") @ moved)

    @cached_property
    def Z(self) -> Array:
        return np.vstack([np.kron(np.eye(len(self.system.error)), z) for z in self.panel.Z[self.rows]])

    @cached_property
    def state_random_cov(self) -> Array:
        """(T, n + traits, random effects)"""
        cov = np.zeros((self.T, self.n + len(self.system.trait), len(self.system.random)))
        if self.system.initial_random is not None:
            cov[0, : self.n] = self.system.initial_random
            for t, F in enumerate(self.transitions[0]):
                cov[t + 1, : self.n] = F @ cov[t, : self.n]
        return cov

    @cached_property
    def random_outcome_cov(self) -> Array:
        """(random effects, T * m)"""
        through_states = np.vstack(self.at_rows("loading") @ self.state_random_cov[:, : self.n])
        return self.system.random @ self.Z.T + through_states.T

    @cached_property
    def state_outcome_cov(self) -> Array:
        """(T, n + traits, T * m)"""
        return self.state_random_cov @ self.Z.T + np.matvec(
            self.at_rows("loading"), self.state_cov[..., : self.n]
        ).reshape(*self.state_cov.shape[:2], len(self.Z))

    @cached_property
    def cov(self) -> Array:
        """Of the outcomes: (T * m, T * m)."""
        system = self.system
        V = (self.at_rows("loading") @ self.state_outcome_cov[:, : self.n]).reshape(len(self.Z), -1)
        V = V + self.Z @ self.random_outcome_cov
        m, rows = len(system.error), np.arange(self.T)
        V.reshape(self.T, m, self.T, m)[rows, :, rows] += self.at_rows("error")
        if system.day is not None:
            V += np.kron(self.day[:, None] == self.day, system.day)
        factor = np.ones(len(V)) if system.factor is None else self.at_rows("factor").ravel()
        for lag, covariances in enumerate(system.error_lag, 1):
            V += np.kron(np.eye(self.T, k=lag) + np.eye(self.T, k=-lag), np.diag(covariances)) * np.outer(
                factor, factor
            )
        return V


def _continued(system: System, gaps: Array) -> tuple[Array, ...]:
    A, Q = system.drift, system.noise
    if system.continuous:
        distinct, which = np.unique(gaps, return_inverse=True)
        return tuple(each[which] for each in exact_discrete_model(A, Q, distinct))
    moves, I = (gaps > 0)[:, None, None], np.eye(len(A))
    return np.where(moves, A, I), moves * I, moves * 0 * I, moves * Q


def _settled(system: System) -> Array:
    P, own = np.zeros(system.drift.shape), np.ix_(system.settling, system.settling)
    P[own] = stationary_covariance(system.drift[own], system.noise[own], system.continuous)
    return P


def _at_rest(system: System, push: Array) -> Array:
    rest, own = np.zeros(push.shape), system.settling
    if push[own].any():
        A = system.drift[np.ix_(own, own)]
        rest[own] = np.linalg.solve(-A if system.continuous else np.eye(len(A)) - A, push[own])
    return rest
