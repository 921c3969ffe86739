"""The method's settings, and its place in the tiled pipeline."""

from __future__ import annotations

from collections import abc
from dataclasses import dataclass
from typing import Any, Callable, ClassVar

import numpy as np

from ...errors import InputError
from ...image import Tile, gaussian_radius
from ...settings import setting
from ...window import Window
from ..presets import PublishedMethod
from ..protocol import Scene, Scorer, Scores
from .changes import ChangeTest
from .discs import NEIGHBOURHOOD, KeypointRaster, disc_scores
from .global_transform import estimate_global_transform
from .mapping import DESCRIPTOR_REACH, Correspondences, Mapping
from .matching import in_window
from .scale_space import positions

RADII = 4  # the paper's n_r
OUTLINE_LEVEL = 1 / 3  # of the way from the usual distance of unchanged keypoints to that of changed ones
FEW_KEYPOINTS = 1e-3  # per pixel: about one in the smallest disc


@dataclass(frozen=True)
class Keypoints(PublishedMethod):
    """Liu, Delon, Gousseau and Tupin, "Unsupervised change detection between multi-sensor high resolution
    satellite images", EUSIPCO 2016."""

    name: ClassVar[str] = "keypoints"
    extra_points: ClassVar[tuple[str, ...]] = ("keypoints",)
    paper_settings: ClassVar[abc.Mapping[str, Any]] = {
        "keypoint_epsilon": 1.0,
        "resemblance": 0.0,
        "epsilon": 1e-5,
        "min_radius": 20,
        "max_radius": 50,
        "refine": False,
        "window": 100,
        "parallax": 200,  # the most there is: the paper sets no limit
        "grid": 0,
        "skip_occluded": False,
    }
    paper_rules: ClassVar[tuple[str, ...]] = (
        "keypoints alone line the images up, whatever ALIGN says.",
        "every keypoint is compared with every other, which takes minutes for a megapixel.",
        "a local transform may stretch freely, and a keypoint with two orientations counts twice.",
    )

    keypoint_epsilon: float = setting(
        1.0,
        "False changed keypoints allowed",
        "How many keypoints of the whole scene may be called changed by chance. Raise it to find fainter changes.",
        low=1e-15,
        high=1e6,
    )
    resemblance: float = setting(
        0.25,
        "Resemblance that clears a keypoint",
        "A keypoint has not changed if less than this share of unrelated ground resembles it more than its "
        "counterpart does. This spares mild disturbances in quiet scenes; 0 gives the paper's rule.",
        low=0,
        high=0.5,
    )
    epsilon: float = setting(
        1e-5,
        "False discs allowed",
        "How many discs of the whole scene may be marked by chance.",
        low=1e-300,
        high=1,
    )
    min_radius: int = setting(20, "Smallest disc", "Its radius, in pixels.", low=4, high=200)
    max_radius: int = setting(50, "Largest disc", "Its radius, in pixels.", low=4, high=200)
    refine: bool = setting(
        True,
        "Refine outlines",
        "Keep only the part of each disc where the descriptors differ. Turn it off for the paper's whole discs.",
    )
    window: int = setting(
        100,
        "Window of the local maps",
        "The side, in pixels, of the half-overlapping windows in which roofs and ground each get their own map.",
        low=40,
        high=400,
    )
    parallax: int = setting(
        50,
        "Largest parallax",
        "How far, in pixels, a roof may move between the dates once the ground is lined up.",
        low=8,
        high=200,
    )
    contrast: float = setting(
        12.0,
        "Least contrast of a keypoint",
        "In grey levels, after a stretch to 0-255. Lower values give more keypoints and take longer.",
        low=1,
        high=255,
    )
    grid: int = setting(
        0,
        "Dense grid",
        "For flat scenes: the spacing, in pixels, of extra points wherever there is no keypoint. Try 8; 0 adds none.",
        low=0,
        high=200,
    )
    skip_occluded: bool = setting(
        True,
        "Spare the ground that towers hide",
        "A keypoint has not changed if it lies by a roof that was matched some way off: the walls there, and the "
        "ground behind them, show on one date only. A real change at a tower's foot is then missed.",
        optional=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_radius > self.max_radius:
            raise InputError("The smallest disc is larger than the largest: lower 'min_radius' or raise 'max_radius'.")
        if 0 < self.grid < 4:
            raise InputError("The setting 'grid' (Dense grid) must be at least 4 pixels, or 0 for no grid.")

    @property
    def mapping(self) -> Mapping:
        return Mapping(self.contrast, self.window // 2, self.parallax, self.grid, self.as_published)

    def register(self, scene: Scene, align: Callable[[], Scene] | None) -> Scene:
        self.log_preset(scene.feedback)
        aligned = align is not None and not self.as_published
        scene = align() if align and aligned else scene
        if scene.alignment is not None:  # the more precise of the two
            return scene
        found = estimate_global_transform(scene, self.contrast)
        if found is None:
            say = scene.feedback.info if aligned else scene.feedback.warn
            say("Keypoint matches give no trustworthy global map, so the images are compared where they lie.")
            return scene
        if found.movement <= found.tolerance:
            scene.feedback.info(f"{found.matches} keypoint matches confirm that the images line up.")
            return scene
        scene.feedback.info(
            f"A global map from {found.matches} keypoint matches moves the later image "
            f"by up to {found.movement:.1f} pixels."
        )
        return scene.moved(found.matrix)

    def learn(self, scene: Scene) -> Scorer:
        sample = scene.sample()
        whole = len(sample) == 1 and sample[0].core == scene.bounds
        if self.as_published and not whole:
            scene.feedback.warn(
                "The scene is too large to match whole, so keypoints are matched tile by tile, which is very slow: "
                "choose an area of interest of up to 1.3 megapixels."
            )
        if whole:
            correspondences = self.mapping(sample[0], scene.bounds, scene.map)
        else:
            cores = [tile.core for tile in sample]
            correspondences = Correspondences.joined(
                scene.map(lambda c: self.mapping(scene.read(c, DESCRIPTOR_REACH), c), cores)
            )
        density = len(correspondences) / max(
            sum(int(tile.valid[tile.core.within(tile.window)].sum()) for tile in sample), 1
        )
        count = len(correspondences) if whole else density * scene.valid_pixels
        test = ChangeTest.learn(
            correspondences, count, self.keypoint_epsilon, self.resemblance, skip_occluded=self.skip_occluded
        )

        points = test.classify(correspondences)
        changed = points[points["changed"] > 0]
        scene.feedback.info(f"{len(changed):,} of {len(points):,} {'' if whole else 'sampled '}keypoints changed.")
        if density < FEW_KEYPOINTS and not self.grid:
            scene.feedback.warn("The images have few keypoints, so changes may be missed: try a dense grid.")
        usual = float(np.median(points["distance"])) if len(points) else 0.0
        unusual = float(np.median(changed["distance"])) if len(changed) else test.least_changed_distance
        return KeypointScorer(
            self,
            test,
            rho=max(len(changed), 1) / max(len(points), 1),
            usual_distance=usual,
            outline_distance=usual + OUTLINE_LEVEL * (unusual - usual),
            points=points if whole else None,
        )


@dataclass(frozen=True, eq=False)
class KeypointScorer(Scorer):
    """A positive score is -log10 NFA of the best disc. Elsewhere it is that of the keypoints nearby, at most 0."""

    settings: Keypoints
    test: ChangeTest
    rho: float  # the share of keypoints that changed
    usual_distance: float
    outline_distance: float
    points: np.ndarray | None  # every keypoint of a scene small enough to be its own sample

    tile_side = 768  # larger ones waste less on margins, but two would not fit in a gigabyte
    max_threads = 6
    is_nfa = True

    @property
    def _context(self) -> int:
        """A disc over a pixel has its centre one radius away, and counts keypoints one radius further."""
        return max(2 * self.settings.max_radius, gaussian_radius(NEIGHBOURHOOD)) + 1

    @property
    def margin(self) -> int:  # type: ignore[override]
        mapping = self.settings.window + self.settings.parallax + DESCRIPTOR_REACH
        return self._context + (mapping if self.points is None else 0)

    def score(self, tile: Tile) -> Scores:
        wanted = tile.core.grown(self._context) & tile.window
        points = self.test.classify(self.settings.mapping(tile, wanted)) if self.points is None else self.points
        points = points[in_window(positions(points), wanted)]
        score = np.zeros(tile.window.shape, np.float32)
        score[wanted.within(tile.window)] = self._dense(points, wanted)
        return Scores(score, points={"keypoints": points})

    def _dense(self, points: np.ndarray, window: Window) -> np.ndarray:
        columns, rows = (np.floor(positions(points) + 0.5).astype(np.intp) - (window.left, window.top)).T
        raster = KeypointRaster(rows, columns, window.shape)
        radii = np.unique(np.linspace(self.settings.min_radius, self.settings.max_radius, RADII).round().astype(int))
        discs = disc_scores(raster, points["changed"] > 0, tuple(radii.tolist()), self.rho, self.test.count)
        inside = discs > 0
        if self.settings.refine and inside.any():
            inside &= raster.local_mean(points["distance"], self.usual_distance) > self.outline_distance
        nearby = raster.local_mean(np.minimum(-points["log10_nfa"], 0), -np.log10(self.test.count))
        return np.where(inside, discs, np.minimum(nearby, 0))

    @property
    def known_threshold(self) -> float:
        return abs(float(np.log10(self.settings.epsilon)))  # eq. 6
