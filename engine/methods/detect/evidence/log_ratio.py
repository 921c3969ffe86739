"""Radar evidence: the log-ratio, which turns speckle into even, additive noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....image import Image, Tile, gaussian_radius, masked_gaussian
from ....statistics.thresholds import half_sample_mode, otsu
from ...sampling import sample_pixels
from ..imagery import Imagery
from ..pair import Pair
from .protocol import RATIO_WEIGHT, Evidence, Finding

LOOKS_BLUR = 0.7  # pixels, before the logarithm, which deep fades would otherwise dominate
RATIO_BLUR = 1.3
NOISE_LEVEL = 0.015  # of white: darker returns are the sensor's noise
SAMPLE = 100_000
MIN_RATIO = 0.3  # natural log: 1.3 dB of intensity
SPECKLE_RANGE = 2.6, 12.0  # where the threshold may lie, in medians of the ratio's size
SPECKLE_CEILING = 6.5  # medians: Gaussian noise passes it at one pixel in 100,000


@dataclass(frozen=True, eq=False)
class LogRatio(Evidence):
    usual: np.ndarray  # each band's log-ratio on unchanged ground: a difference in calibration
    limit: float  # the size of log-ratio that counts as change
    margin = gaussian_radius(LOOKS_BLUR) + gaussian_radius(RATIO_BLUR)
    is_relative = True

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return imagery.sensors == "radar" and imagery.is_comparable

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> LogRatio:
        drawn = sample_pixels(sample, lambda pair: np.vstack([_log_ratios(pair), pair.unchanged[None]]), SAMPLE)
        ratios, unchanged = drawn[:-1], drawn[-1] > 0
        unchanged = unchanged if unchanged.any() else ~unchanged
        usual = np.array([half_sample_mode(band[unchanged]) for band in ratios], np.float32)
        sizes = _size(ratios - usual[:, None])
        noise = float(np.median(sizes[unchanged] if unchanged.mean() < 0.6 else sizes))
        limit = float(np.clip(otsu(sizes), SPECKLE_RANGE[0] * noise, SPECKLE_RANGE[1] * noise))
        if _is_speckle_alone(ratios - usual[:, None], limit):
            limit = max(limit, SPECKLE_CEILING * noise)
        return cls(usual, max(limit, MIN_RATIO))

    def describe(self) -> str:
        return f"the log-ratio, which suits speckle, where it passes {20 * self.limit / np.log(10):.1f} dB"

    def weigh(self, pair: Pair) -> Finding:
        size = _size(_log_ratios(pair) - self.usual[:, None, None])
        return Finding({"ratio": RATIO_WEIGHT * np.log(0.8 * size / self.limit + 0.2)})


def amplitudes(image: Image) -> np.ndarray:
    """Linear amplitude over each band's white."""
    white = replace(image, values=image.stretch.high[:, None, None]).amplitude()
    return image.amplitude() / np.maximum(white, 1e-20)


def _log_ratios(tile: Tile) -> np.ndarray:
    dates = [amplitudes(tile.before), amplitudes(tile.after)]
    if len(dates[0]) != len(dates[1]):
        dates = [date.mean(0, keepdims=True) for date in dates]
    before, after = (np.stack([masked_gaussian(band, tile.valid, LOOKS_BLUR) for band in date]) for date in dates)
    return np.stack(
        [masked_gaussian(b, tile.valid, RATIO_BLUR) for b in np.log((after + NOISE_LEVEL) / (before + NOISE_LEVEL))]
    )


def _size(ratios: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(ratios).mean(0))


def _is_speckle_alone(ratios: np.ndarray, limit: float) -> bool:
    """Speckle brightens and darkens alike, with thin tails. Change is lopsided, or reaches further."""
    signed = ratios.mean(0)
    brighter, darker = np.count_nonzero(signed > limit), np.count_nonzero(signed < -limit)
    thin = np.quantile(np.abs(signed), 0.99) < 4.6 * np.median(np.abs(signed))  # 3.8 for a Gaussian
    return bool(thin and max(brighter, darker) <= 1.5 * min(brighter, darker) + 20)
