"""How well a result agrees with what is known to have changed."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
)

from ..engine.errors import InputError
from ..engine.jobs.assess import assess_changes
from .base import Algorithm
from .run_context import RunContext

FIGURES = {
    "PRECISION": "Precision: the share of the marked pixels that changed",
    "RECALL": "Recall: the share of the changed pixels that are marked",
    "F1": "F1: precision and recall, weighted equally",
    "F2": "F2: precision and recall, with more weight on recall",
    "IOU": "Intersection over union",
    "KAPPA": "Cohen's kappa",
}


class AssessAlgorithm(Algorithm):
    identifier = "assess"
    title = "Assess accuracy"
    section = "tools"
    keywords = "accuracy, validation, precision, recall, F1, IoU, kappa, ROC, AUC, confusion, ground truth"
    help_text = (
        "Measures how well a change raster agrees with changes that you know of.\n"
        "Use it to choose between methods or thresholds on a patch that you have labelled. The figures are fractions "
        "of 1, for the changed class. Give the score raster too for the AUC, the curves and the best threshold."
    )

    def declare(self) -> None:
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeRaster]
        self.add(QgsProcessingParameterRasterLayer("RESULT", "Change raster"), "A detector's: 1 changed, 0 unchanged.")
        self.add(
            QgsProcessingParameterMapLayer("REFERENCE", "Known changes", types=kinds),
            "Polygons around every change, or a raster on any grid: 1 changed, 0 unchanged, 255 or nodata unknown. "
            "In a mask of only 0 and 255, 255 is changed. In a reviewed layer of regions, only the real ones are.",
        )
        self.add(
            QgsProcessingParameterRasterLayer("SCORE", "Score raster", optional=True),
            "The same run's score, for the AUC and the curves.",
        )
        self.add(
            QgsProcessingParameterMapLayer("AREA", "Labelled area", optional=True, types=kinds),
            "Polygons or a mask over the ground that you labelled, if that is not all of it. The rest is left out.",
        )
        self.add(
            QgsProcessingParameterFileDestination("REPORT", "Report", "HTML files (*.html)", optional=True),
            "One HTML file that works offline: the figures, a confusion map, and ROC and precision-recall curves.",
        )
        self.add(
            QgsProcessingParameterRasterDestination("CONFUSION", "Confusion map", optional=True, createByDefault=False),
            "0 rightly unchanged, 1 found, 2 false alarm, 3 missed, 255 not compared.",
        )
        for name, meaning in {**FIGURES, "AUC": "Area under the ROC curve, if there is a score"}.items():
            self.addOutput(QgsProcessingOutputNumber(name, meaning))

    def execute(self, context: RunContext) -> dict[str, Any]:
        reference = context.inputs.raster_or_polygons("REFERENCE")
        if reference is None:
            raise InputError("REFERENCE is empty: choose polygons or a raster of the known changes.")
        found = assess_changes(
            context.inputs.raster("RESULT"),
            reference,
            score=context.inputs.raster("SCORE") if context.given("SCORE") else None,
            area=context.inputs.raster_or_polygons("AREA"),
            reference_name=context.layer("REFERENCE").name(),
            confusion=context.destinations.layer("CONFUSION", "confusion", "Confusion map"),
            report=context.destinations.file("REPORT"),
            feedback=context.feedback,
        )
        return {
            **context.destinations.paths,
            **{name: getattr(found.confusion, name.lower()) for name in FIGURES},
            "AUC": found.auc,
        }
