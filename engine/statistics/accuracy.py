"""How well a result agrees with a reference. Everything here adds up tile by tile, in bounded memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

# Distinct scores kept per class. Beyond it, neighbours in rank are merged, each group holding about 1 / SUMMARY_SIZE.
SUMMARY_SIZE = 8192


@dataclass(frozen=True)
class ConfusionMatrix:
    """Pixel counts. A figure that would divide zero by zero is 0, as in scikit-learn."""

    found: int = 0  # true positives
    false_alarms: int = 0
    missed: int = 0
    unchanged: int = 0  # true negatives

    @classmethod
    def count(cls, marked: np.ndarray, truth: np.ndarray) -> ConfusionMatrix:
        """From two bool arrays of one shape."""
        found, marks, changes = (int(np.count_nonzero(mask)) for mask in (marked & truth, marked, truth))
        return cls(found, marks - found, changes - found, marked.size - marks - changes + found)

    def __add__(self, other: ConfusionMatrix) -> ConfusionMatrix:
        return ConfusionMatrix(
            self.found + other.found,
            self.false_alarms + other.false_alarms,
            self.missed + other.missed,
            self.unchanged + other.unchanged,
        )

    @property
    def marked(self) -> int:
        return self.found + self.false_alarms

    @property
    def changed(self) -> int:
        return self.found + self.missed

    @property
    def total(self) -> int:
        return self.changed + self.false_alarms + self.unchanged

    @property
    def precision(self) -> float:
        return _share(self.found, self.marked)

    @property
    def recall(self) -> float:
        return _share(self.found, self.changed)

    @property
    def false_alarm_rate(self) -> float:
        return _share(self.false_alarms, self.total - self.changed)

    @property
    def f1(self) -> float:
        return _share(2 * self.found, self.changed + self.marked)

    @property
    def f2(self) -> float:
        return _share(5 * self.found, 4 * self.changed + self.marked)

    @property
    def iou(self) -> float:
        return _share(self.found, self.changed + self.false_alarms)

    @property
    def kappa(self) -> float:
        """Cohen's: agreement beyond chance."""
        chance = self.marked * self.changed + (self.total - self.marked) * (self.total - self.changed)
        return _share(self.total * (self.found + self.unchanged) - chance, self.total**2 - chance)

    def marking_everything(self) -> ConfusionMatrix:
        """The result to beat."""
        return ConfusionMatrix(self.changed, self.total - self.changed)


def _share(part: int, whole: int) -> float:
    return part / whole if whole else 0.0


@dataclass(frozen=True, eq=False)
class Distribution:
    """Scores in rising order, with their counts. It works on ranks, so no scale, outlier or infinity upsets it."""

    values: np.ndarray = field(default_factory=lambda: np.zeros(0))
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, scores: np.ndarray) -> Distribution:
        """From scores of any shape, without NaN."""
        return cls(*np.unique(scores, return_counts=True))._condensed(SUMMARY_SIZE)

    def __add__(self, other: Distribution) -> Distribution:
        both = _tallied(np.concatenate([self.values, other.values]), np.concatenate([self.counts, other.counts]))
        # A running sum is condensed again and again, so it keeps more detail than its parts.
        return both._condensed(8 * SUMMARY_SIZE) if len(both.values) > 16 * SUMMARY_SIZE else both

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def above(self, thresholds: np.ndarray) -> np.ndarray:
        """How many scores exceed each threshold."""
        return self.total - np.append(0, np.cumsum(self.counts))[np.searchsorted(self.values, thresholds, "right")]

    def _condensed(self, size: int) -> Distribution:
        if len(self.values) <= size:
            return self
        # Groups shrink towards the top, where a handful of pixels decides the precision.
        from_top = np.append(np.linspace(0, self.total, size), np.geomspace(1, self.total, size // 4))
        edges = np.unique(self.total - np.rint(from_top).astype(np.int64))
        medians = np.searchsorted(np.cumsum(self.counts), (edges[:-1] + edges[1:]) // 2, "right")
        return _tallied(self.values[medians], np.diff(edges))


def _tallied(values: np.ndarray, counts: np.ndarray) -> Distribution:
    distinct, index = np.unique(values, return_inverse=True)
    return Distribution(distinct, np.bincount(index, counts, len(distinct)).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Curves:
    """What marking the scores above each threshold gives, from nothing marked to everything."""

    thresholds: np.ndarray
    found: np.ndarray
    false_alarms: np.ndarray

    @classmethod
    def of(cls, changed: Distribution, unchanged: Distribution) -> Curves | None:
        """None unless both classes have scores."""
        if not changed.total or not unchanged.total:
            return None
        thresholds = np.union1d(changed.values, unchanged.values)[::-1]
        return cls(
            np.append(thresholds, -math.inf),
            np.append(changed.above(thresholds), changed.total),
            np.append(unchanged.above(thresholds), unchanged.total),
        )

    @property
    def recall(self) -> np.ndarray:
        return self.found / self.found[-1]

    @property
    def false_alarm_rate(self) -> np.ndarray:
        return self.false_alarms / self.false_alarms[-1]

    @property
    def precision(self) -> np.ndarray:
        """With nothing marked it is undefined, and repeats the next value."""
        precision = self.found[1:] / (self.found + self.false_alarms)[1:]
        return np.append(precision[0], precision)

    @property
    def auc(self) -> float:
        """The area under the ROC curve: the chance that a changed pixel outscores an unchanged one."""
        return float(np.diff(self.false_alarm_rate) @ (self.recall[1:] + self.recall[:-1]) / 2)

    def best(self) -> tuple[float, float]:
        """The highest F1, and the threshold that gives it."""
        f1 = 2 * self.found / (self.found + self.false_alarms + self.found[-1])
        return float(f1.max()), float(self.thresholds[f1.argmax()])
