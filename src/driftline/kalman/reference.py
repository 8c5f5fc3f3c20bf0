"""The Kalman filter in plain NumPy: what the kernels compute, for one subject and with no regard for speed.

It reads the packed system of `augment.pack`, with the random effects among the states.
"""

import numpy as np
from scipy import linalg

from driftline.kalman.augment import Layout, as_states, jumps, numbered, random_loadings
from driftline.system import Array, Panel


def loglik(packed: Array, layout: Layout, panel: Panel, subject: int) -> float:
    """The log-likelihood of a subject's observed cells, taken one at a time."""
    U, m = jumps(panel, layout), panel.y.shape[1]
    places = as_states(layout, numbered(layout, m, panel.X.shape[1], U.shape[1]))
    A, Q, P0, kept, settles, C, r, beta, J, *overnight = (packed[each] for each in places)
    Z = random_loadings(panel, layout.parts[2].start, layout.n_states)
    settled = stationary(A, Q, settles > 0, layout.continuous) if layout.stationary or layout.restart else 0 * Q

    x, P, total = np.zeros(len(A)), P0 + layout.stationary * settled, 0.0
    for t in range(panel.start[subject], panel.start[subject + 1]):
        if not panel.first[t]:
            nights = panel.nights[t] if layout.has_nights else 0
            F, Q_h = transition(A, Q, panel.gap[t] + (nights * overnight[3][0] if nights else 0), layout.continuous)
            if nights:
                carried, F_night, Q_night, _ = overnight
                F = carried[:, None] * F + F_night
                Q_h = np.outer(carried, carried) * Q_h + Q_night + layout.restart * settled
            F, Q_h = kept[:, None] * F, Q_h + np.outer(1 - kept, 1 - kept) * P0  # the rest are set anew at each row
            x, P = F @ x, F @ P @ F.T + Q_h  # predict
        x = x + U[t] @ J
        for j in np.flatnonzero(panel.seen[t]):
            c = C[j] + Z[t, j] if Z.size else C[j]
            v, s = panel.y[t, j] - beta[j] @ panel.X[t] - c @ x, c @ P @ c + r[j]  # the error, and its variance
            K = P @ c / s
            x, P = x + K * v, P - np.outer(K, K) * s  # update
            total -= 0.5 * (np.log(2 * np.pi * s) + v**2 / s)
    return total


def transition(A: Array, Q: Array, gap: float, continuous: bool) -> tuple[Array, Array]:
    """F and the covariance that a gap adds. In continuous time both are corners of Van Loan's exponential."""
    n = len(A)
    if not continuous:
        return (A, Q) if gap > 0 else (np.eye(n), 0 * Q)
    corners = linalg.expm(np.block([[A, Q], [0 * A, -A.T]]) * gap)
    return corners[:n, :n], corners[:n, n:] @ corners[:n, :n].T


def stationary(A: Array, Q: Array, among: Array, continuous: bool) -> Array:
    """The covariance that some of the states settle to, from Lyapunov's equation."""
    P, own = np.zeros_like(Q), np.ix_(among, among)
    if continuous:
        P[own] = linalg.solve_continuous_lyapunov(A[own], -Q[own])
    else:
        P[own] = linalg.solve_discrete_lyapunov(A[own], Q[own])
    return P
