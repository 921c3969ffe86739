"""u, the image whose self-similarities guide the reconstruction: one date, or a stack of dates with gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...image import STRETCH_PERCENTILES, Image, Tile, fill_nodata
from ...statistics.pca import principal_axes
from .patches import batches

EARLIER, LATER = 0, -1  # indices into `dates_of`
MAX_CHANNELS = 16  # a deeper stack is reduced to its principal components
MAX_PUBLISHED_CHANNELS = 64  # the paper reduces none, and stacks 19
MIN_UNEXPLAINED = 25.0  # variance, on an 8-bit scale, that no date is trusted to predict of another
LEARNT_PIXELS = 20_000
TRANSIENT_SIGMAS = 4.0
MAD_TO_SIGMA = 1.4826
MAX_GAIN = 8.0


def dates_of(tile: Tile) -> tuple[Image, ...]:
    """Every date, oldest first."""
    return (*(tile.history or (tile.before,)), tile.after)


@dataclass(frozen=True, eq=False)
class Transients:
    """Finds clouds and shadows that no mask declares: a date far from the pixel's usual brightness, which returns."""

    centre: np.ndarray  # each date's median brightness, and its spread: (dates, 1)
    spread: np.ndarray
    limit: np.ndarray  # the largest departure from the other dates that is usual for it

    @classmethod
    def learn(cls, greys: np.ndarray, seen: np.ndarray) -> Transients:
        """Both are (dates, pixels)."""
        centre = _median(greys, seen, axis=1)
        spread = np.maximum(_median(np.abs(greys - centre), seen, axis=1), 1)
        typical = _median(_departures((greys - centre) / spread, seen), seen, axis=1)
        return cls(centre, spread, TRANSIENT_SIGMAS * MAD_TO_SIGMA * np.maximum(typical, np.median(typical)))

    def find(self, greys: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Where a date is a passing outlier. All three are (dates, pixels), with `greys` on an 8-bit scale."""
        odd = seen & (_departures((greys - self.centre) / self.spread, seen) > self.limit) & (seen.sum(0) >= 3)
        # What still stands at the last clear date may be real change, which the later image should not be blamed for.
        returns = np.logical_or.accumulate((seen & ~odd)[::-1])[::-1]
        return odd & returns


def _departures(greys: np.ndarray, seen: np.ndarray) -> np.ndarray:
    return np.abs(greys - _median(greys, seen, axis=0))


def _median(values: np.ndarray, seen: np.ndarray, axis: int) -> np.ndarray:
    """Of the values seen, or 0 if there is none."""
    ordered, count = np.sort(np.where(seen, values, np.inf), axis), seen.sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, np.maximum(rank, 0) // 2, axis) for rank in (count - 1, count))
    return np.where(count > 0, (low + high) / 2, 0)


@dataclass(frozen=True, eq=False)
class Guide:
    """Turns the bands of some of a tile's dates into a few channels, keeping the distances between pixels."""

    dates: tuple[int, ...]  # indices into `dates_of`, oldest first
    bands: tuple[int, ...]  # how many each has
    mean: np.ndarray  # (bands,)
    gain: np.ndarray  # (bands,)
    axes: np.ndarray  # (bands, channels), orthonormal
    ridge: np.ndarray  # (channels,): unexplained variance over the channel's own
    transients: Transients | None
    unit: float  # what one unit of the images' own values comes to in u; a mean, if the bands differ in it

    @classmethod
    def learn(
        cls, tiles: Sequence[Tile], dates: Sequence[int], *, skip_transients: bool = False, as_published: bool = False
    ) -> Guide:
        """`as_published` gives all bands one gain, so that distances are those of the images' own values."""
        bands = tuple(len(dates_of(tiles[0])[date].values) for date in dates)
        step = sum(np.count_nonzero(tile.valid) for tile in tiles) // LEARNT_PIXELS | 1
        drawn = [_pixels(tile, dates, np.flatnonzero(tile.valid)[::step]) for tile in tiles]
        values, seen = (np.hstack(part) for part in zip(*drawn))
        transients, gain = None, np.ones(len(values), np.float32)
        if skip_transients and len(dates) >= 3:
            transients = Transients.learn(_greys(values, bands), seen)
            seen &= ~transients.find(_greys(values, bands), seen)
            gain[:] = [_restretch(band[clear]) for band, clear in zip(values, np.repeat(seen, bands, axis=0))]
        stretch = np.concatenate([stretch_gain(dates_of(tiles[0])[date]) for date in dates])
        if as_published:
            gain[:] = np.median(stretch) / stretch

        # Each pair of bands is compared where both are seen.
        weight = np.repeat(seen, bands, axis=0).astype(np.float32)
        mean = (values * weight).sum(1) / np.maximum(weight.sum(1), 1)
        centred = (values - mean[:, None]) * weight
        centred *= gain[:, None]
        covariance = (centred @ centred.T / np.maximum(weight @ weight.T, 1)).astype(np.float64)
        channels = MAX_PUBLISHED_CHANNELS if as_published else MAX_CHANNELS
        axes, variances = principal_axes(covariance, channels)
        dropped, kept = variances[:-channels], variances[-channels:]
        unexplained = max(np.abs(dropped).mean() if len(dropped) else 0, MIN_UNEXPLAINED)
        ridge = (unexplained / np.maximum(kept, 1e-3)).astype(np.float32)
        unit = float(np.sqrt(np.mean(np.square(gain * stretch, dtype=np.float64))))
        return cls(tuple(dates), bands, mean, gain, axes.astype(np.float32), ridge, transients, unit)

    def image(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """u as (rows, columns, channels), and where any of its dates is valid."""
        channels, covered = np.empty((tile.valid.size, len(self.ridge)), np.float32), np.empty(tile.valid.size, bool)
        grams = np.stack([axes.T @ axes for axes in np.split(self.axes, np.cumsum(self.bands)[:-1])])
        for batch in batches(tile.valid.size, max(len(self.mean), self.ridge.size**2) // 4 + 1):
            values, seen = _pixels(tile, self.dates, batch)
            if self.transients:
                seen &= ~self.transients.find(_greys(values, self.bands), seen)
            values -= self.mean[:, None]
            values *= np.repeat(seen, self.bands, axis=0)
            projected = values.T @ (self.gain[:, None] * self.axes)
            covered[batch] = seen.any(0)
            gaps = covered[batch] & ~seen.all(0)
            if gaps.any():
                projected[gaps] = self._completed(projected[gaps], seen[:, gaps], grams)
            channels[batch] = projected
        channels, covered = channels.reshape(*tile.valid.shape, -1), covered.reshape(tile.valid.shape)
        return np.moveaxis(fill_nodata(np.moveaxis(channels, 2, 0), covered), 0, 2), covered

    def _completed(self, projected: np.ndarray, seen: np.ndarray, grams: np.ndarray) -> np.ndarray:
        """Add the missing dates' share, as the dates seen predict it (probabilistic PCA)."""
        _, first, pattern = np.unique(_as_keys(seen), return_index=True, return_inverse=True)
        gram = np.tensordot(seen[:, first].T.astype(np.float32), grams, 1).astype(np.float64)
        identity = np.eye(len(self.ridge))
        gain = identity + (identity - gram) @ np.linalg.inv(gram + np.diag(self.ridge))
        return np.einsum("pij,pj->pi", gain.astype(np.float32)[pattern.ravel()], projected)


def stretch_gain(image: Image) -> np.ndarray:
    """What one unit of each band comes to on the 8-bit scale."""
    return 255 / (image.stretch.high - image.stretch.low)


def _restretch(clear: np.ndarray) -> float:
    """A cloud takes up much of its date's stretch: this gain gives the ground its contrast back."""
    span = np.ptp(np.percentile(clear, STRETCH_PERCENTILES)) if len(clear) else 255
    return 255 / max(span, 255 / MAX_GAIN)


def _as_keys(seen: np.ndarray) -> np.ndarray:
    """Each pixel's pattern of gaps, as one sortable value."""
    packed = np.ascontiguousarray(np.packbits(seen, axis=0).T)
    return packed.view(f"V{packed.shape[1]}").ravel()


def _pixels(tile: Tile, dates: Sequence[int], chosen: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
    """Of some pixels, the scaled (bands, pixels) of the dates, and their validity as (dates, pixels)."""
    every = dates_of(tile)
    images = [every[date] for date in dates]
    values = np.concatenate([image.values.reshape(len(image.values), -1)[:, chosen] for image in images])
    low = np.concatenate([image.stretch.low for image in images])[:, None]
    high = np.concatenate([image.stretch.high for image in images])[:, None]
    values -= low
    values *= 255 / (high - low)
    return bounded(values), np.stack([image.valid.ravel()[chosen] for image in images])


def bounded(scaled: np.ndarray) -> np.ndarray:
    """Scaled values, in place, without the spikes and undeclared fill values that would overflow a square."""
    return np.clip(scaled, -1024, 1279, out=scaled)


def _greys(values: np.ndarray, bands: Sequence[int]) -> np.ndarray:
    return np.stack([date.mean(0) for date in np.split(values, np.cumsum(bands)[:-1])])
