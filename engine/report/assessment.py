"""The report of an assessment: figures, a confusion map, and the ROC and precision-recall curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..statistics.accuracy import ConfusionMatrix, Curves
from . import page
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
PLOT_SIDE = 300

STYLE = """
.legend { display: flex; flex-wrap: wrap; justify-content: center; gap: .2em 1.5em }
.legend i { display: inline-block; width: .9em; height: .9em; margin-right: .4em; border: 1px solid #888 }
svg { width: 100%; max-width: 440px; font-size: 11px; fill: #56616e; text-anchor: middle }
svg path { fill: none; stroke: #e0e4e8 } svg circle { fill: #d55e00; stroke: #fff }
svg .chance { stroke: #888; stroke-dasharray: 4 } svg .curve { stroke: #0072b2; stroke-width: 2 }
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
        style=STYLE,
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
    roc = _plot(
        ("False alarm rate", "Recall"),
        (curves.false_alarm_rate, curves.recall),
        (confusion.false_alarm_rate, confusion.recall),
        chance=(0, 1),
    )
    precision_recall = _plot(
        ("Recall", "Precision"),
        (curves.recall, curves.precision),
        (confusion.recall, confusion.precision),
        chance=(prevalence, prevalence),
    )
    best_f1, threshold = curves.best()
    note = (
        "The line tries every threshold, the dot is the result, and the dashes are chance. "
        f"The best F1 along the line is {best_f1:.3f}, for values above {threshold:.6g}."
    )
    plots = page.section("ROC curve", roc), page.section("Precision and recall", precision_recall)
    return tag("div", tag("div", *plots, class_="columns"), tag("p", note))


def _plot(
    axes: tuple[str, str], curve: tuple[np.ndarray, np.ndarray], dot: tuple[float, float], chance: tuple[float, float]
) -> Html:
    """Both axes run from 0 to 1. `chance` is the height of a straight line at its two ends."""
    side, ticks = PLOT_SIDE, np.linspace(0, 1, 6)
    return tag(
        "svg",
        tag("path", d="".join(f"M0 {side * tick:g}H{side}M{side * tick:g} 0V{side}" for tick in ticks)),
        *(tag("text", f"{tick:g}", x=f"{side * tick:g}", y=side + 15) for tick in ticks),
        *(tag("text", f"{tick:g}", x=-15, y=f"{side * (1 - tick) + 4:g}") for tick in ticks),
        tag("text", axes[0], x=side / 2, y=side + 32),
        tag("text", axes[1], transform=f"translate(-34 {side / 2}) rotate(-90)"),
        tag("path", d=_path(np.array([0, 1]), np.array(chance)), class_="chance"),
        tag("path", d=_path(*curve), class_="curve"),
        tag("circle", cx=f"{side * dot[0]:.1f}", cy=f"{side * (1 - dot[1]):.1f}", r=5),
        viewBox=f"-48 -10 {side + 60} {side + 50}",
        role="img",
        aria_label=f"{axes[1]} against {axes[0].lower()}",
    )


def _path(x: np.ndarray, y: np.ndarray) -> str:
    """A line through the points, less those that fall on the same half pixel as the one before."""
    points = np.rint(np.column_stack([x, 1 - y]) * 2 * PLOT_SIDE) / 2
    moved = np.append(True, np.diff(points, axis=0).any(1))
    return "M" + " ".join(f"{across:g},{down:g}" for across, down in points[moved])
