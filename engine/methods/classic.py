"""The classic pixel methods, which include the papers' baselines."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Callable, ClassVar

import numpy as np

from ..image import Image, Tile, gaussian_radius, masked_gaussian
from ..lazy import cv2
from ..pointwise import by_rows
from ..settings import setting
from ..statistics.mad import MadTransform, irmad
from ..statistics.pca import principal_axes
from ..statistics.thresholds import above_noise, automatic_threshold, otsu, two_means
from .protocol import Method, Scene, Scorer, Scores
from .sampling import both_dates, sample_pixels

METHODS = {
    "change_vector": "Change vector analysis",
    "mad": "MAD",
    "irmad": "IR-MAD",
    "pca_kmeans": "PCA and k-means",
    "difference": "Difference",
    "log_ratio": "Log-ratio",
    "correlation": "Correlation",
}
SAMPLE = 40_000
IRMAD_ROUNDS = 30
LARGE_PIXELS, FEW_BANDS = 16_000_000, 10  # a scene above the one, within the other, gets large tiles
PCA_BLOCK, PCA_COMPONENTS = 5, 3
FLAT_VARIANCE = 9.0  # on the 8-bit scale: below it a window has no pattern to correlate


@dataclass(frozen=True)
class Classic(Method):
    name: ClassVar[str] = "classic"

    method: str = setting(
        "irmad",
        "Method",
        "IR-MAD suits most optical pairs, and log-ratio suits radar. The others are for comparison.",
        choices=METHODS,
        advanced=False,
    )
    threshold: float | None = setting(
        None,
        "Threshold",
        "The score above which a pixel has changed, in the units of the score raster. "
        "Left empty, it is chosen automatically, and may find no change at all.",
        kind=float,
        advanced=False,
    )
    smoothing: float = setting(
        1.0, "Smoothing", "Width (sigma, in pixels) of a Gaussian mean of the score. 0 is none.", low=0, high=30
    )
    window: int = setting(
        11, "Correlation window", "Side of the square that correlation compares, in pixels; odd.", low=3, high=101
    )

    def learn(self, scene: Scene) -> Scorer:
        tiles = scene.sample()
        is_large = (
            scene.bounds.size > LARGE_PIXELS and len(tiles[0].before.values) + len(tiles[0].after.values) <= FEW_BANDS
        )
        return replace(self._scorer(tiles), is_large=is_large)

    def _scorer(self, tiles: list[Tile]) -> ClassicScorer:
        if self.method in ("mad", "irmad"):
            rounds = IRMAD_ROUNDS if self.method == "irmad" else 1
            fitted = irmad(sample_pixels(tiles, both_dates, SAMPLE), len(tiles[0].before.values), rounds)
            return ClassicScorer(self, MadNorm(fitted), least=1.0)
        if self.method == "log_ratio":
            return ClassicScorer(self, LogRatio.learn(tiles), least=0.02)
        if self.method == "correlation":
            return ClassicScorer(self, Decorrelation(self.window | 1), least=0.3, context=self.window // 2)
        vector = ChangeVector.learn(tiles, by_band=self.method != "difference")
        if self.method == "pca_kmeans":
            clusters = PcaKMeans.learn(tiles, vector)
            return ClassicScorer(self, clusters, least=0.02, context=PCA_BLOCK // 2, split=clusters.boundary)
        return ClassicScorer(self, vector, least=0.02)


@dataclass(frozen=True, eq=False)
class ClassicScorer(Scorer):
    settings: Classic
    measure: Callable[[Tile], np.ndarray]
    least: float  # a score that rounding alone can give
    context: int = 0  # pixels around it that `measure` looks at
    split: float | None = None  # the method's own threshold, where it has one
    is_large: bool = False

    @property
    def tile_side(self) -> int:  # type: ignore[override]
        return 1024 if self.is_large else 512  # the work on a small tile is mostly overhead

    @property
    def margin(self) -> int:  # type: ignore[override]
        return self.context + gaussian_radius(self.settings.smoothing)

    def score(self, tile: Tile) -> Scores:
        return Scores(masked_gaussian(self.measure(tile), tile.valid, self.settings.smoothing))

    def threshold(self, scores: np.ndarray) -> float:
        if self.settings.threshold is not None:
            return self.settings.threshold
        if isinstance(self.measure, Decorrelation):  # bounded, so no law of noise fits it
            return max(otsu(scores), self.least)
        return max(automatic_threshold(scores) if self.split is None else above_noise(scores, self.split), self.least)


@dataclass(frozen=True, eq=False)
class MadNorm:
    """The root of the MAD variates' chi-square, in standard deviations."""

    fitted: MadTransform

    def __call__(self, tile: Tile) -> np.ndarray:
        # The stretch goes into the transform, which spares a pass over the bands.
        low, high = (np.hstack([getattr(d.stretch, end) for d in (tile.before, tile.after)]) for end in ("low", "high"))
        fitted = self.fitted.after_scaling(low, 255 / (high - low))
        return by_rows(
            lambda *dates: np.sqrt(fitted.chi_square(np.concatenate(dates))), tile.before.values, tile.after.values
        )


@dataclass(frozen=True, eq=False)
class ChangeVector:
    """The length of the difference of the standardised bands, or of the greys."""

    by_band: bool
    mean: np.ndarray
    deviation: np.ndarray

    @classmethod
    def learn(cls, tiles: list[Tile], *, by_band: bool) -> ChangeVector:
        by_band &= len(tiles[0].before.values) == len(tiles[0].after.values)
        pixels = sample_pixels(tiles, both_dates if by_band else _greys, SAMPLE)
        return cls(by_band, pixels.mean(1)[:, None, None], np.maximum(pixels.std(1), 1)[:, None, None])

    def __call__(self, tile: Tile) -> np.ndarray:
        before, after = np.split(((both_dates if self.by_band else _greys)(tile) - self.mean) / self.deviation, 2)
        return np.sqrt(np.square(after - before).sum(0))


def _greys(tile: Tile) -> np.ndarray:
    return np.stack([tile.before.grey(), tile.after.grey()])


@dataclass(frozen=True, eq=False)
class PcaKMeans:
    """Celik 2009: two k-means clusters of the principal components of the change vector's neighbourhoods.

    Which centre is nearer depends only on the position along the line between them, and that is one convolution.
    """

    vector: ChangeVector
    kernel: np.ndarray
    boundary: float

    @classmethod
    def learn(cls, tiles: list[Tile], vector: ChangeVector) -> PcaKMeans:
        side = PCA_BLOCK

        def blocks(plane: np.ndarray) -> np.ndarray:
            return np.lib.stride_tricks.sliding_window_view(plane, (side, side))[::side, ::side].reshape(-1, side**2)

        pieces = [tile for tile in tiles if min(tile.valid.shape) >= side]
        samples = np.vstack([blocks(vector(tile))[blocks(tile.valid).any(1)] for tile in pieces]).astype(np.float64)
        if len(samples) < 2 or not np.ptp(samples):
            return cls(vector, np.full((side, side), side**-2, np.float32), 0.0)
        axes = principal_axes(np.cov(samples.T), PCA_COMPONENTS)[0]
        low, high = two_means(samples @ axes) @ axes.T
        # Scaled so that an even difference scores itself, which also makes the larger difference the change.
        kernel = (high - low) / ((high - low).sum() or 1)
        return cls(vector, kernel.reshape(side, side).astype(np.float32), float(kernel @ (low + high) / 2))

    def __call__(self, tile: Tile) -> np.ndarray:
        return cv2.filter2D(self.vector(tile), -1, self.kernel)


@dataclass(frozen=True, eq=False)
class LogRatio:
    """The size of the log of the ratio of mean brightness, after taking out the scene's usual ratio."""

    usual: float = 0.0

    @classmethod
    def learn(cls, tiles: list[Tile]) -> LogRatio:
        return cls(float(np.median(sample_pixels(tiles, lambda tile: log_ratio(tile)[None], SAMPLE))))

    def __call__(self, tile: Tile) -> np.ndarray:
        return np.abs(log_ratio(tile) - np.float32(self.usual))


def log_ratio(tile: Tile) -> np.ndarray:
    """(rows, columns): the natural log of the later date's mean brightness over the earlier one's."""
    return np.log(_positive_brightness(tile.after) / _positive_brightness(tile.before))


def _positive_brightness(image: Image) -> np.ndarray:
    """Mean brightness, lifted where the image has negative values, and kept one 8-bit step from zero."""
    low, high = float(image.stretch.low.mean()), float(image.stretch.high.mean())
    return np.maximum(image.values.mean(0) - min(low, 0), 0) + (high - low) / 255


@dataclass(frozen=True, eq=False)
class Decorrelation:
    """One minus the correlation of the greys within a window."""

    side: int

    def __call__(self, tile: Tile) -> np.ndarray:
        def mean(plane: np.ndarray) -> np.ndarray:
            return cv2.blur(plane, (self.side, self.side))

        first, second = _greys(tile).astype(np.float64)
        first_mean, second_mean = mean(first), mean(second)
        covariance = mean(first * second) - first_mean * second_mean + FLAT_VARIANCE
        variances = mean(first**2) - first_mean**2 + FLAT_VARIANCE
        variances *= mean(second**2) - second_mean**2 + FLAT_VARIANCE
        return (1 - covariance / np.sqrt(variances)).astype(np.float32)
