"""Starting values for ARMA series.

Rival maxima of an ARMA likelihood nearly always differ in a factor that almost cancels between the AR and
MA sides, and that fits one narrow peak or dip of the periodogram. So beyond the usual regression estimates,
starts are a model of lower order times such a factor, placed where Whittle's likelihood gains most by it.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg, signal

from driftline.system import Array

type Polynomials = tuple[Array, Array]  # AR and MA coefficients

MAIN = 4  # the first of `starts`, which have no cancelling factor
LONGEST = 50_000  # values that are looked at


def starts(series: Array, p: int, q: int) -> Iterator[Polynomials]:
    series = np.nan_to_num(series[:LONGEST])
    yield _regression(series, p, q)
    if q:
        yield _regression(series, p, 0)[0], np.zeros(q)
        ar, ma = _regression(series, p, q - 1)
        yield from ((ar, _times(ma, [root], 1)) for root in (0.95, -0.95))
    for degree in range(1, min(p, q, 2) + 1):
        yield from _with_factor(series, _regression(series, p - degree, q - degree), degree)


def neighbours(series: Array, ar: Array, ma: Array) -> Iterator[Polynomials]:
    """The fitted polynomials with their most nearly common factors exchanged for others."""
    series = np.nan_to_num(series[:LONGEST])
    for degree in (1, 2) if min(len(ar), len(ma)) > 1 else ():
        for base in _without_factor(ar, ma, degree):
            yield from _with_factor(series, base, degree)


def under_noise(series: Array, p: int, q: int) -> Iterator[Polynomials]:
    """A faint, persistent process beneath measurement error: at either end of the periodogram, or at its peaks."""
    series = np.nan_to_num(series[:LONGEST])
    pairs = [ar for ar, _ in _best_pairs(series, np.geomspace(0.2, min(0.05, 4 / len(series)), 2))] if p > 1 else []
    for roots in [[0.95], [-0.95], *pairs[:4]]:
        yield _times(np.zeros(p - len(roots)), roots, -1), np.zeros(q)


def coupled(processes: list[Array], p: int, q: int) -> Iterator[Polynomials]:
    """Separate processes of lower order, times a nearly cancelling matrix factor that mixes them: (lags, k, k)."""
    I, rng = np.eye(len(processes)), np.random.default_rng(0)
    each = [_regression(np.nan_to_num(series[:LONGEST]), p - 1, q - 1) for series in processes]
    ar, ma = (np.array(side).T[:, :, None] * I for side in zip(*each, strict=True))
    for factor in rng.normal(size=(12, *I.shape)):
        factor = factor * 0.9 / np.abs(np.linalg.eigvals(factor)).max()
        yield (
            np.array([*ar, 0 * I]) + factor @ np.array([I, *-ar]),
            np.array([*ma, 0 * I]) - 0.9 * factor @ np.array([I, *ma]),
        )


def with_roots(ar_roots: Array, ma_roots: Array) -> Polynomials:
    return _times(np.zeros(0), ar_roots, -1), _times(np.zeros(0), ma_roots, 1)


def variance(ar: Array, ma: Array) -> float:
    """Of the process whose shocks have variance 1, from its first thousand weights."""
    return float((signal.lfilter(np.append(1, ma), np.append(1, -ar), signal.unit_impulse(1000)) ** 2).sum())


def _regression(series: Array, p: int, q: int) -> Polynomials:
    """Yule-Walker for a pure AR; otherwise Hannan and Rissanen's regression on the residuals of a long one."""
    if q == 0:
        autocov = np.array([series[lag:] @ series[: max(len(series) - lag, 0)] for lag in range(p + 1)])
        return linalg.solve_toeplitz(autocov[:-1], autocov[1:]) if p and autocov[0] else np.zeros(p), np.zeros(0)
    long_ar, _ = _regression(series, min(max(p + q + 2, int(np.log(len(series)) ** 2 / 2)), len(series) // 3), 0)
    shocks = signal.lfilter(np.append(1, -long_ar), 1, series)
    lagged = [
        sliding_window_view(np.append(np.zeros(n), x), n + 1)[:, :n][:, ::-1] for x, n in [(series, p), (shocks, q)]
    ]
    design = np.hstack(lagged)
    coefficients = np.linalg.lstsq(design.T @ design, design.T @ series)[0]
    largest = 1 - 1 / (len(series) + 10)
    return _inside(coefficients[:p], -1, largest), _inside(coefficients[p:], 1, 0.98)


def _roots(coefficients: Array, sign: int) -> Array:
    """The inverse roots of 1 + sign * (c_1 z + c_2 z^2 + ...)."""
    return np.roots(np.append(1, sign * coefficients))


def _times(coefficients: Array, roots: "Array | list", sign: int) -> Array:
    return sign * np.convolve(np.append(1, sign * coefficients), np.atleast_1d(np.poly(roots)).real)[1:]


def _inside(coefficients: Array, sign: int, largest: float) -> Array:
    roots = _roots(coefficients, sign)
    size = np.abs(roots).clip(1e-12)
    return _times(np.zeros(0), roots * np.minimum(np.minimum(size, 1 / size), largest) / size, sign)


def _without_factor(ar: Array, ma: Array, degree: int) -> Iterator[Polynomials]:
    def splits(roots: Array) -> list[tuple[Array, Array]]:
        real = np.flatnonzero(roots.imag == 0)
        taken = [[i] for i in real] if degree == 1 else [[i, j] for i in real for j in real if i < j]
        if degree == 2:
            taken += [[i, i + 1] for i in np.flatnonzero(roots.imag > 0)]
        return [(np.sort_complex(roots[each]), np.delete(roots, each)) for each in taken]

    pairs = [(a, b) for a in splits(_roots(ar, -1)) for b in splits(_roots(ma, 1))]
    for (_, ar_rest), (_, ma_rest) in sorted(pairs, key=lambda pair: np.abs(pair[0][0] - pair[1][0]).sum())[:2]:
        yield _times(np.zeros(0), ar_rest, -1), _inside(_times(np.zeros(0), ma_rest, 1), 1, 0.998)


def _with_factor(series: Array, base: Polynomials, degree: int) -> Iterator[Polynomials]:
    """``base`` times near-cancelling factors: of one real root a side, or of a complex pair."""
    n, (ar, ma) = len(series), base
    widths = np.geomspace(0.3, min(0.1, 2 / n), 2 if degree == 1 else 3 + int(np.log10(n)))
    if degree == 1:
        radii = [
            (1 - 2 * widths[0], 1 - widths[0]),
            (1 - 5 * widths[1] ** 0.75 / 2, 1 - widths[1] / 4),
            (0.92, 0.85),
        ]
        roots = [([side * a], [side * b]) for a, b in radii for side in (1, -1)]
    else:
        roots = _best_pairs(signal.lfilter(np.append(1, -ar), np.append(1, ma), series), widths)
    for ar_roots, ma_roots in roots:
        yield _times(ar, ar_roots, -1), _times(ma, ma_roots, 1)


def _best_pairs(shocks: Array, widths: Array) -> list[tuple[list, list]]:
    """Whittle's gain from a peak, a dip or a skew notch of each width, at all frequencies at once by convolution."""
    size = fft.next_fast_len(4 * len(shocks))
    power = np.abs(fft.fft(shocks, size)) ** 2
    angle, spectrum = 2 * np.pi * np.arange(size) / size, fft.rfft(power / (power.mean() or 1.0))
    found = []
    for width in widths:
        for ar_width, ma_width, offset in [
            (0.5, 1, 0),
            (1, 0.5, 0),
            (1, 0.05, 0),
            (1, 0.3, 0.6),
            (1, 0.3, -0.6),
        ]:
            a, b = (1 - ar_width * width) * np.exp(1j * offset * width), 1 - ma_width * width
            whitening = np.abs(1 - a * np.exp(1j * angle)) ** 2 / np.abs(1 - b * np.exp(1j * angle)) ** 2
            gain = -fft.irfft(spectrum * fft.rfft(whitening - 1), size)[: size // 2]
            for at in signal.find_peaks(gain)[0][np.argsort(-gain[signal.find_peaks(gain)[0]])[:3]]:
                turn = np.exp(1j * angle[at])
                found.append((gain[at], angle[at], width, a * turn, b * turn))
    chosen: list[tuple] = []
    for each in sorted(found, key=lambda each: -each[0]):
        if all(abs(each[1] - other[1]) > min(each[2], other[2]) or each[2] != other[2] for other in chosen):
            chosen.append(each)
    return [([a, a.conjugate()], [b, b.conjugate()]) for *_, a, b in chosen[:12]]
