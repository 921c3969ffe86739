"""The settings of `reconstruction` and `series`."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...errors import InputError
from ...settings import setting
from ..presets import PublishedMethod
from ..protocol import Scene
from .comparison import ComparisonSettings
from .guide import EARLIER, LATER, Guide
from .learning import Task, informative_dates, learn_scorer
from .scorer import RASTERS, ReconstructionScorer

SPECK = 40  # squared sigmas of the smoothing: about as far as it spreads one car, or a sliver of moved shadow
SEARCHES = {"sample": "Among a random sample", "approximate": "Among all patches, approximately", "exact": "Exact"}
PAPER_SETTINGS = {
    "epsilon": 1e-30,
    "patch_step": 1,
    "smoothing": 0.0,
    "neighbours": 5,
    "central_weight": 0.1,
    "exclusion": 6.0,
    "search": "exact",
    "discount_mismatch": False,
}


def _epsilon(default: float) -> Any:
    return setting(
        default,
        "False alarms allowed",
        "ε: pixels that Gaussian noise may mark in the whole scene, though never more than one test in a thousand. "
        "Real ground gives more: try 1e-10 or 1e-30 to keep only the strongest changes.",
        low=1e-300,
        high=1e9,
    )


def _patch_size(default: int) -> Any:
    return setting(default, "Patch size (pixels)", "The side of a patch: an odd number.", low=1, high=21)


def _patch_step(default: int) -> Any:
    return setting(
        default,
        "Patch spacing (pixels)",
        "Patches are rebuilt this far apart, up to their size. 1 rebuilds them all, as the paper does.",
        low=1,
        high=21,
    )


def _smoothing(default: float) -> Any:
    return setting(
        default,
        "Smoothing (pixels)",
        "σ of the Gaussian that averages the error before it is tested. 0 tests single pixels, as the paper does.",
        low=0,
        high=20,
    )


def _bandwidth(image: str) -> Any:
    return setting(
        None,
        f"Bandwidth in the {image}",
        "h, in the image's own units: a neighbour whose patch lies this far away weighs 1/e. Left empty, it is "
        "estimated, and the log gives it.",
        kind=float,
        low=1e-9,
    )


def _noise(image: str) -> Any:
    return setting(
        None,
        f"Noise of the {image}",
        "σ, in the image's own units: the usual error, after any smoothing, where nothing has changed. Left empty, "
        "it is estimated, and the log gives it.",
        kind=float,
        low=1e-9,
    )


@dataclass(frozen=True)
class _CrossReconstruction(PublishedMethod):
    paper_rules: ClassVar[tuple[str, ...]] = (
        "the variance is that of its eq. 7, and each pixel counts as one test.",
        "bands keep their own contrast, and share one σ.",
        "local shifts follow its eqs. 12 and 13 alone.",
    )

    epsilon: float = _epsilon(100.0)
    max_shift: int = setting(
        0,
        "Local shift tolerated (pixels)",
        "t_max: how far parallax or poor alignment may move the ground. At 2 the run takes about ten times as long.",
        low=0,
        high=4,
    )
    patch_size: int = _patch_size(9)
    patch_step: int = _patch_step(3)
    smoothing: float = _smoothing(2.0)
    neighbours: int = setting(5, "Neighbours", "K: how many similar patches rebuild each patch.", low=1, high=32)
    central_weight: float = setting(
        0.1,
        "Weight of the patch itself",
        "λ: it lets a patch that resembles no other rebuild itself, so that an oddity is not taken for change.",
        low=0,
        high=100,
    )
    exclusion: float = setting(
        6.0, "Nearest neighbour allowed (pixels)", "Neighbours must lie farther away than this.", low=0, high=50
    )
    candidates: int = setting(
        4096,
        "Candidates per tile",
        "For the search among a sample: how many patches are drawn. More give a sharper reconstruction, but "
        "let a large change rebuild itself.",
        low=64,
        high=65_536,
    )
    discount_mismatch: bool = setting(
        True,
        "Allow for poor neighbours",
        "Expect a larger error where the neighbours fail to rebuild even the image in which they were found.",
    )
    search: str = setting(
        "sample",
        "Search for neighbours",
        "A sample is the quickest, and finds changes best. Searching all patches finds most of the true neighbours, "
        "and rebuilds a sharper image. The exact search can take hours for a megapixel.",
        choices=SEARCHES,
        optional=True,
    )
    patch_size_after: int | None = setting(
        None,
        "Patch size in the later image (pixels)",
        "For images of different sharpness: give the blurrier one the larger patch. Left empty, both take the same.",
        kind=int,
        low=1,
        high=21,
    )
    bandwidth_before: float | None = _bandwidth("earlier image")
    noise_after: float | None = _noise("later image")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("patch_size", "patch_size_after"):
            if (side := getattr(self, name)) and side % 2 == 0:
                raise InputError(f"The setting '{name}' (Patch size) must be an odd number, not {side}.")

    @property
    def settings(self) -> ComparisonSettings:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(ComparisonSettings)}
        after = self.patch_size_after or self.patch_size
        values.update(patch_size_after=after, patch_step=min(self.patch_step, self.patch_size, after))
        return ComparisonSettings(**values)

    def _scorer(self, scene: Scene, tasks: list[Task]) -> ReconstructionScorer:
        if self.search != "sample" and self.candidates != type(self).candidates:
            scene.feedback.warn("CANDIDATES has no effect, as every patch is searched.")
        return learn_scorer(scene, tasks, self.settings, self.epsilon)


@dataclass(frozen=True)
class Reconstruction(_CrossReconstruction):
    name: ClassVar[str] = "reconstruction"
    extra_rasters: ClassVar[tuple[str, ...]] = tuple(RASTERS.values())
    paper_settings: ClassVar[Mapping[str, Any]] = {**PAPER_SETTINGS, "patch_size": 9}

    bandwidth_after: float | None = _bandwidth("later image")
    noise_before: float | None = _noise("earlier image")

    def learn(self, scene: Scene) -> ReconstructionScorer:
        before, after = (
            Guide.learn(scene.sample(), [date], as_published=self.as_published) for date in (EARLIER, LATER)
        )
        forwards = Task(LATER, before, self.bandwidth_before, self.noise_after)
        scorer = self._scorer(scene, [forwards, Task(EARLIER, after, self.bandwidth_after, self.noise_before)])
        return dataclasses.replace(scorer, min_pixels=round(SPECK * self.smoothing**2))


@dataclass(frozen=True)
class Series(_CrossReconstruction):
    name: ClassVar[str] = "series"
    takes_history: ClassVar[bool] = True
    extra_rasters: ClassVar[tuple[str, ...]] = (RASTERS[LATER],)
    paper_settings: ClassVar[Mapping[str, Any]] = {**PAPER_SETTINGS, "patch_size": 3, "skip_transients": False}

    epsilon: float = _epsilon(1.0)
    patch_size: int = _patch_size(3)
    patch_step: int = _patch_step(1)
    smoothing: float = _smoothing(1.0)
    skip_transients: bool = setting(
        True,
        "Skip passing clouds",
        "Treat as a gap any earlier date that is far brighter or darker than the pixel usually is, if a later date "
        "of the history is usual again.",
    )

    def learn(self, scene: Scene) -> ReconstructionScorer:
        options = {"skip_transients": self.skip_transients, "as_published": self.as_published}
        guide = Guide.learn(scene.sample(), informative_dates(scene), **options)
        return self._scorer(scene, [Task(LATER, guide, self.bandwidth_before, self.noise_after)])
