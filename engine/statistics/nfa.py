"""Tail probabilities for a contrario tests, as base-10 logarithms that never underflow."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

LN10 = np.log(10)
_UNDERFLOW = 1e-280


def log10_binomial_tail(trials: ArrayLike, successes: ArrayLike, p: float) -> np.ndarray:
    """log10 P[Binomial(trials, p) >= successes]."""
    n, k = np.broadcast_arrays(np.asarray(trials, np.float64), np.asarray(successes, np.float64))
    p = min(max(p, 1e-300), 1.0)
    tail = np.where(k > n, -np.inf, 0.0)
    some = (k > 0) & (k <= n)
    n, k = n[some], k[some]
    direct = special.betainc(k, n - k + 1, p)
    logs = np.log10(np.maximum(direct, _UNDERFLOW))
    far = direct < _UNDERFLOW
    if far.any():
        # So far out, the terms fall almost geometrically from the first.
        n, k = n[far], k[far]
        first = -np.log1p(n) - special.betaln(n - k + 1, k + 1) + k * np.log(p) + (n - k) * np.log1p(-p)
        logs[far] = (first - np.log1p(-(n - k) / (k + 1) * p / (1 - p))) / LN10
    tail[some] = logs
    return tail


def log10_chi2_tail(value: ArrayLike, degrees: float) -> np.ndarray:
    """log10 P[chi-square with `degrees` degrees of freedom >= value]."""
    a, x = degrees / 2, np.asarray(value, np.float64) / 2
    direct = special.gammaincc(a, x)
    logs = np.array(np.log10(np.maximum(direct, _UNDERFLOW)))
    far = direct < _UNDERFLOW
    if far.any():
        x = x[far]  # the first step of the incomplete gamma function's continued fraction
        logs[far] = (a * np.log(x) - x - np.log(x + 1 - a) - special.gammaln(a)) / LN10
    return logs
