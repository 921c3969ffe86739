"""What the bundled network sees: each date's buildings, their change, any change of structure, and floods."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....lazy import cv2
from ....threads import helped
from ...network.model import BUNDLED, COMPACT, Model
from ..edges import square
from ..floodwater import Floodwater
from ..imagery import Imagery
from ..pair import Pair
from .protocol import Evidence, Finding
from .water import Water

COARSEST = 20.0  # metres: coarser pixels show nothing that it learnt
ROOFS_COARSEST = 4.0
STANDING = 1.5  # the log-odds by which one date's roof must lead the other's, for a building to be gained or lost
PLOT = 41  # pixels: a house and the ground around it
SHYNESS = 2.0  # log-odds: having seen only generated floods, it doubts real ones
COMPACT_FADE = ROOFS_COARSEST, 8.0  # over these, the compact network takes over: it sees structure as well, and sooner
COMPACT_SHYNESS = 1.5  # log-odds by which the compact network scores the same ground lower
ROOF_SPREAD = 6.5  # log-odds between the middle of a roof and its rim
NO_ROOF, SURELY_NOT = -4.0, -9.0
BY_COLOUR = "A flood was found by its colour alone, so rivers and ponds may be marked too: check the result."


@dataclass(frozen=True, eq=False)
class Network(Evidence):
    models: tuple[Model, ...]  # the bundled one, the compact one, or both in that order
    pixel_size: float  # 0 if it is not known
    moved: np.ndarray | None  # see `Imagery.moved`
    water: Floodwater | None = None
    doubt: str = ""
    max_threads = 8  # each holds a large tile

    @property
    def sees_roofs(self) -> bool:
        return self.pixel_size < ROOFS_COARSEST

    @property
    def margin(self) -> int:  # type: ignore[override]
        return 80 if self.sees_roofs else 16

    @property
    def reach(self) -> int:  # type: ignore[override]
        return self.models[0].margin + (self.margin if self.pixel_size >= COMPACT_FADE[1] else 0)

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        coarsest = {"built": np.inf, "water": ROOFS_COARSEST}.get(imagery.look_for, COARSEST)
        return imagery.sensors == "optical" and (imagery.pixel_size or 0) < coarsest

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Network:
        size = imagery.pixel_size or 0
        share = _compact_share(size)
        models = tuple(Model.load(path) for path, weight in ((BUNDLED, 1 - share), (COMPACT, share)) if weight)
        water = None
        if size < ROOFS_COARSEST and imagery.look_for != "built" and not Water.suits(imagery):
            water = Floodwater.find(sample, models[0], expected=imagery.look_for == "water")
        return cls(models, size, imagery.moved, water, BY_COLOUR if water else "")

    def describe(self) -> str:
        seen = f"{'buildings, floods and ' * self.sees_roofs}changes of structure that the bundled network sees"
        return seen + ", and the colour of the floodwater that it found" * bool(self.water)

    def weigh(self, pair: Pair) -> Finding:
        logits = self._logits(pair)
        if not self.sees_roofs:
            return Finding({"structure": pair.guided(logits[0])})
        parts = helped(lambda part: part(pair, logits), (self._structure, self._buildings, self._flood, self._roofs))
        planes = {name: plane for part in parts for name, plane in part.items()}
        lead, flooded, roof_before = planes.pop("lead"), planes.pop("flooded"), logits[3]
        roof, wet = planes["buildings"] > -2, planes["flood"] > -1
        stood, in_water = planes["stood"] > -4, planes["flood_near"] > 0
        kinds = [
            ("building gained", roof & (lead > STANDING)),
            ("building lost", (roof | stood) & (lead < -STANDING) & ~in_water),
            ("water gained", (flooded > -1) | wet & planes.pop("smoother")),
            ("water lost", wet),
            ("building changed", roof | stood | in_water & (roof_before > NO_ROOF - 1)),
        ]
        return Finding(planes, kinds)

    def _structure(self, pair: Pair, logits: np.ndarray) -> dict[str, np.ndarray]:
        structure = pair.guided(logits[0])
        return {"structure": structure, "structure_around": cv2.blur(structure.clip(-6, 2), (PLOT, PLOT))}

    def _buildings(self, pair: Pair, logits: np.ndarray) -> dict[str, np.ndarray]:
        """`lead` is that of the later date's roofs over the earlier's."""
        _, buildings, _, roof_before, roof_after = logits
        lead = cv2.blur(roof_after.clip(-4, 4) - roof_before.clip(-4, 4), (5, 5))
        roof_lost = cv2.blur(-lead, (11, 11)) / 2
        if self.moved is not None:
            gained, lead_there = (self._put_back(plane, pair) for plane in (buildings, lead))
            lost = np.where(lead <= STANDING, buildings, SURELY_NOT)
            gained = np.where(lead_there > STANDING, gained, SURELY_NOT)
            buildings, lead = np.maximum(lost, gained), np.where(gained > lost, lead_there, lead)
        return {"buildings": buildings, "roof_lost": roof_lost, "lead": lead}

    def _flood(self, pair: Pair, logits: np.ndarray) -> dict[str, np.ndarray]:
        """`flooded` goes by the water's colour, and `smoother` is where the later date is that."""
        _, _, flood, roof_before, _ = logits
        flooded = self.water.plane(pair) if self.water else np.full_like(flood, SURELY_NOT)
        flood = np.maximum(flood + SHYNESS, flooded)
        return {
            "flood": flood,
            "flood_near": cv2.blur(cv2.dilate(cv2.blur(flood.clip(-6, 4), (5, 5)), square(2 * PLOT - 1)), (21, 21)),
            "may_have_stood": 3 * np.minimum(np.minimum(roof_before - NO_ROOF, -3 * flooded), 0),  # and is no water
            "flooded": flooded,
            "smoother": np.subtract(*map(_roughness, pair.greys())) >= 0,
        }

    def _roofs(self, pair: Pair, logits: np.ndarray) -> dict[str, np.ndarray]:
        before, after = logits[3:]
        return {
            "built_up": cv2.blur(np.maximum(before, after), (PLOT // 2 + 1,) * 2),
            "roofs_lost": 8 * cv2.blur(np.tanh(before / 2) - np.tanh(after / 2), (2 * PLOT + 1,) * 2),
            "stood": _stood(before),
        }

    def _logits(self, pair: Pair) -> np.ndarray:
        """Once for all the parts of a tile."""
        wide = pair.surroundings or pair
        window = wide.core.grown(pair.margin) & wide.window if pair.surroundings else wide.window

        def seen() -> np.ndarray:
            part, share = window.seen_from(wide.window), _compact_share(self.pixel_size)
            found = [model.logits(wide.before, wide.after, part=part) for model in self.models]
            logits = (
                found[0] if self.sees_roofs else (1 - share) * found[0][:1] + share * (found[-1][:1] + COMPACT_SHYNESS)
            )
            return np.maximum(logits, SURELY_NOT, out=logits)

        return wide.kept(Network, seen)[(..., *pair.window.within(window))]

    def _put_back(self, plane: np.ndarray, pair: Pair) -> np.ndarray:
        """A new building belongs where the later image has it, and not where a slight alignment moved it."""
        matrix, corner = np.array(self.moved), np.array([pair.window.left, pair.window.top])
        matrix[:, 2] += matrix[:, :2] @ corner - corner
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(plane, matrix, plane.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE)


def _compact_share(pixel_size: float) -> float:
    """Of the structure."""
    return float(np.interp(pixel_size, COMPACT_FADE, (0, 1)))


def _stood(roof: np.ndarray) -> np.ndarray:
    """0 on a roof, and steeply less off it. Beside a sure roof the limit is higher, which keeps neighbours apart."""
    surest = cv2.blur(cv2.dilate(roof, square(PLOT // 2 + 1)), (5, 5))
    return 8 * np.minimum(roof - (surest - ROOF_SPREAD).clip(NO_ROOF, 0), 0)


def _roughness(grey: np.ndarray) -> np.ndarray:
    return cv2.blur(np.abs(cv2.Laplacian(grey, -1)), (31, 31))
