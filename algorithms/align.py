"""The later image, lined up with the earlier one."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterVectorDestination,
)

from ..engine.jobs.align import align_images
from .base import Algorithm
from .image_parameters import add_bands, add_fill_value
from .run_context import RunContext

NUMBERS = {
    "SHIFT_X": "Shift to the right (pixels)",
    "SHIFT_Y": "Shift downwards (pixels)",
    "ROTATION": "Rotation (degrees clockwise)",
    "SCALE": "Scale",
    "RESIDUAL": "Residual (pixels)",
    "TIE_POINT_COUNT": "Number of tie points",
}


class AlignAlgorithm(Algorithm):
    identifier = "align"
    title = "Align two images"
    section = "tools"
    keywords = "register, co-registration, georeference, shift, warp, tie points"
    help_text = (
        "Lines the later image up with the earlier one, to a fraction of a pixel. "
        "It works across sensors, on radar, and on plain photographs of any size and rotation.\n"
        "The detectors align by themselves. Use this to keep the aligned image, to inspect the tie points, "
        "or to correct relief and mosaic seams first.\n"
        "It reports how the later image lay on the earlier one, in the earlier one's pixels. "
        "A pair that already lines up is not moved, and one with no trustworthy match is refused."
    )

    def declare(self) -> None:
        self.add(
            QgsProcessingParameterRasterLayer("BEFORE", "Earlier image"),
            "The reference. The result takes its CRS, extent and pixel size.",
        )
        self.add(
            QgsProcessingParameterRasterLayer("AFTER", "Later image"),
            "The image to move. Its sensor, bands, pixel size and CRS may differ, and it may lack georeferencing.",
        )
        self.add(
            QgsProcessingParameterBoolean("LOCAL", "Correct local distortion too", False),
            "Adds smooth shifts to the affine correction, for relief and mosaics, where the tie points call for them.",
        )
        add_bands(self, "The bands to match on; by default, all that hold imagery. Every band is written either way.")
        add_fill_value(self)
        self.add(
            QgsProcessingParameterRasterDestination("OUTPUT", "Aligned image"),
            "The later image on the earlier one's grid.",
        )
        points = QgsProcessing.SourceType.TypeVectorPoint
        self.add(
            QgsProcessingParameterVectorDestination(
                "TIE_POINTS", "Tie points", points, optional=True, createByDefault=False
            ),
            "Where the images were matched, with each point's shift and residual in pixels.",
        )
        for name, title in NUMBERS.items():
            self.addOutput(QgsProcessingOutputNumber(name, title))

    def execute(self, context: RunContext) -> dict[str, Any]:
        found = align_images(
            context.inputs.raster("BEFORE"),
            context.inputs.raster("AFTER"),
            output=context.destinations.layer("OUTPUT", "image", "Aligned image"),
            tie_points=context.destinations.layer("TIE_POINTS", "points", "Tie points"),
            local=context.boolean("LOCAL"),
            bands_before=context.bands("BANDS_BEFORE"),
            bands_after=context.bands("BANDS_AFTER"),
            nodata=context.number("NODATA"),
            feedback=context.feedback,
        )
        figures = *found.shift, found.rotation, found.scale, found.residual, len(found.tie_points)
        return {**context.destinations.paths, **dict(zip(NUMBERS, figures))}
