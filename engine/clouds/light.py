"""Puts two dates on one scale of brightness, which is reflectance or roughly so."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..bands import Description, Unit

ROLES = "blue", "green", "red", "nir", "swir1"
DISPLAY_WHITE = 0.4  # the reflectance that pictures of the ground usually show as white
GROUND = 0.08  # the usual visible reflectance of land, which scales raw counts
AGREEING_SHARE = 0.3  # of the ground is taken to be clear and alike on both dates
MAX_HAZE = 0.1  # by which the air can lift one date's reflectance over the other's
SAMPLE = 6000

Light = dict[str, np.ndarray]  # a plane for each role


def usable_roles(description: Description) -> tuple[str, ...]:
    """The roles that tell clouds, from the shortest wave; none if they cannot tell white from other colours."""
    roles = tuple(role for role in ROLES if description.has(role))
    return roles if len(roles) >= 3 and "green" in roles and {"red", "swir1"} & set(roles) else ()


def light_of(values: np.ndarray, description: Description) -> Light:
    light = {}
    for role in usable_roles(description):
        if band := description.band(role):
            gain = DISPLAY_WHITE if band.unit is Unit.DISPLAY else 1
            light[role] = values[description.index(role)] * np.float32(gain * band.scale) + np.float32(
                gain * band.offset
            )
    return light


@dataclass(frozen=True)
class Calibration:
    """What is learnt once for a whole scene. Each field has a number for each role."""

    scale: float  # of the date's own values
    ground: dict[str, float]  # its usual clear ground
    black: dict[str, float]  # its darkest: the light of the air alone
    lines: dict[str, tuple[float, float]]  # gain and offset that take the other date to this one

    @classmethod
    def learn(cls, own: Light, other: Light, units: tuple[Unit, Unit]) -> Calibration:
        """From the same valid cells of both dates, in a row. `other` may be empty."""
        shortest = next(iter(own))
        step = own[shortest].size // SAMPLE | 1
        scale = GROUND / max(float(np.quantile(own[shortest], 0.3)), 1e-9) if units[0] is Unit.UNKNOWN else 1.0
        ground, black, lines = {}, {}, {}
        clear = own[shortest][::step] <= np.quantile(own[shortest][::step], 0.7)
        for role, plane in own.items():
            values = plane[::step] * scale
            black[role] = float(np.quantile(values, 0.003))
            ground[role] = float(np.median(values[clear]))
            if role in other:
                calibrated = units == (Unit.REFLECTANCE, Unit.REFLECTANCE)
                gain, offset = lines[role] = _line(other[role][::step], values, calibrated)
                if role == shortest:  # under much cloud, the other date knows the ground better
                    ground[role] = min(ground[role], gain * float(np.quantile(other[role][::step], 0.6)) + offset)
        return cls(scale, ground, black, lines)

    def pair(self, own: Light, other: Light, valid: np.ndarray) -> Pair:
        light = {role: plane * np.float32(self.scale) for role, plane in own.items()}
        expected = {
            role: other[role] * np.float32(gain) + np.float32(lift) for role, (gain, lift) in self.lines.items()
        }
        return Pair(light, other, expected, valid, self)


@dataclass(frozen=True, eq=False)
class Pair:
    """A date, and what the other date would have one expect of it."""

    light: Light
    other: Light
    expected: Light
    valid: np.ndarray
    calibration: Calibration

    @property
    def shortest(self) -> str:
        return next(iter(self.light))

    @property
    def has_other(self) -> bool:
        return self.shortest in self.expected

    def rise(self, role: str) -> np.ndarray:
        return self.light[role] - self.expected.get(role, np.float32(self.calibration.ground[role]))

    @cached_property
    def lift(self) -> np.ndarray:
        """Over the usual ground, in the shortest wave: there land is darkest and most alike."""
        return (self.light[self.shortest] - np.float32(self.calibration.ground[self.shortest])) * self.valid

    @cached_property
    def veil(self) -> np.ndarray:
        """Light that is neither usual in the scene nor there on the other date."""
        return np.minimum(self.lift, self.rise(self.shortest) * self.valid)


def _line(x: np.ndarray, y: np.ndarray, calibrated: bool) -> tuple[float, float]:
    """Reflectances differ by haze, and other values mostly by a gain. Clouds and change do not move the mode."""
    if calibrated:
        return 1.0, float(np.clip(_mode(y - x), -MAX_HAZE, MAX_HAZE))
    usable = (x > 0) & (y > 0) & (x < x.max()) & (y < y.max())  # values clipped on both dates agree on any gain
    return float(np.exp(_mode(np.log(y[usable] / x[usable])))) if usable.any() else 1.0, 0.0


def _mode(values: np.ndarray) -> float:
    """The middle of the shortest range that holds AGREEING_SHARE of the values."""
    ordered, count = np.sort(values), int(AGREEING_SHARE * len(values))
    return float(ordered[int((ordered[count:] - ordered[: len(ordered) - count]).argmin()) + count // 2])
