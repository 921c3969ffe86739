"""Generated streets, yards and works, old or new. The second date is the later one.

It shares no code with the generator in engine/sample, so that the model never trains on the test town.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from .buildings import Building, building, roofing
from .canvas import SIDE, Canvas, Random, direction, mottled, noise, tint
from .land import GRASS, LEAVES, SOIL, curve, trees

PAVING = [(190, 186, 178), (165, 162, 158), (120, 120, 122), (85, 86, 90), (225, 220, 210)]
CLUTTER = [(235, 235, 235), (40, 40, 45), (150, 150, 155), (140, 50, 45), (60, 75, 120), (90, 180, 195)]


def _blank() -> np.ndarray:
    return np.zeros((SIDE, SIDE), np.uint8)


def block(image: np.ndarray, centre: np.ndarray, size: np.ndarray | tuple, angle: float, value: object = 255) -> None:
    corners = cv2.boxPoints((tuple(map(float, centre)), tuple(map(float, size)), float(np.degrees(angle))))
    cv2.fillConvexPoly(image, (corners * 8).astype(np.int32), value, cv2.LINE_AA, 3)


@dataclass(frozen=True)
class Style:
    """How a town is built. The plain one is the easiest to learn from."""

    back_yard: float = 0.0  # pixels at 0.6 m
    lawn_grain: float = 0.07
    dark_fences: bool = False
    rambling_share: float = 0.0  # of the houses: large, with steep, broken roofs
    new_street_share: float = 0.5

    @classmethod
    def hard(cls, random: Random) -> Style:
        """Smooth fenced lawns look like roofs, and rambling roofs look like trees."""
        return cls(
            random.uniform(0, 30), random.uniform(0.01, 0.06), random.random() < 0.6, random.choice((0, 0.3, 1)), 0.7
        )


class Town:
    """Plans what stands on each date, then draws it. `changed` marks ground that was built on or dug up."""

    def __init__(self, dates: list[Canvas], scale: float, style: Style, random: Random) -> None:
        self.dates, self.scale, self.style, self.random = dates, scale, style, random
        self._grandeur = 1 + 0.3 * style.rambling_share
        for canvas in dates:
            canvas.relief *= 1 + 0.8 * style.rambling_share
        self.changed, self._taken = np.zeros((SIDE, SIDE), bool), _blank()
        self._yards, self._roads, self._drives = ([_blank(), _blank()] for _ in range(3))
        self._fences = [_blank(), _blank()]
        self._lawns = np.ones((SIDE, SIDE, 3), np.float32)  # each plot's own shade
        self._estate_roof, self._estate_share = roofing(random, 0.8), random.uniform(0, 1)
        self._fenced_share = random.uniform(-0.3, 1.3)
        self._buildings: list[tuple[Building, int]] = []  # each with its first date
        self._clutter: list[tuple[np.ndarray, float, int]] = []

    def add_street(self) -> None:
        random, scale = self.random, self.scale
        points, width = curve(random, random.choice((0.002, 0.03))), random.uniform(9, 19) * scale
        if random.random() < 0.3 or scale < 0.5:
            points = points[random.integers(20, 45) : random.integers(55, 75)]
        line = cv2.polylines(
            _blank(), [(points * 8).astype(np.int32)], False, 255, max(1, round(width)), cv2.LINE_AA, 3
        )
        if random.random() < 0.5:
            cv2.circle(line, tuple(map(int, points[-1])), round(width * 1.2), 255, -1, cv2.LINE_AA)
        line[self._taken == 1] = 0
        self._taken[line > 0] = 2
        road_since = int(random.random() < self.style.new_street_share)
        for date in range(road_since, 2):
            np.maximum(self._roads[date], line, out=self._roads[date])
        new_share = 1 if road_since else random.choice((0, 0.15, 0.5, 1))
        built_share = random.choice((0, 0.4, 0.8, 1, 1, 1))
        size = np.array([random.uniform(17, 44), random.uniform(20, 48)]) * scale * self._grandeur
        spacing, setback = size[0] * random.uniform(1.12, 1.55), width / 2 + random.uniform(6, 20) * scale
        for distance in np.arange(0, 4 * (len(points) - 1), spacing):
            index = int(distance / 4)
            step = points[index + 1] - points[index]
            for angle in np.arctan2(step[1], step[0]) + np.array([0, np.pi]):
                if random.random() < built_share:
                    kerb, since = points[index] + step * (distance / 4 - index), int(random.random() < new_share)
                    self._add_house(kerb, angle, size * random.uniform(0.85, 1.12, 2), setback, since)

    def add_farm(self) -> None:
        random = self.random
        place, angle, since = random.uniform(0, SIDE, 2), random.uniform(0, 2 * np.pi), int(random.random() < 0.6)
        size = random.uniform(0.6, 1.4, 2) * random.choice((12, 18, 28, 42)) * self.scale * self._grandeur
        self._add_house(place, angle, size, random.uniform(0, 40) * self.scale, since, yard=random.random() < 0.5)

    def add_works(self) -> None:
        """A car park, with or without a hall."""
        random = self.random
        place, angle, since = random.uniform(0, SIDE, 2), random.uniform(0, np.pi), int(random.random() < 0.65)
        size, ground = random.uniform(30, 110, 2) * self.scale, _blank()
        block(ground, place + random.normal(0, size / 6), size * random.uniform(1.1, 1.9, 2), angle)
        ground[self._taken == 1] = 0
        for date in range(since, 2):
            np.maximum(self._roads[date], ground, out=self._roads[date])
        self._clutter += [(place + random.normal(0, size / 2), angle, since) for _ in range(random.integers(30))]
        if random.random() < 0.65:
            self._build(place, angle, size, since, flat=random.random() < 0.7)

    def _build(self, centre: np.ndarray, angle: float, size: np.ndarray, since: int, flat: bool) -> bool:
        colour = roofing(self.random, 0.3 if flat else 0.75)
        if not flat and self.random.random() < self._estate_share:
            colour = tint([tuple(self._estate_roof)], self.random, 0.1)
        share = self.style.rambling_share
        rambling = share > 0 and not flat and self.random.random() < share
        new = building(centre, angle, size, colour, self.scale, self.random, flat=flat, rambling=rambling)
        if new is None or (self._taken[new.box][new.opacity > 0.5] > 0).sum() > 0.02 * size.prod():
            return False
        self._taken[new.box][new.opacity > 0] = 1
        self._buildings.append((new, since))
        return True

    def _add_house(
        self, kerb: np.ndarray, angle: float, size: np.ndarray, setback: float, since: int, yard: bool = True
    ) -> None:
        random, scale = self.random, self.scale
        sideways, inwards = direction(angle), direction(angle + np.pi / 2)
        centre = kerb + inwards * (setback + size[1] / 2 + random.normal(0, 1.5 * scale))
        if not self._build(centre, angle + random.normal(0, 0.03), size, since, flat=random.random() < 0.1):
            return
        drive = kerb + inwards * (setback / 2 + 3 * scale) + sideways * size[0] * random.uniform(-0.35, 0.35)
        drive_size = (random.uniform(5, 12) * scale, setback + 6 * scale)
        patio, patio_size = centre + inwards * size[1] * 0.55 + random.normal(0, size / 6), random.uniform(0, size / 2)
        plot, plot_size = centre + inwards * random.uniform(0, 10) * scale, size * 1.4 + (0, 2 * setback)
        back_yard = self.style.back_yard * scale
        plot, plot_size = plot + inwards * back_yard / 2, plot_size + (0, back_yard)
        fenced = random.random() < self._fenced_share
        block(self._lawns, plot, plot_size, angle, tint([(1, 1, 1)], random, 0.1).tolist())
        for date in range(since, 2):
            if fenced:
                corners = centre + np.array([(-1, 0), (-1, 1), (1, 1), (1, 0)]) * (plot_size + (0, back_yard)) / 2 @ [
                    sideways,
                    inwards,
                ]
                cv2.polylines(self._fences[date], [corners.astype(np.int32)], False, 255, 1, cv2.LINE_AA)
            block(self._drives[date], drive, drive_size, angle)
            block(self._drives[date], patio, patio_size, angle)
            if yard:
                block(self._yards[date], plot, plot_size, angle)
        self._clutter += [(drive, angle, since), (patio + inwards * 8 * scale, angle + np.pi / 2, since)]

    def draw(self) -> None:
        random = self.random
        graded = self._grade_ground()
        lawn, road, drive = tint(GRASS + SOIL[:2], random), tint(PAVING, random), tint(PAVING[:2] + PAVING[4:], random)
        kerbs, wear = random.random() < 0.5, 1 + random.uniform(0, 0.15) * noise(4, random)[..., None]
        pavements = random.random() < 0.4 * self.scale
        for date, canvas in enumerate(self.dates):
            season = tint(GRASS, random) if random.random() < 0.4 else lawn
            canvas.cover(
                cv2.blur(self._yards[date], (5, 5)), mottled(season * self._lawns, random, self.style.lawn_grain) * wear
            )
            paints, fence_height = (LEAVES, 4) if self.style.dark_fences else (SOIL + GRASS, 2.5)
            canvas.cover(self._fences[date], mottled(tint(paints, random), random, 0.1), fence_height * self.scale)
            concrete = mottled(drive * np.float32(random.uniform(0.85, 1.15)), random, 0.03)
            edged = cv2.dilate(self._roads[date], np.ones((3, 3))) if kerbs else self._roads[date]
            if pavements:
                verge = cv2.distanceTransform((self._roads[date] < 128).view(np.uint8), cv2.DIST_L2, 3)
                edged = cv2.max(edged, ((1.5 - np.abs(verge - 4 * self.scale)).clip(0, 1) * 255).astype(np.uint8))
            canvas.cover(np.maximum(self._drives[date], edged), concrete)
            surface = tint(PAVING + SOIL[:3], random) if random.random() < 0.3 else road
            canvas.cover(self._roads[date], mottled(surface, random, 0.025))
            for place, angle, since in self._clutter:
                if since <= date and random.random() < 0.4:
                    size = np.array([3.2, 7.5]) * self.scale * random.choice((1, 1, 1.6))
                    block(canvas.colour, place, size, angle, tint(CLUTTER, random).tolist())
            for house, since in self._buildings:
                if since <= date:
                    house.draw(canvas, random)
        gardens = [(yard > 0) & (road == 0) for yard, road in zip(self._yards, self._roads)]
        trees(self.dates, gardens, random.uniform(-2.2, 0.2) - 1.5 * self.dates[1].roof, self.scale, random)
        built = [np.maximum.reduce(layers) > 127 for layers in zip(self._yards, self._roads, self._drives)]
        self.changed = graded | (built[1] & ~built[0]) | ((self._roads[1] > 127) & (self._roads[0] < 128))
        for house, since in self._buildings:
            self.changed[house.box][house.opacity > 0.5] = since

    def _grade_ground(self) -> np.ndarray:
        """Strip the ground around what is new, on either date, as on a building site."""
        random, graded = self.random, np.zeros((SIDE, SIDE), bool)
        if random.random() < 0.45:
            new = cv2.subtract(cv2.max(self._yards[1], self._roads[1]), cv2.max(self._yards[0], self._roads[0]))
            spread = cv2.blur(new, (round(30 * self.scale),) * 2) / np.float32(60) + 0.4 * noise(7, random)
            mask = (((spread - 1) * 2).clip(0, 1) * 255).astype(np.uint8)
            self.dates[int(random.random() < 0.35)].cover(mask, mottled(tint(SOIL, random), random, 0.1))
            graded = mask > 127
        return graded
