"""The colour of a flood in a photograph.

Floodwater may be black, green or as pale as sand, but in one scene it is nearly one colour. So the commonest colour of
smooth ground is found, and the network says whether that is a flood. The colour then finds it in every street.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lazy import cv2
from ...pointwise import by_rows, product
from ...window import Window
from ..network.model import BUNDLED_OUTPUTS, Model
from ..sampling import sample_pixels
from .edges import square
from .pair import Pair

SAMPLE = 8000
SMOOTHEST = 0.15  # of the ground: where the colour is looked for
TOLERANCE = 9.0  # on the 8-bit scale: the least by which water may differ from its usual colour
DIMMED = 0.15  # and the share by which depth or shade may change its brightness
RIPPLE = 3.0  # times the slope of the smoothest water
SHORE = 16  # pixels beside open water in which the colour alone decides
MIN_SHARE = 0.03  # of the ground
COVERED = 1.5  # the earlier date has at least this many times the detail there
PIECE, ASKED_PIXELS = 256, 130_000  # of the ground that the network is shown
BELIEF = -6.0  # its log-odds above which that is a flood: having seen only generated ones, it doubts real ones
WIDE = 40_000  # pixels: a new car park or roof is smaller, and most floods are larger
STEEPNESS = 3.0  # log-odds


@dataclass(frozen=True, eq=False)
class Floodwater:
    """On the later date."""

    colour: np.ndarray  # (3, 1)
    whitening: np.ndarray  # 3 x 3: it makes 1 of the largest difference from `colour`
    slope: float  # the most that water has
    belief: float = np.inf  # log-odds that it is water at all

    @classmethod
    def find(cls, sample: list[Pair], model: Model, *, expected: bool) -> Floodwater | None:
        """`expected` says that the user looks for a flood."""
        found = cls._commonest(*np.split(sample_pixels(sample, _measures, SAMPLE), [3]))
        belief = STEEPNESS * (found._judged(sample, model) - BELIEF + expected) if found else 0
        return replace(found, belief=belief) if found and belief > 0 else None

    def plane(self, pair: Pair) -> np.ndarray:
        """Log-odds that a pixel shows this water."""
        hue, calm = self._likenesses(pair)
        open_water = cv2.dilate(cv2.blur(np.minimum(hue, calm), (3, 3)), square(2 * SHORE + 1))
        return np.minimum(np.minimum(hue, open_water), np.float32(self.belief))

    @classmethod
    def _commonest(cls, colours: np.ndarray, slopes: np.ndarray) -> Floodwater | None:
        earlier, later = slopes
        smooth = np.flatnonzero(later <= np.quantile(later, SMOOTHEST))
        tried = colours[:, smooth[:: len(smooth) // 100 + 1]]
        near = np.linalg.norm(colours[:, None, smooth] - tried[..., None], axis=0) < 2 * TOLERANCE
        seeds = smooth[near[near.sum(1).argmax()]]
        if len(seeds) < 10:
            return None
        colour, slope = colours[:, seeds].mean(1, keepdims=True), RIPPLE * float(np.median(later[seeds])) + 1
        spread = 9 * np.cov(colours[:, seeds]) + TOLERANCE**2 * np.eye(3) + DIMMED**2 * colour @ colour.T
        found = cls(colour, np.linalg.inv(np.linalg.cholesky(spread)).astype(np.float32), slope)
        water = np.minimum(*found._likeness(colours, later)) > 0
        if water.mean() < MIN_SHARE:
            return None
        return found if earlier[water].mean() * later.mean() > COVERED * later[water].mean() * earlier.mean() else None

    def _likenesses(self, pair: Pair) -> np.ndarray:
        return by_rows(lambda *planes: np.stack(self._likeness(*planes)), _colours(pair), pair.slopes()[1])

    def _likeness(self, colours: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log-odds by the colour, and by the smoothness."""
        apart = product(self.whitening, colours.reshape(3, -1) - self.colour)
        distance = np.sqrt(np.einsum("bp,bp->p", apart, apart)).reshape(slope.shape)
        return -STEEPNESS * np.log(distance + 0.1), -STEEPNESS * np.log(slope / np.float32(self.slope) + 0.1)

    def _judged(self, sample: list[Pair], model: Model) -> float:
        """The network's log-odds of a flood on the pieces that hold most of this water, and a little for its extent."""
        pieces = []
        for pair in sample:
            water = (np.minimum(*self._likenesses(pair)) > 0) & pair.valid
            whole = Window.covering(water.shape)
            pieces += [(pair, part, water[part]) for part in (piece.within(whole) for piece in whole.tiles(PIECE))]
        logits, shown = [], 0
        for pair, part, water in sorted(pieces, key=lambda piece: -piece[2].sum()):
            if shown < ASKED_PIXELS:
                dates = pair.before.part(*part), pair.after.part(*part)
                logits.append(model.logits(*dates)[BUNDLED_OUTPUTS.index("flood")][water])
                shown += water.size
        extent = np.log(sum(piece[2].sum() for piece in pieces) / WIDE + 1e-9)
        return float(np.median(np.concatenate(logits)) + np.clip(extent, -1, 1))


def _colours(pair: Pair) -> np.ndarray:
    def blurred() -> np.ndarray:
        colours = pair.after.rgb()
        for band in colours:
            band[:] = cv2.blur(band, (3, 3))
        return colours

    return blurred() if pair.surroundings else pair.kept(Floodwater, blurred)  # only the sample's are read twice


def _measures(pair: Pair) -> list[np.ndarray]:
    return [*_colours(pair), *pair.slopes()]
