"""The `network` method: a model's logits, tile by tile."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Callable

import numpy as np

from ...alignment.iterative_registration import MAX_BLOCKS, register_iteratively
from ...image import Image, Tile
from ...settings import setting
from ...window import Window
from ...wording import length
from ..presets import PublishedMethod
from ..protocol import SLIGHT_SHIFT, Scene, Scorer, Scores
from .model import BUNDLED_OUTPUTS, Model

ZOOMS = {"auto": "Automatic", "2": "Twice the size", "1": "As they are", "0.5": "Half", "0.25": "A quarter"}
MIN_ZOOM, MAX_ZOOM = 1 / 8, 2
CHECKING_BLOCKS = 16  # where automatic alignment has found a match, the loop only has to check it
# The weight of each of the bundled model's first two outputs.
BLENDS = {"both": (0.5, 0.5), "structure": (1.0, 0.0), "buildings": (0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class NetworkScorer(Scorer):
    model: Model
    weights: tuple[float, ...]  # of the model's outputs
    zoom: float
    margin: int
    tile_side: int
    max_threads: int

    def logits(self, before: Image, after: Image, part: Window | None = None) -> np.ndarray:
        """Log-odds of change, (rows, columns)."""
        outputs = self.model.logits(before, after, self.zoom, part)[: len(self.weights)]
        return np.einsum("o,orc->rc", np.array(self.weights, np.float32), outputs)

    def changed(self, before: Image, after: Image) -> np.ndarray:
        return self.logits(before, after) > self.model.card.threshold

    def score(self, tile: Tile) -> Scores:
        score = np.zeros(tile.valid.shape, np.float32)
        core = tile.core.seen_from(tile.window)
        score[tile.core.within(tile.window)] = self.logits(tile.before, tile.after, core)
        return Scores(score)

    @property
    def known_threshold(self) -> float:
        return self.model.card.threshold


@dataclass(frozen=True)
class Network(PublishedMethod):
    name = "network"
    paper_settings = MappingProxyType({"start": "paper", "keep": "last"})

    model: str | None = setting(
        None,
        "Model",
        "A file made by 'Train a model'. Left empty, the bundled model is used.",
        kind=str,
        file_filter="ONNX models (*.onnx)",
        advanced=False,
    )
    look_for: str = setting(
        "both",
        "Look for (bundled model)",
        "The bundled model scores two things: any change of structure, and buildings gained or lost.",
        choices={"both": "Both", "structure": "Any change of structure", "buildings": "Buildings"},
    )
    zoom: str = setting(
        "auto",
        "Size at which the network sees the images",
        "Automatic halves or doubles the images until their pixels are about the size that the model was trained on.",
        choices=ZOOMS,
    )
    start: str = setting(
        "align",
        "Start of the registration",
        "With automatic alignment, the network and keypoint matching register the images in turns. "
        "The paper starts from the images as they lie, which reaches about half a block. That start is followed "
        "even where the georeferencing is otherwise trusted.",
        choices={"align": "The automatic alignment", "paper": "The images as they lie, as in the paper"},
    )
    rounds: int = setting(
        5, "Most rounds of registration", "It stops sooner once it settles. 0 keeps the start.", low=0, high=20
    )
    block_size: int = setting(
        128, "Block size (pixels)", "Keypoints are matched within blocks of this side: the paper's r.", low=32, high=512
    )
    matches: int = setting(
        5, "Matches tried per block", "The network chooses one of this many: the paper's K.", low=1, high=50
    )

    keep: str = setting(
        "best",
        "Round that is kept",
        "A transform fitted to a dozen keypoints can be worse than the one before.",
        choices={"best": "The one that shows least change", "last": "The last, as in the paper"},
        optional=True,
    )

    @cached_property
    def loaded(self) -> Model:
        return Model.load(self.model) if self.model else Model.bundled()

    def scorer(self, scene: Scene) -> NetworkScorer:
        """It depends on the scene's pixel size only, so it serves before and after alignment alike."""
        model = self.loaded
        outputs = model.card.outputs
        weights = BLENDS[self.look_for] if outputs[:2] == BUNDLED_OUTPUTS[:2] else (1 / len(outputs),) * len(outputs)
        zoom = matching_zoom(scene.pixel_size, model.card.pixel_size) if self.zoom == "auto" else float(self.zoom)
        # Resampling reaches one pixel further. Margins stay multiples of the stride, or tiles would show seams.
        margin = round((model.margin + (model.stride if zoom > 1 else 0)) / zoom)
        threads = 1 if model.card.architecture == "sln" else 8  # SLN's buffers exceed a gigabyte
        return NetworkScorer(model, weights, zoom, margin, 512 if margin <= 64 else 1024, threads)

    def register(self, scene: Scene, align: Callable[[], Scene] | None) -> Scene:
        """The paper's loop: registration alternating with detection."""
        self.log_preset(scene.feedback)
        start = align() if align and self.start == "align" else scene
        if self.start == "paper":
            return self._in_turns(start)
        if not align:
            return scene
        return scene.with_earlier_moved(self._in_turns(start), SLIGHT_SHIFT / self.scorer(scene).zoom)

    def _in_turns(self, start: Scene) -> Scene:
        if not self.rounds:
            return start
        matrix = register_iteratively(
            start.before,
            start.after,
            lambda matrix: start.moved(matrix).after,
            start.bounds,
            self.scorer(start).changed,
            block_side=self.block_size,
            matches=self.matches,
            rounds=self.rounds,
            aligned=self.start == "align",
            most_blocks=CHECKING_BLOCKS if self.start == "align" and start.alignment else MAX_BLOCKS,
            keep_last=self.keep == "last",
            map=start.map,
            feedback=start.feedback,
        )
        return start if matrix is None else start.moved(matrix)

    def learn(self, scene: Scene) -> NetworkScorer:
        scorer, card = self.scorer(scene), self.loaded.card
        sample = scene.sample()[0]
        for image in (sample.before, sample.after):
            card.inputs(image)  # refuses other bands before any tile is scored
        name = f"the model '{self.loaded.name}'" if self.model else "the bundled model"
        resized = {1.0: "", 2.0: ", on images of twice the size"}.get(
            scorer.zoom, f", on images reduced {1 / scorer.zoom:g} times"
        )
        scene.feedback.info(f"Using {name}{resized}.")
        scene.feedback.info(f"It runs on {self.loaded.runtime}.")
        if self.model and scene.pixel_size and card.pixel_size:
            ratio = scene.pixel_size / scorer.zoom / card.pixel_size
            if not 0.5 <= ratio <= 2:
                scene.feedback.warn(
                    f"The model was trained on pixels of {length(card.pixel_size)} and these are "
                    f"{length(scene.pixel_size)}: expect poor results, or train a model on such images."
                )
        return scorer


def matching_zoom(pixel_size: float | None, trained_on: float | None) -> float:
    """The power of two that brings pixels nearest to the size that a model was trained on."""
    if not pixel_size or not trained_on:
        return 1.0
    return min(max(2.0 ** round(math.log2(pixel_size / trained_on)), MIN_ZOOM), MAX_ZOOM)
