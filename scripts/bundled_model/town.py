"""Plans what stands on each of two dates: streets, plots, works and blocks. Places are in pixels."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Callable

import numpy as np

from . import textures as t
from .buildings import SHEETS, SHINGLES, TILES, Building, Design, building
from .textures import ASPHALT, CONCRETE, GRASS, PAINT, SIDE, SOIL, Random

BOTH, LATER, EARLIER = (0, 1), (1,), (0,)
Dates = tuple[int, ...]
YARDS, KERBS, PAVING, MARKINGS, OBJECTS = range(5)  # from the ground up
DORMANT = [(105, 92, 75), (88, 76, 64), (125, 108, 82), (80, 78, 66)]
COURTS = [(70, 120, 95), (70, 100, 150), (160, 90, 75), (200, 180, 140)]
POOLS = [(85, 185, 205), (60, 140, 175), (130, 205, 210), (45, 90, 100)]


@dataclass(frozen=True)
class Shape:
    layer: int
    dates: Dates
    draw: Callable[[np.ndarray, object], None]
    colour: np.ndarray
    height: float = 0.0


def _line(points: np.ndarray, width: float, image: np.ndarray, value: object) -> None:
    t.line(image, points, width, value)


@dataclass
class Town:
    pixel: float
    random: Random
    shapes: list[Shape] = field(default_factory=list)
    buildings: list[tuple[Building, Dates]] = field(default_factory=list)
    _taken: np.ndarray = field(default_factory=t.blank)

    def __post_init__(self) -> None:
        random = self.random
        self._asphalt, self._concrete = t.tint(ASPHALT + CONCRETE[:2], random), t.tint(CONCRETE, random, 0.08)
        self._lawn, self._fence = t.tint(GRASS * 2 + DORMANT * 3 + SOIL, random), t.tint(SOIL + DORMANT, random)
        self._fence *= random.uniform(0.5, 1)
        self._roofing = t.pick([SHINGLES] * 3 + [TILES, SHEETS, SHINGLES + TILES + SHEETS], random)
        self._estate_roof, self._alike = t.tint(self._roofing, random), random.uniform(-0.3, 1)
        self._fenced, self._gabled = random.uniform(-0.2, 1.6), t.pick((0, 0, 0.2, 0.5, 1), random)
        self._flat, self._rambling = t.pick((0, 0, 0, 0.1, 0.6), random), t.pick((1, 3, 5, 7, 12, 16), random)
        self._pitch = random.uniform(0.25, 0.9)

    def add_suburb(self) -> None:
        """Streets side by side, two plots apart."""
        random = self.random
        points = t.curve(random, t.pick((0.001, 0.01, 0.025), random) * (self.pixel / 0.35) ** 0.3)
        size = np.array([random.uniform(8, 21), random.uniform(11, 24)]) * t.pick((0.65, 1, 1, 1, 1.3, 1.5), random)
        if random.random() < 0.1:  # mobile homes, or terraces
            size = np.array(t.pick([(6, 17), (38, 12)], random)) * random.uniform(0.8, 1.3, 2)
        width, front, back = t.log_uniform(5, 15, random), random.uniform(3, 10), t.log_uniform(2.5, 28, random)
        gap = t.log_uniform(1, 5, random) if random.random() < 0.7 else random.uniform(5, 25)
        heading = points[110] - points[90]
        step = np.array([-heading[1], heading[0]]) / np.hypot(*heading) * (width + 2 * (front + size[1] + back))
        most = int(3 * self.pixel / 0.35) if self.pixel < 0.6 else 4
        streets = [points + step * index / self.pixel for index in (0, 1, -1, 2)[: random.integers(1, most + 2)]]
        if random.random() < 0.5:
            streets.append(t.curve(random, 0.01))
        streets = [s[random.integers(60, 100) :] if random.random() < 0.3 else s for s in streets]
        ages = [self._age(0.4) for _ in streets]
        for street, dates in zip(streets, ages):
            self.add_road(street, width, dates)
        for street, dates in zip(streets, ages):
            new, built = t.pick((0, 0.15, 0.5, 1, 1), random), t.pick((0.3, 0.8, 1, 1, 1), random)
            for distance in np.arange(0, 4 * (len(street) - 1), (size[0] + gap) / self.pixel):
                index = int(distance / 4)
                ahead = street[index + 1] - street[index]
                kerb = street[index] + ahead * (distance / 4 - index)
                for angle in np.arctan2(ahead[1], ahead[0]) + np.array([0, np.pi]):
                    if random.random() < built and np.abs(kerb - SIDE / 2).max() < SIDE / 2 + 30 / self.pixel:
                        own = size * random.uniform((0.88, 0.8), (1, 1.15))
                        self._add_plot(kerb, angle, own, width / 2 + front, back, gap, dates != BOTH or new)

    def add_road(self, points: np.ndarray, width: float, dates: Dates) -> None:
        random, pixel = self.random, self.pixel

        def strip(layer: int, metres: float, colour: np.ndarray, end: float = 0) -> None:
            def draw(image: np.ndarray, value: object) -> None:
                t.line(image, points, metres / pixel, value)
                t.line(image, points[[0, 0]], (metres + end) / pixel, value)

            self.shapes.append(Shape(layer, dates, draw, colour))

        if random.random() < 0.4:
            strip(KERBS, width + 6, self._concrete, width)
            strip(KERBS, width + 3.4, self._lawn, width)
        if random.random() < 0.6:
            strip(KERBS, width + 1.2, self._concrete, width)
        strip(PAVING, width, t.varied(self._asphalt, random, 0.08), width)
        if width > 9 and pixel < 0.6 and random.random() < 0.6:
            self._add_lanes(points, width, dates)
        t.line(self._taken, points, (width + 2) / pixel, 1)
        for index in random.integers(len(points) - 1, size=random.integers(25)):
            heading = np.arctan2(*(points[index + 1] - points[index])[::-1])
            aside = t.direction(heading + np.pi / 2) * random.uniform(-0.42, 0.42) * width / pixel
            self._add_vehicle(points[index] + aside, heading, dates)

    def _add_lanes(self, points: np.ndarray, width: float, dates: Dates) -> None:
        """Painted lines, and strips that are worn or patched."""
        random, ahead = self.random, np.gradient(points, axis=0)
        aside = ahead[:, ::-1] * (1, -1) / (4 * self.pixel)
        for offset in np.arange(3.5 - width / 2, width / 2 - 2, 3.5):
            painted, lane = random.random() < 0.6, points + offset * aside
            colour = self._asphalt * 0.6 + 90 if painted else t.varied(self._asphalt, random, 0.15)
            pixels = 1 if painted else random.uniform(1, 3.5) / self.pixel
            self.shapes.append(Shape(MARKINGS, dates, partial(_line, lane, pixels), colour))

    def add_farm(self) -> None:
        random = self.random
        place, angle, new = random.uniform(0, SIDE, 2), random.uniform(0, 2 * np.pi), random.random() < 0.55
        size = random.uniform(0.7, 1.4, 2) * t.pick((7, 11, 16, 24, 28), random)
        front, back, gap = random.uniform(3, 25, 3)
        self._add_plot(place, angle, size, front, back, gap, new, garden=random.random() < 0.5)
        for _ in range(random.integers(3)):
            barn = Design(random.uniform((5, 4), (28, 12)), t.tint(SHEETS, random), 4, random.uniform(0.1, 0.5), 0, 1)
            barn = replace(barn, round=True, pitch=0) if random.random() < 0.1 else barn  # a tank
            self._build(place + random.normal(0, 22 / self.pixel, 2), angle, barn, LATER if new else self._age(0.3))

    def add_works(self, plot_side: float, share: float) -> None:
        """Yards with halls, car parks, lorries and courts, on `share` of the ground."""
        random = self.random
        for centre, size, angle in t.parcels(int((1.44 * SIDE * self.pixel / plot_side) ** 2) + 1, random):
            size = size * self.pixel - random.uniform(0, 8)
            if random.random() > share or size.min() < 12 or np.abs(centre - SIDE / 2).max() > 0.7 * SIDE:
                continue
            dates, axes = self._age(0.35), self._axes(angle)
            self._add_box(PAVING, dates, centre, size, angle, t.tint(ASPHALT * 2 + CONCRETE + SOIL[:3], random))
            hall_dates = dates if random.random() < 0.7 else LATER
            if random.random() < 0.75:
                hall = size * random.uniform(0.35, 0.92, 2)
                pitch, wings = t.pick((0, 0, 0, 0.08, 0.15, 0.3), random), t.pick((0, 0, 1, 2, 4), random)
                colour = t.tint(SHEETS * 2 + SHINGLES, random, 0.08)
                design = Design(hall, colour, random.uniform(4, 12), pitch, wings, 0.9, random.random() < 0.03)
                self._build(centre + ((size - hall) * random.uniform(-0.5, 0.5, 2)) @ axes, angle, design, hall_dates)
            elif random.random() < 0.25:
                court = np.minimum(size * 0.8, (36, 18))
                self._add_box(MARKINGS, dates, centre, court, angle, t.tint(COURTS, random))
                continue
            self._add_parking(centre, size, angle, dates)

    def add_blocks(self) -> None:
        """A centre of flat roofs and towers, or a close quarter of sheet roofs."""
        random, towers = self.random, self.random.random() < 0.55
        side = random.uniform(28, 55) if towers else random.uniform(11, 22)
        lane, new = random.uniform(3, 18) if towers else random.uniform(0.8, 3), t.pick((0, 0.1, 0.4), random)
        paved, count = random.random() < 0.6, min(int((1.44 * SIDE * self.pixel / side) ** 2), 250)
        for _ in range(random.integers(3)):
            self.add_road(t.curve(random, 0.002), random.uniform(6, 16), BOTH)
        for centre, size, angle in t.parcels(count, random):
            size = size * self.pixel
            if paved:
                self._add_box(YARDS, BOTH, centre, size, angle, t.tint(ASPHALT + CONCRETE + GRASS, random))
            if size.min() > lane + 4 and random.random() < 0.75:
                eaves = t.log_uniform(7, 60, random) if towers else random.uniform(2.5, 7)
                colour, pitch = t.tint(SHEETS + SHINGLES + TILES, random), 0 if towers else random.uniform(0, 0.5)
                design = Design(np.minimum(size - lane, 50), colour, eaves, pitch, random.integers(4), 0.7)
                self._build(centre, angle + random.normal(0, 0.02), design, self._age(new))

    def _age(self, new_share: float) -> Dates:
        return LATER if self.random.random() < new_share else BOTH

    def _axes(self, angle: float) -> np.ndarray:
        return np.array([t.direction(angle), t.direction(angle + np.pi / 2)]) / self.pixel

    def _add_box(
        self,
        layer: int,
        dates: Dates,
        centre: np.ndarray,
        size: object,
        angle: float,
        colour: np.ndarray,
        height: float = 0,
    ) -> None:
        sides = np.maximum(np.divide(size, self.pixel) - 1, 0)  # drawing adds half a pixel all round
        self.shapes.append(
            Shape(layer, dates, lambda image, value: t.rectangle(image, centre, sides, angle, value), colour, height)
        )

    def _build(self, centre: np.ndarray, angle: float, design: Design, dates: Dates, *, over: bool = False) -> bool:
        new = building(centre, angle, design, self.pixel, self.random)
        if new is None or not (footprint := new.opacity > 0.5).any():
            return False
        if not over and self._taken[new.box][footprint].mean() > 0.015:
            return False
        self._taken[new.box][footprint] = 1
        self.buildings.append((new, dates))
        return True

    def _house(self, size: np.ndarray) -> Design:
        random = self.random
        alike = random.random() < self._alike
        colour = t.varied(self._estate_roof, random, 0.1) if alike else t.tint(self._roofing, random)
        pitch = 0 if random.random() < self._flat else self._pitch * random.uniform(0.8, 1.2)
        wings = random.integers(self._rambling // 2, self._rambling + 1) if size.min() > 7 else random.integers(2)
        return Design(size, colour, t.pick((2.8, 3, 3.5, 5.5), random), pitch, wings, self._gabled)

    def _add_plot(
        self,
        kerb: np.ndarray,
        angle: float,
        size: np.ndarray,
        front: float,
        back: float,
        gap: float,
        new_share: float,
        garden: bool = True,
    ) -> None:
        random, axes, dates = self.random, self._axes(angle), self._age(new_share)

        def at(sideways: float, inwards: float) -> np.ndarray:
            return kerb + np.array([sideways, inwards]) @ axes

        centre, rear = at(0, front + size[1] / 2 + random.normal(0, 0.7)), front + size[1]
        rebuilt = dates == BOTH and random.random() < 0.03
        if not self._build(centre, angle + random.normal(0, 0.02), self._house(size), LATER if rebuilt else dates):
            return
        if rebuilt:
            old = Design(size * random.uniform(0.5, 0.85, 2), t.tint(SHEETS + TILES, random), 3, 0.4, 1, 1)
            self._build(centre + random.normal(0, 2, 2), angle, old, EARLIER, over=True)
        half, depth = (size[0] + gap) / 2 + 0.5, rear + back
        if garden:
            lawn = t.varied(self._lawn, random, 0.12) if random.random() < 0.85 else t.tint(GRASS + SOIL, random)
            self._add_box(YARDS, dates, at(0, depth / 2), (2 * half + 1, depth), angle, lawn)
        paving = t.varied(self._concrete, random, 0.06) if random.random() < 0.8 else t.tint(ASPHALT, random)
        drive, apron = random.uniform(-0.3, 0.3) * size[0], random.uniform(3, 7)
        self._add_box(KERBS, dates, at(drive, front / 2 + 2), (apron, front + 4), angle, paving)
        if self.pixel > 0.9:
            return
        if garden and random.random() < self._fenced:
            start = front + size[1] * random.uniform(0, 0.7)
            for x, y, *sides in [(s, (start + depth) / 2, 0, depth - start) for s in (-half, half)] + [
                (0, depth, 2 * half, 0),
                (0, start, 2 * half, 0),
            ]:
                self._add_box(OBJECTS, dates, at(x, y), sides, angle, self._fence, 1.8)
        self._add_box(KERBS, dates, at(random.uniform(-0.4, 0.4) * size[0], front), (1, front), angle, paving)
        if random.random() < 0.6:
            patio = at(random.normal(0, size[0] / 5), rear)
            self._add_box(KERBS, dates, patio, random.uniform(2, (size[0] + 2, 9)), angle, t.tint(CONCRETE, random))
        if back > 6 and random.random() < 0.2:
            pool, sides = at(random.normal(0, 2), rear + back / 2), random.uniform((4, 3), (9, 5))
            self._add_box(KERBS, dates, pool, sides + random.uniform(1, 4), angle, t.tint(CONCRETE, random))
            self._add_box(PAVING, dates, pool, sides, angle, t.tint(POOLS, random))
        if back > 7 and random.random() < 0.2:
            shed = Design(random.uniform(3.5, 7, 2), t.tint(SHEETS + SHINGLES, random), 2.4, 0.3, 0, 1)
            self._build(at(random.uniform(-0.5, 0.5) * half, depth - 3.5), angle, shed, dates)
        for _ in range(random.integers(4)):
            self._add_vehicle(at(drive + random.uniform(-1.5, 1.5), front - 3), angle + np.pi / 2, dates)
        for _ in range(random.integers(6)):
            place, colour = at(random.uniform(-half, half), random.uniform(3, depth)), t.tint(PAINT + GRASS, random)
            self._add_box(OBJECTS, (t.pick(dates, random),), place, random.uniform(0.5, 2, 2), angle, colour, 0.8)

    def _add_vehicle(self, place: np.ndarray, heading: float, dates: Dates, length: float = 4.5) -> None:
        random, lorry = self.random, length > 6
        if np.abs(place - SIDE / 2).max() < SIDE / 2 and self.pixel < 1.2:
            when, colour = (t.pick(dates, random),), t.tint(PAINT[:3] * lorry + PAINT, random, 0.1)
            self._add_box(OBJECTS, when, place, (length, 1.8 + 0.6 * lorry), heading, colour, 1.4 + 2 * lorry)
            if not lorry and self.pixel < 0.5:
                windscreen = place + t.direction(heading) * 0.8 / self.pixel
                self._add_box(OBJECTS, when, windscreen, (0.5, 1.5), heading, colour * 0.3 + 15)

    def _add_parking(self, centre: np.ndarray, size: np.ndarray, angle: float, dates: Dates) -> None:
        random, axes = self.random, self._axes(angle)
        length, full = t.pick((4.5, 4.5, 5.5, 12, 7), random), t.pick((0, 0.1, 0.5, 1), random)
        islands = t.pick((0, 0, 0.1), random)
        lined, aisle = self.pixel < 0.5 and random.random() < 0.5, length + random.uniform(1, 12)
        for v in np.arange(length - size[1] / 2, size[1] / 2 - length / 2, aisle)[:8]:
            for u in np.arange(2 - size[0] / 2, size[0] / 2 - 2, 2.6 + 0.7 * (length > 6))[:30]:
                place = centre + np.array([u, v]) @ axes
                if random.random() < islands:
                    self._add_box(MARKINGS, dates, place, (2.5, 5), angle, self._lawn)
                    continue
                if lined:
                    self._add_box(MARKINGS, dates, place + 1.3 * axes[0], (0, 5), angle, np.full(3, 175.0))
                for date in dates:
                    if random.random() < full * (0.4, 0.9)[date]:
                        askew = np.pi / 2 + random.normal(0, 0.04)
                        self._add_vehicle(place + random.normal(0, 0.8, 2), angle + askew, (date,), length)
