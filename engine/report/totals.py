"""Counts and areas by kind of change, with the reviewed regions apart from the rest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from .. import wording
from .legend import label_of


@dataclass
class Total:
    count: int = 0
    area: float = 0.0  # square metres, or pixels without a CRS


@dataclass
class KindTotal:
    real: Total = field(default_factory=Total)
    unreviewed: Total = field(default_factory=Total)


class Totals:
    def __init__(self, regions: Iterable[tuple[str, bool, float]], has_crs: bool) -> None:
        """Each region is its kind, whether it is reviewed as real, and its area."""
        self.has_crs, self.overall = has_crs, KindTotal()
        kinds: dict[str, KindTotal] = defaultdict(KindTotal)
        for kind, is_real, area in regions:
            for row in (kinds[kind], self.overall):
                total = row.real if is_real else row.unreviewed
                total.count += 1
                total.area += area
        self.by_kind = dict(sorted(kinds.items(), key=lambda item: -item[1].real.area - item[1].unreviewed.area))

    def table(self) -> list[list[str]]:
        """A heading, a row for each of `by_kind`, and the sum of several. An empty pair of columns is left out."""
        columns = [name for name in ("real", "unreviewed") if getattr(self.overall, name).count]
        rows = [(label_of(kind), row) for kind, row in self.by_kind.items()]
        rows += [("All", self.overall)] * (len(rows) > 1)
        heading = ["Kind", *(cell for name in columns for cell in (name.capitalize(), "Area"))]
        body = ([label, *(cell for name in columns for cell in self._cells(getattr(row, name)))] for label, row in rows)
        return [heading, *body]

    def _cells(self, total: Total) -> tuple[str, str]:
        return (f"{total.count:,}", wording.area(total.area, self.has_crs)) if total.count else ("–", "–")
