"""The parameters and outputs that the detectors share with `regions`."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterEnum,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterVectorDestination,
)

from ..engine.pipeline.outputs import Result
from .base import Algorithm, show_decimals
from .run_context import RunContext


def add_min_area(algorithm: Algorithm) -> None:
    kind = QgsProcessingParameterNumber.Type.Double
    min_area = QgsProcessingParameterNumber("MIN_AREA", "Smallest region (m²)", kind, optional=True, minValue=0)
    show_decimals(min_area, 1)
    algorithm.add(
        min_area,
        "Smaller regions are dropped, in square metres (pixels without a CRS). "
        "Left empty, 'Detect changes' and cross-reconstruction drop specks, and the other methods keep everything.",
    )


def add_outline(algorithm: Algorithm) -> None:
    outline = QgsProcessingParameterEnum("OUTLINE", "Outlines", ["Pixel edges", "Clean"], defaultValue=0, optional=True)
    outline.setGuiDefaultValueOverride(1)
    algorithm.add(
        outline,
        "Clean outlines are smoothed, and squared off where the shape is a building's. They never overlap. "
        "Dialogs start with them; scripts get pixel edges unless they ask.",
    )


def add_results(algorithm: Algorithm) -> None:
    algorithm.add(
        QgsProcessingParameterRasterDestination("OUTPUT", "Change raster"), "1 is changed, 0 unchanged and 255 nodata."
    )
    algorithm.add(
        QgsProcessingParameterVectorDestination(
            "REGIONS", "Changed regions", QgsProcessing.SourceType.TypeVectorPolygon, optional=True
        ),
        "Polygons over the same pixels, strongest first, with their area and a field for your review.",
    )
    algorithm.addOutput(QgsProcessingOutputNumber("REGION_COUNT", "Number of regions"))
    algorithm.addOutput(QgsProcessingOutputNumber("CHANGED_AREA", "Changed area (m²)"))
    algorithm.addOutput(QgsProcessingOutputNumber("CHANGED_PERCENT", "Changed share of the compared ground (%)"))


def result_paths(context: RunContext) -> dict[str, Any]:
    return {
        "output": context.destinations.layer("OUTPUT", "change", "Change"),
        "regions": context.destinations.layer("REGIONS", "regions", "Changed regions"),
    }


def totals(result: Result) -> dict[str, Any]:
    return {
        "REGION_COUNT": result.region_count,
        "CHANGED_AREA": result.changed_area,
        "CHANGED_PERCENT": result.changed_percent,
    }
