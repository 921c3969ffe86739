"""Turns the evidence into one log-odds of change.

Each cause of change has log-odds that are linear in a few planes of evidence, and the causes' odds add up.
`scripts/fit_fusion.py` fits the numbers, and writes them to `fusion.json`.
"""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...image import clip_in_place
from .imagery import Imagery

NUMBERS = Path(__file__).with_name("fusion.json")
UNKNOWN_SIZE, ANY_SIZE, MIXED = "no pixel size", "any", "mixed sensors"
ROOFS_FADE, NETWORK_FADE = (1.2, 4.0), (12.0, 20.0)  # metres
ASKED = 0.7  # log-odds added to an event that the user says has happened
EVENTS = ("water", "vegetation", "burn")


@dataclass(frozen=True)
class Cause:
    name: str
    planes: tuple[str, ...]  # it counts where the evidence gives all of these
    serves: tuple[str, ...]  # choices of LOOK_FOR
    rows: tuple[float | str, ...] = (ANY_SIZE,)  # its sets of numbers: pixel sizes are interpolated between
    fades: tuple[float, float] | None = None  # pixel sizes over which its odds fall to nothing
    is_fitted: bool = True  # else its plane is taken as it is, for want of labelled pairs
    gate: str = ""  # a plane of at most 0 that is added as it is: it bounds the cause where labels could not teach that


_LAND = "anything", "land"
_WATER = (*_LAND, "water")
_SIZES = 0.5, 1.5, 10.0, UNKNOWN_SIZE
CAUSES = (
    Cause("building", ("buildings", "built_up"), ("anything", "built"), (0.5, UNKNOWN_SIZE), ROOFS_FADE),
    Cause("damage", ("roof_lost", "roofs_lost", "structure_around"), ("anything",), fades=ROOFS_FADE, gate="stood"),
    Cause("flooded building", ("flood_near",), ("anything", "water"), fades=ROOFS_FADE, gate="may_have_stood"),
    Cause(
        "structure",
        ("misfit_wide", "misfit_line", "structure", "misfit_around", "texture"),
        ("anything", "built"),
        _SIZES,
        NETWORK_FADE,
    ),
    Cause("spectrum", ("misfit_wide", "misfit_line", "misfit_around"), _LAND, (1.5, 10.0, MIXED)),
    Cause("clearing", ("plants_lost_near", "misfit_wide"), _LAND, _SIZES),
    Cause("flood", ("flood",), ("anything", "water"), fades=ROOFS_FADE, is_fitted=False),
    Cause("lost detail", ("detail",), _WATER),
    Cause("water gained", ("water_gained", "water_gained_around", "darker"), _WATER),
    Cause("water lost", ("water_lost_around",), _WATER),
    Cause("burn", ("burn", "burn_around"), (*_LAND, "burn")),
    Cause("felling", ("wood_lost",), _LAND),
    Cause("log-ratio", ("ratio",), _LAND),
    Cause("radar water", ("echo_lost", "echo_lost_around"), _WATER),
    Cause("radar water lost", ("echo_gained_around",), ("water",), is_fitted=False),
    Cause("vegetation", ("plants_lost",), ("vegetation",), is_fitted=False),
    Cause("height", ("height",), _LAND, is_fitted=False),
    Cause("class", ("class",), _LAND, is_fitted=False),
)
ROOF_CAUSES = "building", "damage", "flooded building"
Numbers = Mapping[str, Mapping[str, list[float]]]  # by cause and row: a constant, then a weight for each plane


@dataclass(frozen=True)
class Share:
    """A cause's part in one scene."""

    cause: Cause
    rows: Mapping[str, float]  # how much of each row of its numbers
    offset: float  # log-odds


def shares(imagery: Imagery, planes: Collection[str]) -> list[Share]:
    """The causes that count for these images, whose evidence gives these planes."""
    size, found = imagery.pixel_size, []

    def left(fades: tuple[float, float] | None) -> float:
        return float(np.interp(np.log(size), np.log(fades), (1, 0))) if fades and size else 1.0

    for cause in CAUSES:
        share = left(cause.fades)
        if cause.name == "spectrum" and "structure" in planes:  # it takes over as the network fades
            share = 1 - left(NETWORK_FADE)
        if cause.name == "structure" and imagery.look_for == "built":  # it stands in for houses too small to see
            share = 1 - left(ROOFS_FADE)
        if share > 0 and imagery.look_for in cause.serves and set(cause.planes) <= set(planes):
            found.append(Share(cause, _rows(cause, imagery), np.log(share) + ASKED * (imagery.look_for in EVENTS)))
    return found


def _rows(cause: Cause, imagery: Imagery) -> dict[str, float]:
    sizes = [row for row in cause.rows if not isinstance(row, str)]
    if not sizes:
        return {ANY_SIZE: 1.0}
    if MIXED in cause.rows and (imagery.sensors != "optical" or imagery.pixel_size is None):
        return {MIXED: 1.0}
    if imagery.pixel_size is None:
        return {UNKNOWN_SIZE: 1.0}
    parts = (np.interp(np.log(imagery.pixel_size), np.log(sizes), row) for row in np.eye(len(sizes)))
    return {row_name(size): float(part) for size, part in zip(sizes, parts) if part}


def row_name(row: float | str) -> str:
    return row if isinstance(row, str) else f"{row:g} m"


@dataclass(frozen=True)
class Fusion:
    numbers: Numbers
    scale: float  # these two turn the sum of the causes into log-odds that hold on labelled pairs
    offset: float  # it is also the score at which marking begins

    @classmethod
    def load(cls) -> Fusion:
        return cls(**json.loads(NUMBERS.read_text(encoding="utf-8")))

    def causes(self, imagery: Imagery, planes: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Each cause's log-odds, with 0 at the limit of what is marked."""
        found = {}
        for share in shares(imagery, planes):
            constant, *weights = 0.0, 1.0
            if share.cause.is_fitted:
                rows = self.numbers[share.cause.name]
                constant, *weights = np.sum([np.multiply(rows[row], part) for row, part in share.rows.items()], 0)
            terms = (np.float32(weight) * planes[name] for weight, name in zip(weights, share.cause.planes))
            start = np.float32(constant + share.offset) + planes.get(share.cause.gate, 0)
            found[share.cause.name] = np.asarray(sum(terms, start))
        return found

    def log_odds(self, causes: Collection[np.ndarray]) -> np.ndarray:
        odds = sum(np.exp(clip_in_place(cause.copy(), -40, 40)) for cause in causes)
        return np.float32(self.scale) * np.log(odds) + np.float32(self.offset)
