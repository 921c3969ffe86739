"""The report of an assessment: figures, a confusion map, and the ROC and precision-recall curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..statistics.accuracy import ConfusionMatrix, Curves
from . import page, plots
from .page import Facts, Html, tag
from .pictures import embedded

# The values of a confusion map. The colours stay apart for colour-blind readers.
UNCHANGED, FOUND, FALSE_ALARM, MISSED, UNKNOWN = 0, 1, 2, 3, 255
CLASSES = {
    UNCHANGED: ("Rightly unchanged", (244, 244, 240)),
    FOUND: ("Found", (0, 158, 115)),
    FALSE_ALARM: ("False alarm", (230, 159, 0)),
    MISSED: ("Missed", (0, 114, 178)),
    UNKNOWN: ("Not compared", (170, 175, 180)),
}
PLOT_SIZE = 300, 300

STYLE = """
.legend { display: flex; flex-wrap: wrap; justify-content: center; gap: .2em 1.5em }
.legend i { display: inline-block; width: .9em; height: .9em; margin-right: .4em; border: 1px solid #888 }
"""


@dataclass(frozen=True, eq=False)
class AssessmentReport:
    inputs: Facts
    confusion: ConfusionMatrix
    confusion_map: np.ndarray  # of the values in CLASSES, small enough to show
    curves: Curves | None
    warnings: Sequence[str] = ()


def render(report: AssessmentReport) -> str:
    confusion, curves = report.confusion, report.curves
    figures = {
        "Precision": confusion.precision,
        "Recall": confusion.recall,
        "F1": confusion.f1,
        "F2": confusion.f2,
        "IoU": confusion.iou,
        "Kappa": confusion.kappa,
        **({"AUC": curves.auc} if curves else {}),
    }
    baseline = (
        f"Marking everything as changed would give an F1 of {confusion.marking_everything().f1:.3f}. "
        f"Of {confusion.total:,} pixels compared, {confusion.changed:,} are changed in the reference."
    )
    return page.document(
        "Accuracy report",
        page.facts(report.inputs),
        page.figures([(label, f"{value:.3f}") for label, value in figures.items()]),
        tag("p", baseline),
        page.warnings(report.warnings),
        page.section("Confusion map", _map(report.confusion_map), _legend(confusion)),
        *([_curves(curves, confusion)] if curves else []),
        style=STYLE + plots.STYLE,
    )


def _map(classes: np.ndarray) -> Html:
    palette = np.zeros((256, 4), np.uint8)
    for value, (_, colour) in CLASSES.items():
        palette[value] = *colour, 255
    return page.map_frame(classes.shape, embedded(palette[classes], "Where the result and the reference agree"))


def _legend(confusion: ConfusionMatrix) -> Html:
    counts = {
        FOUND: confusion.found,
        FALSE_ALARM: confusion.false_alarms,
        MISSED: confusion.missed,
        UNCHANGED: confusion.unchanged,
    }
    entries = [
        tag(
            "span", tag("i", style=f"background: rgb{colour}"), label, f": {counts[value]:,}" if value in counts else ""
        )
        for value, (label, colour) in CLASSES.items()
    ]
    return tag("div", *entries, class_="legend")


def _curves(curves: Curves, confusion: ConfusionMatrix) -> Html:
    prevalence = confusion.marking_everything().precision
    roc = plots.line_plot(
        curves.false_alarm_rate,
        curves.recall,
        labels=("False alarm rate", "Recall"),
        dot=(confusion.false_alarm_rate, confusion.recall),
        size=PLOT_SIZE,
        baseline=(0, 1),
    )
    precision_recall = plots.line_plot(
        curves.recall,
        curves.precision,
        labels=("Recall", "Precision"),
        dot=(confusion.recall, confusion.precision),
        size=PLOT_SIZE,
        baseline=(prevalence, prevalence),
    )
    best_f1, threshold = curves.best()
    note = (
        "The line tries every threshold, the dot is the result, and the dashes are chance. "
        f"The best F1 along the line is {best_f1:.3f}, for values above {threshold:.6g}."
    )
    sections = page.section("ROC curve", roc), page.section("Precision and recall", precision_recall)
    return tag("div", tag("div", *sections, class_="columns"), tag("p", note))
