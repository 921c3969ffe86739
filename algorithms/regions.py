"""Another threshold on a score that is already there."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterNumber, QgsProcessingParameterRasterLayer

from ..engine.jobs.regions import regions_from_score
from .base import Algorithm
from .call import Call
from .totals import add_min_area, add_results, result_paths, totals


class RegionsAlgorithm(Algorithm):
    identifier = "regions"
    title = "Regions from a score"
    section = "tools"
    keywords = "threshold, polygons, vectorise, rank"
    guide = (
        "Turns a detector's score raster into a change raster and ranked polygons.\n"
        "Use it to try another threshold or smallest area in seconds, without detecting again."
    )

    def declare(self) -> None:
        self.add(QgsProcessingParameterRasterLayer("SCORE", "Score raster"), "Higher is more surely changed.")
        self.add(
            QgsProcessingParameterNumber(
                "THRESHOLD", "Threshold", QgsProcessingParameterNumber.Type.Double, optional=True
            ),
            "The score above which a pixel has changed. Left empty, it is the detector's own, "
            "or an automatic one for a raster from elsewhere.",
        )
        add_min_area(self)
        add_results(self)

    def execute(self, call: Call) -> dict[str, Any]:
        result = regions_from_score(
            call.raster("SCORE"),
            threshold=call.number("THRESHOLD"),
            min_area=call.number("MIN_AREA"),
            **result_paths(call),
            feedback=call.feedback,
        )
        return {**call.outputs, **totals(result)}
