"""The settings of `reconstruction` and `series`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, ClassVar

from ...errors import InputError
from ...settings import setting
from ..protocol import Method, Scene
from .comparison import ComparisonSettings
from .guide import Guide
from .learning import informative_dates, learn_scorer
from .scorer import EARLIER, LATER, RASTERS, ReconstructionScorer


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


@dataclass(frozen=True)
class _CrossReconstruction(Method):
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
        "How many patches, drawn at random, are searched for neighbours. More give a sharper reconstruction, but "
        "let a large change rebuild itself.",
        low=64,
        high=65_536,
    )
    discount_mismatch: bool = setting(
        True,
        "Allow for poor neighbours",
        "Expect a larger error where the neighbours fail to rebuild even the image in which they were found.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.patch_size % 2 == 0:
            raise InputError(f"The setting 'patch_size' (Patch size) must be an odd number, not {self.patch_size}.")

    @property
    def settings(self) -> ComparisonSettings:
        settings = ComparisonSettings(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(ComparisonSettings)}
        )
        return dataclasses.replace(settings, patch_step=min(self.patch_step, self.patch_size))


@dataclass(frozen=True)
class Reconstruction(_CrossReconstruction):
    name: ClassVar[str] = "reconstruction"
    extra_rasters: ClassVar[tuple[str, ...]] = tuple(RASTERS.values())

    def learn(self, scene: Scene) -> ReconstructionScorer:
        sample = scene.sample()
        guides = {LATER: Guide.learn(sample, [EARLIER]), EARLIER: Guide.learn(sample, [LATER])}
        return learn_scorer(scene, guides, self.settings, self.epsilon)


@dataclass(frozen=True)
class Series(_CrossReconstruction):
    name: ClassVar[str] = "series"
    takes_history: ClassVar[bool] = True
    extra_rasters: ClassVar[tuple[str, ...]] = (RASTERS[LATER],)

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
        guide = Guide.learn(scene.sample(), informative_dates(scene), skip_transients=self.skip_transients)
        return learn_scorer(scene, {LATER: guide}, self.settings, self.epsilon)
