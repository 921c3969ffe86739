"""The town, photographed twice."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..lazy import cv2
from ..settings import Settings, setting
from .camera import SENSORS, Sun, photograph, record
from .layout import plan_town
from .surface import CELL, Textures, paint

PIXEL_SIZE = 2 * CELL  # metres
BORDER = 40  # pixels drawn around the scene, from where things lean in and cast shadows
SUMMER_SUN, AUTUMN_SUN = Sun(140, 58), Sun(172, 46)
LEANS = ((-0.04, 0.05), (0.07, -0.10))  # metres in (x, y) per metre of height, at each date
TALL = 12  # metres


@dataclass(frozen=True)
class TownSettings(Settings):
    size: int = setting(
        768,
        "Size in pixels",
        "The side of the square scene, in pixels of 0.5 m. The largest needs 1.3 GB of memory.",
        low=128,
        high=2048,
        advanced=False,
    )
    seed: int = setting(0, "Seed", "Each number gives another town.", low=0, high=2**31 - 1, advanced=False)
    parallax: float = setting(
        1.0,
        "Parallax",
        "How far the viewing angles differ. At 1 the top of a 30 m tower moves by 11 pixels; "
        "at 0 both dates are seen from straight above.",
        low=0,
        high=4,
    )
    season: bool = setting(
        True, "Another season", "Take the later image in autumn, with a lower sun, other shadows and turning leaves."
    )
    sensor: str = setting(
        "other",
        "Sensor of the later image",
        "The earlier image is always red, green and blue.",
        choices={
            "same": "The same camera",
            "other": "Another colour camera",
            "infrared": "Colour infrared",
            "panchromatic": "Panchromatic (one band)",
        },
    )
    changes: bool = setting(
        True, "Build and demolish", "Turn this off for a pair in which every detection is a false alarm."
    )


@dataclass(frozen=True, eq=False)
class Town:
    before: np.ndarray  # (3, rows, columns), uint8
    after: np.ndarray  # (bands, rows, columns), uint8
    truth: np.ndarray  # what was built, paved or pulled down, as either image shows it; not shadows or cars
    tall: np.ndarray  # the towers, as either image shows them: they lean, and never change
    parcels: list[np.ndarray]  # outlines, (x, y) in pixels from the top left corner; they may leave the scene


def generate_town(**settings: Any) -> Town:
    """A town at two dates. The keywords are the fields of `TownSettings`."""
    chosen = TownSettings(**settings)
    random = np.random.default_rng(chosen.seed)
    plan = plan_town(chosen.size * PIXEL_SIZE, random)
    textures = Textures.random(2 * (chosen.size + 2 * BORDER), random)
    scene = np.s_[2 * BORDER : -2 * BORDER, 2 * BORDER : -2 * BORDER]
    images, changed, tall = [], [], []
    for date, sensor in enumerate(("same", chosen.sensor)):
        autumn = chosen.season and date == 1
        surface = paint(plan, date if chosen.changes else 0, autumn, textures, BORDER * PIXEL_SIZE)
        view = photograph(surface, AUTUMN_SUN if autumn else SUMMER_SUN, chosen.parallax * np.array(LEANS[date]))
        images.append(record(view.colour[scene], SENSORS[sensor], random))
        changed.append(view.changed[scene] & chosen.changes)
        tall.append((view.built & (view.height > TALL))[scene])
    truth = _in_pixels(changed[0] | changed[1])
    parcels = [outline / PIXEL_SIZE for outline in plan.parcels]
    return Town(images[0], images[1], truth, _in_pixels(tall[0] | tall[1]) & ~truth, parcels)


def _in_pixels(cells: np.ndarray) -> np.ndarray:
    return cv2.resize(cells.astype(np.float32), None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) >= 0.5
