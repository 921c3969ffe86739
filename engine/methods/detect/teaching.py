"""Gathers what the user's examples look like, and gives the scorer its correction."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...image import Tile
from ...window import Window
from ...wording import counted
from ..protocol import Scene
from .correction import TARGET, Cells, Correction, squashed
from .evidence.protocol import planes_of
from .pair import Pair
from .reduction import reduced, reduced_sample
from .scorer import DetectScorer

BLOCK, MOST_BLOCKS, MOST_POINTS = 128, 120, 600  # the ground that is read around examples is what takes the time
CONTEXT = 64  # pixels around a block: enough to tell what it looks like
SURE, ANCHORS = 1.5, (120, 30)  # the log-odds that make an anchor; how many unchanged and changed ones there are
COARSE = 5.0  # metres: in larger pixels, changes are only a few across
NOWHERE = "off the images, on nodata or under cloud"


@dataclass(frozen=True, eq=False)
class _Seen:
    """A piece of the scene, in reduced pixels."""

    pair: Pair
    margin: np.ndarray  # the score less the threshold
    cells: Cells

    @classmethod
    def of(cls, tile: Tile, scorer: DetectScorer) -> _Seen:
        pair = Pair.of(tile)
        planes = planes_of(scorer.findings(pair))
        margin = scorer.log_odds(planes) - np.float32(scorer.limit)
        side = 2 if (scorer.imagery.pixel_size or 0) >= COARSE else 4
        return cls(pair, margin, Cells.of(pair, planes, margin, side))

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The looks, margins and validity at whole rows and columns of the scene, (points, 2)."""
        rows, columns = (places - (self.pair.window.top, self.pair.window.left)).T
        looks = self.cells.looks[rows // self.cells.side, columns // self.cells.side]
        return looks, self.margin[rows, columns], self.pair.valid[rows, columns]

    def lattice(self) -> np.ndarray:
        step = 2 * self.cells.side
        return np.argwhere(self.pair.valid[::step, ::step]) * step + (self.pair.window.top, self.pair.window.left)


def taught(scorer: DetectScorer, scene: Scene, examples: np.ndarray) -> DetectScorer:
    """`examples` are `verdicts.EXAMPLE` records."""
    factor, given = scorer.imagery.reduction, len(set(examples["feature"]))
    pixels = np.floor(np.column_stack([examples["y"], examples["x"]]) + 0.5)
    inside = ((pixels >= 0) & (pixels < scene.bounds.shape)).all(1)
    examples, places = examples[inside], pixels[inside].astype(np.intp) // factor
    off = given - len(set(examples["feature"]))
    sample = scene.map(lambda tile: _Seen.of(tile, scorer), reduced_sample(scene, factor))
    whole = sample[0] if sample[0].pair.valid.size * factor**2 >= scene.bounds.size else None

    def seen_at(block: np.ndarray) -> tuple[np.ndarray, ...]:
        top, left = (places[block[0]] // BLOCK * BLOCK * factor).tolist()
        core = Window(top, left, BLOCK * factor, BLOCK * factor)
        return (whole or _Seen.of(reduced(scene.read(core, CONTEXT * factor), factor), scorer)).at(places[block])

    blocks = _blocks(places, examples["is_real"])
    seen = [np.concatenate(part) for part in zip(*scene.map(seen_at, blocks))]
    if not seen:
        raise InputError("No example lies on ground that the images share: check the examples' place and CRS.")
    if not seen[2].any():
        scene.feedback.warn(f"Every example lies {NOWHERE}, so nothing was learnt from them.")
        return scorer
    (looks, margins, valid), chosen = seen, np.concatenate(blocks)
    off += len(set(examples["feature"][chosen]) - set(examples["feature"][chosen[valid]]))
    examples, places = examples[chosen[valid]], places[chosen[valid]]
    correction, is_met = _fitted(sample, examples, looks[valid], places, margins[valid])
    if off:
        scene.feedback.warn(f"{off:,} of the {given:,} examples lie {NOWHERE}, and are not used.")
    if unmet := len(set(examples["feature"]) - set(examples["feature"][is_met])):
        scene.feedback.warn(
            f"{counted(unmet, 'example')} could not be followed, being too like others of the opposite verdict."
        )
    real, false = (len(set(examples["feature"][examples["is_real"] == verdict])) for verdict in (True, False))
    said = "Examples", f"learnt from {real:,} real and {counted(false, 'false alarm')}, of {given:,} given."
    return replace(scorer, correction=correction, decisions=(*scorer.decisions, said))


def _blocks(places: np.ndarray, is_real: np.ndarray) -> list[np.ndarray]:
    """The indices of the examples in each block that is read. Of too many, the rarer verdict is kept first."""
    if not len(places):
        return []
    order = np.random.default_rng(0).permutation(len(places))
    turn = np.where(is_real[order], np.cumsum(is_real[order]), np.cumsum(~is_real[order]))
    blocks: dict[tuple[int, int], list[int]] = {}
    for index in order[np.argsort(turn, kind="stable")[:MOST_POINTS]].tolist():
        key = tuple(places[index] // BLOCK)
        if key in blocks or len(blocks) < MOST_BLOCKS:
            blocks.setdefault(key, []).append(index)
    return [np.array(block) for block in blocks.values()]


def _fitted(
    sample: list[_Seen], examples: np.ndarray, looks: np.ndarray, places: np.ndarray, margins: np.ndarray
) -> tuple[Correction, np.ndarray]:
    """Also whether each example ends on its own side of the threshold."""
    lattices = [piece.lattice() for piece in sample]
    usual, scores, _ = (np.concatenate(part) for part in zip(*map(_Seen.at, sample, lattices)))
    random = np.random.default_rng(0)
    sure = [random.permutation(np.flatnonzero(sign * scores > SURE))[:count] for sign, count in zip((-1, 1), ANCHORS)]
    anchors, sign = np.concatenate(sure), np.where(examples["is_real"], 1, -1)
    lacking = sign * np.maximum(TARGET - sign * squashed(margins), 0)
    correction = Correction.fit(
        sample[0].cells,
        sample[0].cells.scales(np.vstack([usual, looks])),
        np.vstack([looks, usual[anchors]]),
        np.vstack([places, np.concatenate(lattices)[anchors]]).astype(float),
        lacking,
        len(sure[1]),
    )
    return correction, sign * (squashed(margins) + correction.at(looks, places)) > 0
