"""What a printed map shows. QGIS lays it out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .totals import Totals

LABELLED = 30  # regions


class MappedRegion(NamedTuple):
    shape: bytes  # WKB
    rank: int | None
    kind: str
    is_real: bool


@dataclass(frozen=True)
class MapSheet:
    title: str
    subtitle: str
    pictures: Sequence[tuple[str, str]]  # before and after: a caption, and a GeoTIFF of red, green and blue
    crs: str  # of the pictures and the regions; empty for none
    regions: Sequence[MappedRegion]  # strongest first. Of very many only the labelled: the pictures show the rest
    totals: Totals
    notes: Sequence[str]
