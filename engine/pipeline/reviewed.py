"""A regions layer as it stands after review: without its false alarms, in order of rank, and measured again."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..raster.crs import is_geographic
from ..raster.features import Features
from ..raster.masks import Polygons
from ..raster.spreadsheets import Sheet
from ..report.legend import UNNAMED, kind_of
from ..report.totals import Totals
from ..verdicts import FALSE_ALARM, REAL, verdict_of
from ..wording import HECTARE
from .region_facts import SIZES, in_degrees

MEASURED = ("score", "log10_nfa", *SIZES)
OWN_FIELDS = ("rank", "kind", "review", "area_m2", *MEASURED)  # some formats change their case


@dataclass(frozen=True, eq=False)
class ReviewedRegion:
    fields: dict[str, Any]
    shape: bytes  # WKB
    box: np.ndarray  # west, east, south, north
    point: tuple[float, float]  # inside it

    @property
    def rank(self) -> int | None:
        rank = self.fields.get("rank")
        return int(rank) if isinstance(rank, (int, float)) and math.isfinite(rank) else None

    @property
    def kind(self) -> str:
        return kind_of(self.fields.get("kind"))

    @property
    def is_real(self) -> bool:
        return bool(self.fields["review"] == REAL)

    @property
    def area(self) -> float:
        return float(self.fields["area_m2"])


@dataclass(frozen=True, eq=False)
class ReviewedLayer:
    regions: list[ReviewedRegion]
    false_alarms: int
    crs: str

    @classmethod
    def of(cls, features: Features) -> ReviewedLayer:
        shapes = zip(features.polygons.shapes, features.polygons.boxes, map(tuple, features.points.tolist()))
        rows = map(_measured, features.rows, features.areas.tolist())
        every = [ReviewedRegion(row, *shape) for row, shape in zip(rows, shapes)]  # type: ignore[arg-type]
        kept = [region for region in every if region.fields["review"] != FALSE_ALARM]
        kept.sort(key=lambda region: math.inf if region.rank is None else region.rank)
        return cls(kept, len(every) - len(kept), features.crs)

    @cached_property
    def totals(self) -> Totals:
        return Totals(((region.kind, region.is_real, region.area) for region in self.regions), bool(self.crs))

    def sheets(self) -> list[Sheet]:
        return [self._regions_sheet(), self._totals_sheet()]

    def _regions_sheet(self) -> Sheet:
        x, y = np.array([region.point for region in self.regions]).reshape(-1, 2).T
        longitude, latitude = (np.round(angle, 6).tolist() for angle in in_degrees(x, y, self.crs))
        names = dict.fromkeys(name for region in self.regions[:1] for name in region.fields if name != "area_m2")
        fields = {name: [region.fields[name] for region in self.regions] for name in names}
        columns = {name: fields.pop(name, []) for name in ("rank", "kind", "review")}
        columns.update(self._areas("area", [region.area for region in self.regions]))
        fields.update({name: [_rounded(value) for value in fields[name]] for name in fields if name in MEASURED})
        digits = 7 if is_geographic(self.crs) else 2
        places = {
            "x": x.round(digits).tolist(),
            "y": y.round(digits).tolist(),
            "latitude": latitude,
            "longitude": longitude,
        }
        for name, values in (*fields.items(), *places.items()):
            while name.lower() in map(str.lower, columns):  # the user's own field of that name stays too
                name += "_"
            columns[name] = values
        if self.regions:
            columns = {name: cells for name, cells in columns.items() if any(c is not None and c == c for c in cells)}
        return Sheet("Regions", list(columns), list(zip(*columns.values())))

    def _totals_sheet(self) -> Sheet:
        rows = [*self.totals.by_kind.items(), ("all", self.totals.overall)]
        rows = [(kind, row) for kind, row in rows if kind != UNNAMED or len(rows) > 2]
        columns: dict[str, list[Any]] = {"kind": [kind for kind, _ in rows]}
        for verdict in ("real", "unreviewed"):
            columns[f"{verdict}_regions"] = [getattr(row, verdict).count for _, row in rows]
            columns.update(self._areas(verdict, [getattr(row, verdict).area for _, row in rows]))
        return Sheet("Totals", list(columns), list(zip(*columns.values())))

    def _areas(self, name: str, areas: list[float]) -> dict[str, list[Any]]:
        if not self.crs:
            return {f"{name}_pixels": [round(area, 2) for area in areas]}
        return {f"{name}_m2": [round(a, 2) for a in areas], f"{name}_ha": [round(a / HECTARE, 4) for a in areas]}


def polygons_of(regions: list[ReviewedRegion]) -> Polygons:
    return Polygons(tuple(region.shape for region in regions), np.array([region.box for region in regions]), ())


def _measured(row: dict[str, Any], area: float) -> dict[str, Any]:
    fields = {name.lower() if name.lower() in OWN_FIELDS else name: value for name, value in row.items()}
    fields.update(review=verdict_of(fields.get("review")), area_m2=area)
    height, volume = fields.get("height_m"), fields.get("volume_m3")
    if isinstance(height, float) and isinstance(volume, float):
        fields["volume_m3"] = math.copysign(height * area, volume)
    return fields


def _rounded(value: Any) -> Any:
    return round(value, 3) if isinstance(value, float) else value
