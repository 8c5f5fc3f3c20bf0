"""The mean and covariance that a system implies for one subject (Oud, Voelkle & Driver 2018, equations 21-27)."""

from contextlib import AbstractContextManager
from functools import cache, cached_property

import numpy as np
from scipy import linalg
from threadpoolctl import ThreadpoolController

from driftline.system import Array, Panel, System

_thread_pools = cache(ThreadpoolController)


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
    operator = -np.kron(A, I) - np.kron(I, A) if continuous else np.kron(I, I) - np.kron(A, A)
    return np.linalg.solve(operator, (Q / units).ravel()).reshape(Q.shape) * units


class Implied:
    """The joint distribution of one subject's states, traits, random effects and outcomes, stacked row by row."""

    def __init__(self, system: System, panel: Panel, subject: int) -> None:
        self.system, self.panel, self.subject = system, panel, subject
        self.rows = panel.rows(subject)
        self.gaps = np.diff(panel.time[self.rows])
        self.day = 0 * panel.time[self.rows] if panel.day is None else panel.day[self.rows]
        self.restarts = (np.diff(self.day) > 0) & system.restart
        if system.longer_night is not None:
            self.gaps = self.gaps + np.diff(self.day) * system.longer_night[0]
        self.T, self.n = len(self.gaps) + 1, len(system.drift)

    @cached_property
    def transitions(self) -> tuple[Array, ...]:
        """Over each gap: F, the responses to a constant and to a rising push, and the covariance added."""
        A, Q, I = self.system.drift, self.system.noise, np.eye(self.n)
        if not (self.system.restart and self.n):
            return self._continued(A, Q)
        settled = stationary_covariance(A, Q, self.system.continuous)
        afresh = 0 * I, self.at_rest(I), 0 * I, settled
        morning = self.restarts[:, None, None]
        return tuple(np.where(morning, new, old) for new, old in zip(afresh, self._continued(A, Q), strict=True))

    def _continued(self, A: Array, Q: Array) -> tuple[Array, ...]:
        if self.system.continuous:
            distinct, which = np.unique(np.append(self.gaps, 0.0), return_inverse=True)
            return tuple(each[which[:-1]] for each in exact_discrete_model(A, Q, distinct))
        moves, I = (self.gaps > 0)[:, None, None], np.eye(self.n)
        return np.where(moves, A, I), moves * I, moves * 0 * I, moves * Q

    def at_rest(self, push: Array) -> Array:
        A = self.system.drift
        return np.linalg.solve(-A if self.system.continuous else np.eye(self.n) - A, push) if push.any() else push

    def state_mean(self, subject: int) -> Array:
        """(T, n), for any subject with the same gaps."""
        system, (F, step, ramp, _) = self.system, self.transitions
        push = self.panel.U[self.panel.rows(subject)] @ system.input.T
        impulse = system.hold == "impulse"
        if system.initial_mean is None:
            x = [np.zeros(self.n) if impulse else self.at_rest(push[0])]
        else:
            x = [system.initial_mean @ self.panel.W[subject]]
        x[0] = x[0] + impulse * push[0]
        for t, gap in enumerate(self.gaps):
            if self.restarts[t] and not impulse:
                gain = step[t] @ push[t + 1]
            elif impulse or not system.continuous:
                gain = push[t + 1] * (impulse or gap > 0)
            else:
                slope = (push[t + 1] - push[t]) / gap if system.hold == "linear" and gap > 0 else 0 * push[t]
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
            level = self.at_rest(system.trait_loading)
            with_traits = level @ system.trait
            start = stationary_covariance(system.drift, system.noise, system.continuous) + with_traits @ level.T
        if system.restart:  # the dynamics must be stable, even for a subject with no night
            start = start + 0 * stationary_covariance(system.drift, system.noise, system.continuous)
        cov, move = np.zeros((self.T, n + k, self.T, n + k)), np.eye(n + k)
        cov[0, :, 0] = np.block([[start, with_traits], [with_traits.T, system.trait]])
        for t in range(1, self.T):
            move[:n, :n], move[:n, n:] = F[t - 1], step[t - 1] @ system.trait_loading
            cov[t, :, :t] = np.tensordot(move, cov[t - 1, :, :t], 1)
            cov[:t, :, t] = cov[t, :, :t].transpose(1, 2, 0)
            cov[t, :, t] = cov[t, :, t - 1] @ move.T
            cov[t, :n, t, :n] += Q[t - 1]
        return cov

    def mean(self, subject: int) -> Array:
        """Of the outcomes: (T * m,)."""
        trend = self.panel.X[self.panel.rows(subject)] @ self.system.beta.T
        return (trend + self.state_mean(subject) @ self.system.loading.T).ravel()

    @cached_property
    def Z(self) -> Array:
        return np.vstack([np.kron(np.eye(len(self.system.error)), z) for z in self.panel.Z[self.rows]])

    @cached_property
    def state_outcome_cov(self) -> Array:
        """(T, n + traits, T * m)"""
        return (self.state_cov[..., : self.n] @ self.system.loading.T).reshape(*self.state_cov.shape[:2], len(self.Z))

    @cached_property
    def cov(self) -> Array:
        """Of the outcomes: (T * m, T * m)."""
        system = self.system
        V = (system.loading @ self.state_outcome_cov[:, : self.n]).reshape(len(self.Z), -1)
        V = V + self.Z @ system.random @ self.Z.T + np.kron(np.eye(self.T), system.error)
        if system.day is not None:
            V += np.kron(self.day[:, None] == self.day, system.day)
        for lag, covariances in enumerate(system.error_lag, 1):
            V += np.kron(np.eye(self.T, k=lag) + np.eye(self.T, k=-lag), np.diag(covariances))
        return V
