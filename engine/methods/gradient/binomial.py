"""The law of a window's count of changed pixels: binomial, once dependent pixels are allowed for."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from ...lazy import cv2
from ...statistics.nfa import LN10

WHITE_NOISE_EFFECT = 1.5  # 2 x 2 gradients share pixels, which alone gives a design effect of up to this
BLOCK = 32  # pixels: over so little ground, the chance of a change is taken as even


def design_effect(pieces: Sequence[Sequence[np.ndarray]]) -> float:
    """How many neighbouring pixels are worth one independent one: the variance of a count over the binomial's.

    Each piece holds the observable pixels, then the changed ones for each angle. Blur and resampling raise the
    effect. It is a median over blocks, so that real change does not.
    """
    # A square of side s loses a share of the dependence, about 1 / s, at its border: two sides give the limit.
    effects = 2 * _dispersion(pieces, 8) - _dispersion(pieces, 4)
    return float(max(effects.max(), WHITE_NOISE_EFFECT))


def _dispersion(pieces: Sequence[Sequence[np.ndarray]], side: int) -> np.ndarray:
    """For each angle, the usual variance of the counts in a block's squares of `side`, over the binomial's."""
    observable, *changed = (np.vstack([_squares(mask, side) for mask in masks]) for masks in zip(*pieces))
    seen, medians = observable.sum(1), []
    for counts in changed:
        share = counts.sum(1) / np.maximum(seen, 1)
        binomial = share * (1 - share) * (seen - (observable**2).sum(1) / np.maximum(seen, 1))
        scatter = ((counts - share[:, None] * observable) ** 2).sum(1)
        telling = binomial > 1
        medians.append(np.median(scatter[telling] / binomial[telling]) if telling.any() else 1.0)
    return np.array(medians)


def _squares(mask: np.ndarray, side: int) -> np.ndarray:
    """The true pixels in each square of `side`: (whole blocks, squares of a block)."""
    rows, columns, across = mask.shape[0] // BLOCK, mask.shape[1] // BLOCK, BLOCK // side
    sums = window_sums(cv2.integral(mask.view(np.uint8))[::side, ::side], 1)[: rows * across, : columns * across]
    return sums.reshape(rows, across, columns, across).swapaxes(1, 2).reshape(-1, across**2)


def window_sums(integral: np.ndarray, side: int) -> np.ndarray:
    """From an integral image, the sum over each square of `side` cells, at the square's top left corner."""
    strips = integral[side:] - integral[:-side]
    return strips[:, side:] - strips[:, :-side]


def row_start(trials: np.ndarray) -> np.ndarray:
    """Where the entries for l trials begin in a table, which is a triangle laid out row by row."""
    return trials * (trials + 1) >> 1


@lru_cache(maxsize=1)
def significance_tables(shares: tuple[float, ...], most: int) -> list[np.ndarray]:
    """For each p, -log10 P[Binomial(l, p) >= k] at `row_start`(l) + k, up to l = `most`.

    It is 0 where k is under the mean l p: the paper passes over windows with no excess of changed pixels.
    """
    log_factorial = special.gammaln(np.arange(most + 1) + 1)
    starts, tables = row_start(np.arange(most + 1)), []
    for p in shares:
        table = np.zeros(starts[-1] + most + 1, np.float32)
        counts = np.arange(most + 1)
        changed, unchanged = counts * np.log(p) - log_factorial, counts * np.log1p(-p) - log_factorial
        # Each row's tail is its term times a ratio that stays small, so nothing underflows.
        ratio = np.ones(most + 1)
        for k in range(most, 0, -1):
            trials = slice(k, min(int(k / p), most) + 1)
            spare = counts[: trials.stop - k]
            ratio[trials] = 1 + ratio[trials] * spare * (p / (1 - p) / (k + 1))
            term = log_factorial[trials] + changed[k] + unchanged[: len(spare)]
            table[starts[trials] + k] = (term + np.log(ratio[trials])) / -LN10
        tables.append(table)
    return tables
