"""Another threshold on a score that is already there."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterNumber, QgsProcessingParameterRasterLayer

from ..engine.jobs.regions import regions_from_score
from .base import Algorithm, show_decimals
from .result_parameters import add_min_area, add_outline, add_results, result_paths, totals
from .run_context import RunContext


class RegionsAlgorithm(Algorithm):
    identifier = "regions"
    title = "Regions from a score"
    section = "tools"
    keywords = "threshold, polygons, vectorise, rank"
    help_text = (
        "Turns a detector's score raster into a change raster and ranked polygons.\n"
        "Use it to try another sensitivity, threshold or smallest area in seconds, without detecting again."
    )

    def declare(self) -> None:
        self.add(QgsProcessingParameterRasterLayer("SCORE", "Score raster"), "Higher is more surely changed.")
        kind = QgsProcessingParameterNumber.Type.Double
        sensitivity = QgsProcessingParameterNumber("SENSITIVITY", "Sensitivity (0 to 100)", kind, None, True, 0, 100)
        show_decimals(sensitivity, 0)
        self.add(
            sensitivity,
            "Higher marks fainter changes. On a score from 'Detect changes' it means what it does there. On any "
            "other, 50 is the usual threshold, and each 20 more double the marked ground.",
        )
        threshold = QgsProcessingParameterNumber("THRESHOLD", "Or a threshold", kind, optional=True)
        show_decimals(threshold, 4)
        self.add(
            threshold,
            "The score above which a pixel has changed. The log gives the score's range. With neither this nor a "
            "sensitivity, it is the detector's own, or an automatic one for a raster from elsewhere.",
        )
        self.add(
            QgsProcessingParameterRasterLayer("KINDS", "Kinds of change", optional=True),
            "The raster of kinds that 'Detect changes' wrote with this score. Without it, every kind is 'other', "
            "and brightness and structure are empty.",
        )
        add_min_area(self)
        add_outline(self)
        add_results(self)

    def execute(self, context: RunContext) -> dict[str, Any]:
        result = regions_from_score(
            context.inputs.raster("SCORE"),
            kinds=context.inputs.raster("KINDS") if context.given("KINDS") else None,
            threshold=context.number("THRESHOLD"),
            sensitivity=context.number("SENSITIVITY"),
            min_area=context.number("MIN_AREA"),
            clean_outlines=context.enum("OUTLINE") == 1,
            **result_paths(context),
            feedback=context.feedback,
        )
        return {**context.destinations.paths, **totals(result)}
