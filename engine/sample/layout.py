"""Plans a town: a bent grid of streets, from towers at one end through houses to fields at the other.

Blocks are laid out in street coordinates (u, v), in metres from the scene's centre.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from . import objects
from .objects import AFTER, ALWAYS, BEFORE, Box, Colour, Cover, Dates, Patch, Plan, Tree

ROOFS = [(158, 92, 70), (136, 84, 68), (176, 112, 84), (98, 98, 104), (128, 124, 120), (112, 92, 80), (166, 160, 152)]
SHEETS = [(206, 208, 208), (172, 180, 186), (126, 148, 170), (190, 184, 170)]
CARS = [(225, 225, 225), (225, 225, 225), (170, 174, 180), (44, 46, 52), (156, 44, 40), (50, 76, 132)]
# Each district's land uses in the order they are handed out; a use repeats by its share.
URBAN = ["towers", "towers", "works", "towers"]
RURAL = ["field", "new works", "wood", "field", "field"]
CHANGED_SHARE = 0.06  # of the houses are built, and as many pulled down


class Plot(NamedTuple):
    u0: float
    v0: float
    u1: float
    v1: float

    @classmethod
    def around(cls, u: float, v: float, along: float, across: float) -> Plot:
        return cls(u - along / 2, v - across / 2, u + along / 2, v + across / 2)

    @property
    def centre(self) -> tuple[float, float]:
        return (self.u0 + self.u1) / 2, (self.v0 + self.v1) / 2

    def inset(self, by: float) -> Plot:
        return Plot(self.u0 + by, self.v0 + by, self.u1 - by, self.v1 - by)


def plan_town(side: float, rng: np.random.Generator) -> Plan:
    """A town that fills a square of `side` metres."""
    return _Planner(side, rng).build()


class _Planner:
    def __init__(self, side: float, rng: np.random.Generator) -> None:
        self.side, self.rng, self.plan = side, rng, Plan()
        self.turn = rng.choice([-1, 1]) * rng.uniform(0.15, 0.5)
        self.phases = rng.uniform(0, 2 * math.pi, 2)
        self.lots: list[tuple[Plot, int]] = []

    def build(self) -> Plan:
        blocks = self.blocks()
        uses = self.land_uses(blocks)
        developers = {
            "houses": self.divide,
            "towers": self.towers,
            "works": self.works,
            "new works": self.new_works,
            "park": self.park,
            "field": self.field,
            "wood": self.wood,
        }
        for block, use in zip(blocks, uses):
            developers[use](block.inset(5.5))
            if use != "houses":
                self.parcel(block.inset(5.5))
        self.houses()
        self.streets([block for block, use in zip(blocks, uses) if use not in ("field", "wood")])
        return self.plan

    # Geometry

    def place(self, u: Any, v: Any) -> np.ndarray:
        """Street coordinates to (x, y)."""
        u, v = u + 7 * np.sin(v / 95 + self.phases[0]), v + 11 * np.sin(u / 85 + self.phases[1])
        cos, sin = math.cos(self.turn), math.sin(self.turn)
        return np.array([cos * u - sin * v, sin * u + cos * v]).T + self.side / 2

    def beyond_view(self, plot: Plot) -> float:
        """How far the plot's centre lies outside the scene; negative inside."""
        return float(np.abs(self.place(*plot.centre) - self.side / 2).max() - self.side / 2)

    def outline(self, plot: Plot) -> np.ndarray:
        steps = int(max(plot.u1 - plot.u0, plot.v1 - plot.v0) // 12) + 1
        at = np.arange(4 * steps) / steps
        u0, v0, u1, v1 = plot
        return self.place(np.interp(at, range(5), [u0, u1, u1, u0, u0]), np.interp(at, range(5), [v0, v0, v1, v1, v0]))

    def blocks(self) -> list[Plot]:
        count = int(self.side // 80) + 2
        us, vs = (np.cumsum(self.rng.uniform(*span, 2 * count + 2)) for span in ((84, 112), (66, 76)))
        us, vs = us - us[count : count + 2].mean(), vs - vs[count : count + 2].mean()
        blocks = [Plot(u0, v0, u1, v1) for u0, u1 in zip(us, us[1:]) for v0, v1 in zip(vs, vs[1:])]
        return [block for block in blocks if self.beyond_view(block) < 80]

    def land_uses(self, blocks: list[Plot]) -> list[str]:
        """The central block is always houses, so that the smallest scene has changes too."""
        heading = self.rng.uniform(0, 2 * math.pi)
        centres = np.array([block.centre for block in blocks])
        urban = centres @ [math.cos(heading), math.sin(heading)] / max(self.side, 160)
        uses = ["houses"] * len(blocks)
        outwards = np.argsort(np.hypot(*centres.T))[1:]
        for district, chosen in ((URBAN, urban > 0.24), (RURAL, urban < -0.24)):
            for order, index in enumerate(outwards[chosen[outwards]]):
                uses[index] = district[order % len(district)]
        for index in [index for index in outwards if uses[index] == "houses"][2::14]:
            uses[index] = "park"
        return uses

    # Things

    def pave(self, plot: Plot, cover: Cover, tint: float = 1.0, dates: Dates = ALWAYS) -> None:
        self.plan.patches.append(Patch(self.outline(plot), cover, tint, dates))

    def blob(self, plot: Plot, cover: Cover, phase: float) -> None:
        around = np.linspace(0, 2 * math.pi, 48)
        radius = 0.42 + 0.05 * np.sin(2 * around + phase) + 0.04 * np.sin(3 * around + 2 * phase)
        u, v = plot.centre
        u, v = u + (plot.u1 - plot.u0) * radius * np.cos(around), v + (plot.v1 - plot.v0) * radius * np.sin(around)
        self.plan.patches.append(Patch(self.place(u, v), cover))

    def parcel(self, plot: Plot) -> None:
        self.plan.parcels.append(self.outline(plot))

    def colour(self, choices: list[tuple[int, int, int]]) -> Colour:
        red, green, blue = np.array(choices[self.rng.integers(len(choices))]) * self.rng.uniform(0.92, 1.08)
        return red, green, blue, 0.95 * red

    def erect(self, plot: Plot, height: float, roof: str, colour: Colour, dates: Dates = ALWAYS) -> None:
        (u, v), along, across = plot.centre, plot.u1 - plot.u0, plot.v1 - plot.v0
        centre = self.place(u, v)
        dx, dy = self.place(u + 1, v) - centre
        angle = math.atan2(dy, dx) + (math.pi / 2 if across > along else 0)
        self.plan.boxes.append(Box(centre, angle, max(along, across), min(along, across), height, roof, colour, dates))

    def park_car(self, u: float, v: float, along_u: bool, chance: float, dates: Dates = ALWAYS) -> None:
        for date in dates:
            if self.rng.random() < chance:
                plot = Plot.around(u, v, *((4.4, 1.8) if along_u else (1.8, 4.4)))
                self.erect(plot, 1.3, "car", self.colour(CARS), (date,))

    def plant(self, u: float, v: float, radius: float, dates: Dates = ALWAYS) -> None:
        light, warm, turning = self.rng.uniform([0.8, -8, 0], [1.2, 14, 1])
        summer = ((66 + warm) * light, 96 * light, 52 * light, 205 * light)
        autumn = (summer[0] + 52 * turning, summer[1] + 10 * turning, summer[2], summer[3] - 50 * turning)
        self.plan.trees.append(Tree(self.place(u, v), radius, summer, autumn, dates))

    def scatter(self, plot: Plot, count: int, radii: tuple[float, float], dates: Dates = ALWAYS) -> None:
        for u, v, radius in self.rng.uniform([*plot[:2], radii[0]], [*plot[2:], radii[1]], (count, 3)):
            self.plant(u, v, radius, dates)

    def car_park(self, plot: Plot, dates: Dates = ALWAYS) -> None:
        self.pave(plot, objects.ASPHALT, self.rng.uniform(1.0, 1.25), dates)
        for v in (plot.v0 + 3, plot.v1 - 3):
            for u in np.arange(plot.u0 + 1, plot.u1 - 3, 2.7):
                self.pave(Plot.around(u, v, 0.05, 4.8), objects.PAINT, 0.85, dates)
                self.park_car(u + 1.35, v, False, 0.4, dates)

    # Land uses

    def streets(self, blocks: list[Plot]) -> None:
        sides = [((u0, v, u1, v), True) for u0, v0, u1, v1 in blocks for v in (v0, v1)]
        sides += [((u, v0, u, v1), False) for u0, v0, u1, v1 in blocks for u in (u0, u1)]
        streets = [(Plot(*line), along_u) for line, along_u in sorted(set(sides))]
        for line, _ in streets:
            self.pave(line.inset(-5.2), objects.CONCRETE)
        for line, _ in streets:
            self.pave(line.inset(-3.5), objects.ASPHALT, self.rng.uniform(0.98, 1.1))
        for line, along_u in streets:
            for step in np.arange(9, line.u1 - line.u0 + line.v1 - line.v0 - 8, 7):
                u, v = (line.u0 + step, line.v0) if along_u else (line.u0, line.v0 + step)
                self.pave(Plot.around(u, v, *((3, 0.05) if along_u else (0.05, 3))), objects.PAINT, 0.9)
                kerb = self.rng.choice([-1, 1])
                self.park_car(u + 2.3 * kerb * (not along_u), v + 2.3 * kerb * along_u, along_u, 0.12)
                if not along_u and self.rng.random() < 0.5:
                    self.plant(u + 5.6 * kerb, v, self.rng.uniform(2, 3.4))

    def divide(self, block: Plot) -> None:
        """Two rows of lots, back to back. Each is noted with the direction from its street to its garden."""
        count = int((block.u1 - block.u0) // 18)
        cuts = np.linspace(block.u0, block.u1, count + 1)
        cuts[1:-1] += self.rng.uniform(-1.2, 1.2, count - 1)
        for u0, u1 in zip(cuts, cuts[1:]):
            self.lots.append((Plot(u0, block.v0, u1, block.centre[1]), 1))
            self.lots.append((Plot(u0, block.centre[1], u1, block.v1), -1))

    def houses(self) -> None:
        in_view = [index for index, (lot, _) in enumerate(self.lots) if self.beyond_view(lot) < -10]
        count = max(1, round(CHANGED_SHARE * len(in_view)))
        fates = dict(zip(self.rng.permutation(in_view), [AFTER, BEFORE] * count))
        for lot, _ in self.lots:
            self.parcel(lot)
            self.pave(lot, objects.LAWN if self.rng.random() < 0.7 else objects.MEADOW, self.rng.uniform(0.88, 1.1))
        for index, (lot, inwards) in enumerate(self.lots):
            self.house(lot, inwards, fates.get(index, ALWAYS))

    def house(self, lot: Plot, inwards: int, dates: Dates) -> None:
        uniform = self.rng.uniform
        front, back = (lot.v0, lot.v1) if inwards > 0 else (lot.v1, lot.v0)
        length, depth, setback, height = uniform([10.5, 8, 4, 3], [13.5, 10.5, 7, 5.5])
        hand = self.rng.choice([-1, 1])
        u, v = lot.centre[0] - 1.3 * hand, front + inwards * (setback + depth / 2)
        colour, roof = self.colour(ROOFS), self.rng.choice(["gable", "hip"])
        drive = u + hand * (length / 2 + 0.8)
        paved = ALWAYS if dates == BEFORE else dates
        self.pave(Plot.around(drive, front + inwards * 5, 3, 11), objects.CONCRETE, uniform(0.75, 1.1), paved)
        self.park_car(drive, front + inwards * 2.6, False, 0.35, dates)
        self.erect(Plot.around(u, v, length, depth), height, roof, colour, dates)
        behind = v + inwards * depth / 2
        if self.rng.random() < 0.65:
            self.erect(Plot.around(u + hand * (length / 2 - 3.2), behind, 6.4, 9), height, roof, colour, dates)
        if dates == BEFORE:
            self.pave(Plot.around(u, v + inwards * 1.5, length + 1, depth + 5), objects.EARTH, uniform(0.9, 1.1), AFTER)
        elif dates == ALWAYS:
            self.garden(u - 3 * hand, behind, inwards)
            self.scatter(Plot.around(u - 3 * hand, front + inwards, 6, 1), self.rng.integers(3), (1, 2.6))
        self.scatter(Plot.around(lot.centre[0], back - inwards * 2, 16, 4), self.rng.integers(1, 4), (1.8, 4.6))
        if self.rng.random() < 0.6:
            for along in np.arange(lot.v0 + 2, lot.v1 - 1, 1.3):
                self.plant(lot.u0, along, 0.95)

    def garden(self, u: float, v: float, inwards: int) -> None:
        self.pave(Plot.around(u, v + inwards, 5.5, 5), objects.CONCRETE, self.rng.uniform(0.8, 1.15))
        extra, spot = self.rng.random(), Plot.around(u, v + inwards * 7.5, 5.5, 3)
        if extra < 0.12:
            self.pave(spot.inset(-0.8), objects.PAINT)
            self.pave(spot, Cover((84, 168, 190, 30)))
        elif extra < 0.35:
            self.pave(spot, objects.EARTH, 0.7)
        elif extra < 0.6:
            self.erect(spot.inset(0.3), 2.2, "gable", self.colour(ROOFS))

    def towers(self, block: Plot) -> None:
        self.pave(block, objects.LAWN, 0.95)
        self.car_park(Plot(block.u0 + 4, block.v1 - 17, block.u1 - 4, block.v1))
        for u in np.linspace(block.u0, block.u1, 5)[1::2]:
            length, depth, height = self.rng.uniform([20, 14, 18], [30, 20, 38])
            plot = Plot.around(u, block.v0 + 21, length, depth)
            self.pave(plot.inset(-3), objects.CONCRETE)
            self.pave(Plot(u - 1.5, block.v0, u + 1.5, block.v1 - 17), objects.CONCRETE)
            self.flat_roofed(plot, height, "flat", self.colour([(150, 148, 144), (122, 120, 120), (178, 172, 160)]))
        self.scatter(Plot(block.u0, block.v0, block.u1, block.v0 + 4), 8, (2, 4))
        self.scatter(Plot(block.u0, block.v1 - 23, block.u1, block.v1 - 20), 7, (2, 3.5))

    def flat_roofed(self, plot: Plot, height: float, roof: str, colour: Colour, dates: Dates = ALWAYS) -> None:
        self.erect(plot, height, roof, colour, dates)
        inner = plot.inset(3.5)
        for u, v, along, across in self.rng.uniform([*inner[:2], 1.2, 1.2], [*inner[2:], 4.5, 3], (5, 4)):
            self.erect(Plot.around(u, v, along, across), height + across / 2, "flat", self.colour(SHEETS), dates)

    def works(self, block: Plot, dates: Dates = ALWAYS) -> None:
        split = block.u0 + (block.u1 - block.u0) * 0.6
        self.pave(block.inset(2), objects.CONCRETE, 0.9, dates)
        self.car_park(Plot(block.u0 + 4, block.v1 - 18, split, block.v1 - 2), dates)
        hall = Plot(block.u0 + 6, block.v0 + 6, split, block.v1 - 23)
        self.flat_roofed(hall, self.rng.uniform(6, 9), "ribbed", self.colour(SHEETS), dates)
        if block.u1 - split > 20:
            self.erect(
                Plot(split + 8, block.v0 + 8, block.u1 - 6, block.v1 - 14), 5, "ribbed", self.colour(SHEETS), dates
            )

    def new_works(self, block: Plot) -> None:
        self.pave(block, objects.MEADOW)
        self.works(Plot(block.u0, block.v0 + 6, block.u0 + 46, block.v1), AFTER)
        self.scatter(Plot(block.u0 + 54, block.v0, block.u1, block.v1), 14, (1.5, 4.5))

    def park(self, block: Plot) -> None:
        self.pave(block, objects.LAWN, 1.05)
        phase = self.rng.uniform(0, 2 * math.pi)
        self.pave(Plot.around(*block.centre, block.u1 - block.u0, 1.8), objects.EARTH, 1.1)
        for inset, cover in ((5, objects.EARTH), (7.2, objects.LAWN), (14, objects.UNDERGROWTH), (15.5, objects.WATER)):
            self.blob(block.inset(inset), cover, phase)
        for v in (block.v0 + 4, block.v1 - 4):
            self.scatter(Plot.around(block.centre[0], v, block.u1 - block.u0 - 4, 7), 15, (2.5, 5.5))

    def field(self, block: Plot) -> None:
        crop, plot = objects.CROPS[self.rng.integers(len(objects.CROPS))], block.inset(-3)
        self.pave(plot, crop)
        for v in np.arange(plot.v0 + 3, plot.v1 - 3, 2.4):
            self.pave(Plot(plot.u0 + 4, v, plot.u1 - 4, v + 0.7), crop, self.rng.uniform(0.86, 0.97))
        self.scatter(Plot(block.u0, block.v1 + 2, block.u1, block.v1 + 3), 16, (1.2, 3.6))

    def wood(self, block: Plot) -> None:
        self.pave(block.inset(-2), objects.UNDERGROWTH)
        self.scatter(block, 230, (2.5, 5.5))
