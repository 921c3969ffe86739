"""A cloud's shadow has its shape, and all shadows lie in one direction. Other dark ground is left alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lazy import cv2
from .candidates import Candidates
from .light import Pair
from .morphology import grown, shifted, spread

DARK, DIM = 0.62, 0.8  # of the light that the other date has: in a shadow, and at its rim
SKYLIGHT = 0.015  # reflectance that steadies the ratio on dark ground
NEAREST, REACH = 4, 128  # a shadow nearer than the first may be a building's
HEIGHTS = 0.3, 3.0  # of one cloud, over the usual
SLACK = 4  # a cloud is seen from one side and lit from another, so its shadow's shape differs by this much
CLEAR_CONTRAST = 0.45  # of `Sun`: with less, there is too much other dark ground to guess at unseen clouds
MOST_POINTS = 300


@dataclass(frozen=True, eq=False)
class Shade:
    """Where a date is darker than the other."""

    ratio: np.ndarray
    blue: np.ndarray  # the rise in the shortest wave
    dark: np.ndarray
    seen: np.ndarray  # where a shadow would show: not under a bright patch, nor on water or the other date's shadows

    @classmethod
    def of(cls, pair: Pair, covered: np.ndarray) -> Shade:
        # The sky lights a shadow blue, so the longest waves darken most.
        roles: list[str] = [role for role in ("nir", "swir1") if role in pair.light] or ["green", "red"]
        ground, black = (sum(levels[r] for r in roles) for levels in (pair.calibration.ground, pair.calibration.black))
        own, expected = sum(pair.light[role] for role in roles), np.full(covered.shape, ground, np.float32)
        if pair.has_other and all(role in pair.expected for role in roles):
            cloudy = pair.expected[pair.shortest] > pair.calibration.ground[pair.shortest] + 0.1
            expected = np.where(cloudy, expected, sum(pair.expected[role] for role in roles))
        floor = 0.7 * black - SKYLIGHT
        ratio = (own - floor) / np.maximum(expected - floor, SKYLIGHT)
        seen = pair.valid & ~covered
        ratio = np.where(seen, ratio, 1).astype(np.float32)
        # Silt and ash are dark in the infrared too, but brighter than before in visible light.
        blue = pair.rise(pair.shortest)
        dark = (ratio < DARK) & (blue < 0.02)
        return cls(ratio, blue, dark, seen & (dark | (expected - floor > DARK * (ground - floor))))


@dataclass(frozen=True)
class Sun:
    """The usual step from a cloud to its shadow."""

    down: int
    across: int
    contrast: float  # the dark share of the ground at that step, less that of the ground around it
    cells: int  # how much of that ground is seen

    @classmethod
    def find(cls, clouds: np.ndarray, shade: Shade) -> Sun | None:
        """By correlation with the clouds' shapes less their surroundings, on which a wide burn or flood scores 0."""
        dark, seen = shade.dark.astype(np.float32), shade.seen.astype(np.float32)
        around = cv2.blur(dark, (41, 41)) / np.maximum(cv2.blur(seen, (41, 41)), 1e-3)
        reach = min(REACH, max(clouds.shape) // 2)
        padded = cv2.copyMakeBorder((dark - around) * seen, *[reach] * 4, cv2.BORDER_CONSTANT, value=0)
        scores = cv2.matchTemplate(padded, clouds.astype(np.float32), cv2.TM_CCORR)
        scores[np.hypot(*(np.indices(scores.shape) - reach)) < NEAREST] = 0
        down, across = (int(place) - reach for place in np.unravel_index(scores.argmax(), scores.shape))
        cast = shifted(clouds, down, across)
        inside, rim = cast & shade.seen, grown(cast, 2 * SLACK) & ~grown(cast, 2) & shade.seen
        if scores.max() <= 0 or not inside.any() or not rim.any():
            return None
        return cls(down, across, float(dark[inside].mean() - dark[rim].mean()), int(inside.sum()))

    def match(self, patches: Candidates, number: int, shade: Shade) -> tuple[int, int, bool]:
        """The step to one patch's shadow, which grows with its height, and whether a shadow lies there."""
        rows, columns = patches.cells(number)
        rows, columns = (places[:: len(rows) // MOST_POINTS + 1] for places in (rows, columns))
        length = float(np.hypot(self.down, self.across))
        heights = np.arange(max(HEIGHTS[0] * length, 2), min(HEIGHTS[1] * length, REACH) + 1) / length
        heights = np.append(heights, 1)
        downs, acrosses = (np.round(heights * step).astype(int) for step in (self.down, self.across))
        y, x = rows + downs[:, None], columns + acrosses[:, None]
        inside = (y >= 0) & (y < shade.dark.shape[0]) & (x >= 0) & (x < shade.dark.shape[1])
        y, x = y * inside, x * inside
        dark, seen = ((plane[y, x] & inside).mean(1) for plane in (shade.dark, shade.seen))
        # Ground that cannot be seen counts neither way, and an unusual height needs a better fit.
        best = int(np.argmax(2 * dark - seen - 0.5 * np.abs(np.log(heights))))
        found = dark[best] > 0.5 * seen[best] > 0.05 and abs(np.log(heights[best])) < 0.4
        return int(downs[best]), int(acrosses[best]), bool(found)


def shadows(cast: np.ndarray, clouds: np.ndarray, sun: Sun, shade: Shade, unseen: np.ndarray) -> np.ndarray:
    """The dark ground in and near `cast`, the clouds' bodies moved to their shadows.

    unseen: where a cloud would have cast one from beyond the image.
    """
    likely = grown(cast | shifted(clouds, sun.down, sun.across), SLACK)
    found = spread(likely & shade.dark, shade.dark, 2 * SLACK)
    # Where the ground around is as dark, it is a flood or a burn that a shadow falls on.
    lit = (shade.seen & ~likely & ~clouds).astype(np.float32)
    dark_around = cv2.blur(lit * (shade.ratio < DARK), (41, 41)) / (cv2.blur(lit, (41, 41)) + 0.05)
    found &= dark_around < 0.5
    if found.any() and sun.contrast > CLEAR_CONTRAST:
        found |= _cast_from_beyond(shade, float(np.quantile(shade.ratio[found], 0.75)), unseen)
    return spread(found, shade.ratio < DIM, 2)


def _cast_from_beyond(shade: Shade, depth: float, unseen: np.ndarray) -> np.ndarray:
    """Patches as dark as the known shadows, in blue too, that lie mostly where their cloud would not be seen."""
    count, labels, stats, _ = cv2.connectedComponentsWithStats((shade.ratio < DIM).view(np.uint8))
    likely = grown(unseen, SLACK) & (shade.ratio < depth) & (shade.blue < 0)
    kept = np.bincount(labels[likely & shade.dark], minlength=count) > np.maximum(0.25 * stats[:, 4], 8)
    return kept[labels] & shade.dark
