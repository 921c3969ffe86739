"""Decides which bright patches are clouds. Nothing is masked until the date is shown to be cloudy."""

from __future__ import annotations

import numpy as np

from ..bands.quality import CLOUD, SHADOW
from ..lazy import cv2
from .candidates import BRIGHT, Candidates, bright_patches, is_white, may_be_cloud
from .light import Pair
from .morphology import grown, shifted, spread
from .shadows import CLEAR_CONTRAST, Shade, Sun, shadows

PERSISTENT = 0.12  # plus what chance gives a patch of its size
GROUND_EDGES = 0.5  # a patch that persists so well is ground, whatever lies where its shadow would
SHARP, SOFT = 1.7, 2.8  # see `Candidates.softness`
WIDE, VAST = 100, 2500  # cells
VAST_AREA = 2e6  # square metres: larger than any roof
SURE_CONTRAST, LIKELY_CONTRAST = 0.3, 0.15  # see `Sun.contrast`
CHANCE = 4.0  # the contrast of the best of all steps on cloudless ground, times the root of the cells seen
HAZE, HAZE_REACH = 0.02, 20  # reflectance that a cloud's thin edge adds, and how far that is followed
RIM = 2  # cells: the ground beside a cloud is lit by it, and that beside a shadow is dimmed
FLOODED_SHARE = 0.15


def may_hold_clouds(pair: Pair) -> bool:
    """A quick look, which spares clear ground the rest."""
    return len(bright_patches(pair)[1]) > 1


def find_clouds(pair: Pair, cell_size: float | None) -> np.ndarray:
    """0, CLOUD or SHADOW for each cell.

    cell_size: in metres. Without it a patch of snow cannot be told from a cloud but by its shadow.
    """
    classes = np.zeros(pair.valid.shape, np.uint8)
    patches = Candidates.of(pair)
    if patches is None:
        return classes
    new = patches.persistence < PERSISTENT + 1 / np.sqrt(np.maximum(patches.areas, 1))
    new[0] = False
    for number in np.flatnonzero(new & (patches.areas >= WIDE / 4) & (patches.softness < SOFT)):
        new[number] = not patches.is_rectangle(number)
    blurred = new & (patches.softness > SHARP)
    if patches.areas[blurred].sum() < WIDE / 2:
        return classes
    shade = Shade.of(pair, patches.labels > 0)
    sun = Sun.find(blurred[patches.labels], shade)
    sure = np.zeros_like(new)
    if cell_size and pair.has_other:
        sure = blurred & (patches.softness > SOFT) & (patches.areas >= WIDE)
        sure |= blurred & (patches.areas >= max(VAST, VAST_AREA / cell_size**2))
    if sun is None or not _is_beyond_chance(sun, bool(sure.any()), bool(cell_size) and pair.has_other):
        sun = None
        if not sure.any():
            return classes

    cloudy = sure | (new & (patches.softness > SOFT))
    cast = np.zeros_like(pair.valid)
    if sun:
        cloudy, cast = _with_shadows_matched(patches, cloudy, sun, shade)
    cloudy |= _unproven(patches, new, cloudy, sun, shade)
    bodies = cloudy[patches.labels]
    ground = grown((patches.labels > 0) & ~bodies, 1)
    if sun and sun.contrast > CLEAR_CONTRAST:
        bodies |= _wisps(pair, sun, shade) & ~ground
    clouds = _with_thin_edges(bodies, ground, pair)
    if sun:
        unseen = shifted(~pair.valid, sun.down, sun.across, outside=True)
        classes[grown(shadows(cast, clouds, sun, shade, unseen), RIM)] = SHADOW
    classes[grown(clouds, RIM)] = CLOUD
    return classes * (pair.valid & ~_flood_in_view(pair, classes > 0))


def _with_shadows_matched(
    patches: Candidates, cloudy: np.ndarray, sun: Sun, shade: Shade
) -> tuple[np.ndarray, np.ndarray]:
    """The cloudy patches, now with all that cast a shadow, and a map of where their shadows would fall."""
    cloudy, cast = cloudy.copy(), np.zeros_like(shade.seen)
    for number in range(1, len(cloudy)):
        down, across, found = sun.match(patches, number, shade)
        cloudy[number] |= found and patches.persistence[number] < GROUND_EDGES
        if cloudy[number]:
            rows, columns = np.add(patches.cells(number), [[down], [across]])
            inside = (rows >= 0) & (rows < cast.shape[0]) & (columns >= 0) & (columns < cast.shape[1])
            cast[rows[inside], columns[inside]] = True
    return cloudy, cast


def _is_beyond_chance(sun: Sun, known_cloudy: bool, has_scale_and_other_date: bool) -> bool:
    if not has_scale_and_other_date:  # houses and trees cast shadows too
        return sun.cells >= 10 * WIDE and sun.contrast > SURE_CONTRAST + 0.1 + CHANCE / np.sqrt(sun.cells)
    least = LIKELY_CONTRAST if known_cloudy else SURE_CONTRAST
    return (known_cloudy or sun.cells >= WIDE) and sun.contrast > least + CHANCE / np.sqrt(sun.cells)


def _flood_in_view(pair: Pair, masked: np.ndarray) -> np.ndarray:
    """Floods come with clouds. New water that shows through a thin one, or in a shadow, amid more of it, is kept."""
    infrared = next((role for role in ("swir1", "nir") if role in pair.light and role in pair.other), None)
    if infrared is None or "green" not in pair.other:
        return np.zeros_like(masked)
    water = (pair.light["green"] > 0.9 * pair.light[infrared]) & (pair.other["green"] < 0.8 * pair.other[infrared])
    water &= pair.light[infrared] < pair.other[infrared] * pair.calibration.scale
    clear = (pair.valid & ~masked).astype(np.float32)
    return water & (cv2.blur(clear * water, (61, 61)) > FLOODED_SHARE * cv2.blur(clear, (61, 61)) + 0.005)


def _unproven(patches: Candidates, new: np.ndarray, cloudy: np.ndarray, sun: Sun | None, shade: Shade) -> np.ndarray:
    """The new patches that are taken for cloud on a cloudy date, though neither soft nor seen to cast a shadow."""

    def share(mask: np.ndarray) -> np.ndarray:
        return np.bincount(patches.labels[mask], minlength=len(new)) / np.maximum(patches.areas, 1)

    beside = share(grown(cloudy[patches.labels], 6)) > 0
    hidden = share(shifted(shade.seen, -sun.down, -sun.across)) < 0.5 if sun else False
    plausible = new | (beside & hidden & (patches.persistence < GROUND_EDGES))
    plausible[0] = False
    return plausible & ((beside | hidden) & ((patches.softness > SHARP) | (patches.areas < WIDE / 3)))


def _wisps(pair: Pair, sun: Sun, shade: Shade) -> np.ndarray:
    """Clouds too small or too thin to be patches, which only their shadows give away."""
    casting = shifted(grown(shade.dark, 2), -sun.down, -sun.across)
    return casting & (pair.veil > 1.5 * HAZE) & is_white(pair) & may_be_cloud(pair)


def _with_thin_edges(clouds: np.ndarray, ground: np.ndarray, pair: Pair) -> np.ndarray:
    """`ground` are the bright patches that are no clouds."""
    possible = may_be_cloud(pair) & ~ground
    hazy = (cv2.blur(pair.veil, (3, 3)) > HAZE) & is_white(pair)
    # Where the other date has cloud too, this one is no brighter than it.
    return spread(clouds, possible & (hazy | (pair.lift > 2 * BRIGHT)), HAZE_REACH)
