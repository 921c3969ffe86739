"""A vendor's product as one image."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import QgsProcessingParameterFile, QgsProcessingParameterRasterDestination

from ..engine.jobs.stack import stack_product
from .base import Algorithm
from .run_context import RunContext


class StackDestination(QgsProcessingParameterRasterDestination):
    """A VRT by default: it is written at once, and copies no pixels."""

    def clone(self) -> StackDestination:
        copy = StackDestination(self.name(), self.description())
        copy.setFlags(self.flags())
        copy.setHelp(self.help())
        return copy

    def defaultFileExtension(self) -> str:
        return "vrt"

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["vrt", "tif"]

    def createFileFilter(self) -> str:
        return "Virtual raster (*.vrt);;GeoTIFF (*.tif)"

    def isSupportedOutputValue(self, value: Any, context: Any) -> tuple[bool, str]:
        return True, ""  # the job refuses other formats, and says why


class StackAlgorithm(Algorithm):
    identifier = "stack"
    title = "Stack a product"
    section = "tools"
    keywords = "Sentinel-2, Sentinel-1, Landsat, HLS, PlanetScope, SAFE, bands, merge, import, reflectance, cloud mask"
    help_text = (
        "Makes one image of a satellite product as you downloaded it.\n"
        "Use it on each date of Sentinel-2, Sentinel-1, Landsat, HLS or PlanetScope, or on any folder with a file for "
        "each band, and give the results to a detector.\n"
        "The bands are named and scaled to reflectance, the date is recorded, and what the vendor flags as cloud or "
        "shadow is nodata."
    )

    def declare(self) -> None:
        self.add(
            QgsProcessingParameterFile("INPUT", "Product"),
            "Its zip or tar archive, its metadata file or any one band. Its folder's path may be typed in too.",
        )
        self.add(
            StackDestination("OUTPUT", "Stacked image"),
            "A .vrt is made at once and reads the product where it lies. A .tif is a copy that stands alone.",
        )

    def execute(self, context: RunContext) -> dict[str, Any]:
        given = context.file("INPUT")
        output = context.destinations.layer("OUTPUT", "image", f"Stack of {os.path.basename(given.rstrip('/'))}")
        stack_product(given, str(output), feedback=context.feedback)
        return dict(context.destinations.paths)
