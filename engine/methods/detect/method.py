"""Chooses the evidence that suits the images and what the user looks for, and lets it learn the scene."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from ...alignment import affine
from ...errors import InputError
from ...kinds import KINDS_RASTER
from ...settings import setting
from ..protocol import SLIGHT_SHIFT, Method, Scene, Scorer
from .evidence.burn import Burn
from .evidence.classes import Classes
from .evidence.detail import DetailLoss
from .evidence.height import Height
from .evidence.log_ratio import LogRatio
from .evidence.network import Network
from .evidence.prediction import Prediction
from .evidence.protocol import Evidence
from .evidence.radar_water import RadarWater
from .evidence.vegetation import Vegetation
from .evidence.water import Water
from .fusion import Fusion
from .imagery import CHOICES, Imagery
from .learning import learnt
from .scorer import DetectScorer
from .teaching import taught

SENSITIVITY_RANGE = 3.0  # log-odds, each way from the middle


@dataclass(frozen=True)
class Target:
    label: str
    evidence: tuple[type[Evidence], ...]  # in the order in which they name a change
    bands: tuple[str, ...] = ()  # that serve it best


_LAND = Height, Classes, Water, RadarWater, Burn, DetailLoss, Vegetation, LogRatio, Prediction
TARGETS = {
    "anything": Target("Anything", (*_LAND[:2], Network, *_LAND[2:])),
    "built": Target("Built structures", (Network, Prediction)),
    "land": Target("Land cover", _LAND),
    "water": Target("Floods and water", (Water, RadarWater, Network, DetailLoss), ("green", "swir1")),
    "vegetation": Target("Vegetation loss", (Vegetation,), ("red", "nir")),
    "burn": Target("Burnt ground", (Burn,), ("nir", "swir2")),
}


@dataclass(frozen=True)
class Detect(Method):
    name: ClassVar[str] = "detect"
    takes_examples: ClassVar[bool] = True
    surroundings: ClassVar[int] = 384
    extra_rasters: ClassVar[tuple[str, ...]] = (KINDS_RASTER,)

    sensitivity: float = setting(
        50.0,
        "Sensitivity (0 to 100)",
        "Higher marks fainter changes, and more false alarms. Steps of 10 make a visible difference.",
        low=0,
        high=100,
        advanced=False,
    )
    look_for: str = setting(
        "anything",
        "Look for",
        "Built structures draws each building, and passes over fields, water and bare ground. Land cover looks at "
        "colour and tone alone. Floods, vegetation loss and burnt ground work best with infrared bands.",
        choices={name: target.label for name, target in TARGETS.items()},
        advanced=False,
    )
    imagery: str = setting(
        "auto",
        "Kind of imagery",
        "The log says what the images were taken to be. Set it here if that is wrong, or they have no pixel size.",
        choices=CHOICES,
    )

    def learn(self, scene: Scene) -> DetectScorer:
        imagery = Imagery.of(scene.sample(), scene.pixel_size, self.imagery, self.look_for)
        imagery = replace(imagery, moved=_slight_move(scene, imagery.reduction), cloud_share=scene.cloud_share)
        if self.look_for == "built" and imagery.sensors != "optical":
            scene.feedback.warn("Built structures are told apart in optical pairs only, so any change is reported.")
            imagery = replace(imagery, look_for="anything")
        kinds = evidence_for(imagery)
        _check_bands(imagery, kinds, scene)
        evidence, weighed = learnt(kinds, imagery, scene)
        for doubt in filter(None, (each.doubt for each in evidence)):
            scene.feedback.warn(doubt)
        decisions = ("Imagery", imagery.describe()), ("Evidence", "; ".join(each.describe() for each in evidence) + ".")
        level = sensitivity_level(self.sensitivity)
        return DetectScorer(imagery, evidence, Fusion.load(), level, decisions, weighed=weighed)

    def taught(self, scorer: Scorer, scene: Scene, examples: np.ndarray) -> Scorer:
        return taught(cast(DetectScorer, scorer), scene, examples)


def evidence_for(imagery: Imagery) -> list[type[Evidence]]:
    return [kind for kind in TARGETS[imagery.look_for].evidence if kind.suits(imagery)]


def sensitivity_level(sensitivity: float) -> float:
    """What a sensitivity from 0 to 100 adds to the threshold, in log-odds."""
    return SENSITIVITY_RANGE * (1 - sensitivity / 50)


def _check_bands(imagery: Imagery, kinds: list[type[Evidence]], scene: Scene) -> None:
    target = TARGETS[imagery.look_for]
    lacking = " and ".join(role for role in target.bands if not imagery.has(role))
    lack = f"'{target.label}' is found with the bands {' and '.join(target.bands)}, and the images lack {lacking}"
    if not kinds:
        raise InputError(f"{lack}: name their bands if they have them, or look for anything.")
    if lacking and imagery.sensors == "optical":
        scene.feedback.warn(f"{lack}, so the result is less sure: name their bands if they have them.")


def _slight_move(scene: Scene, reduction: int) -> np.ndarray | None:
    """See `Imagery.moved`. After a large correction, the later image's own place is plainly wrong."""
    matrix = scene.slight_correction(SLIGHT_SHIFT * reduction)
    return None if matrix is None else affine.inverse(matrix) / (1, 1, reduction)
