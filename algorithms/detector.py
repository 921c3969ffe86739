"""The parameters and the run that all detectors share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsProcessing,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)

from ..engine.errors import InputError
from ..engine.jobs.detect import detect_changes
from ..engine.methods.protocol import Method
from .base import Algorithm
from .call import Call
from .reading import add_alignment, add_bands, add_fill_value
from .totals import add_min_area, add_results, result_paths, totals


@dataclass(frozen=True)
class Extra:
    """An optional output of one method."""

    parameter: str
    name: str  # one of the method's `extra_rasters` or `extra_points`
    title: str
    help: str


class Detector(Algorithm):
    """A subclass names its `method`. If that takes a history, HISTORY stands in place of BEFORE."""

    method: ClassVar[type[Method]]
    extras: ClassVar[tuple[Extra, ...]] = ()
    section = "methods"

    def declare(self) -> None:
        self._declare_images()
        self.add_settings(self.method)
        add_min_area(self)
        self._declare_options()
        add_results(self)
        self.add(
            QgsProcessingParameterRasterDestination("SCORE", "Score raster", optional=True, createByDefault=False),
            "Higher is more surely changed. Keep it to try other thresholds with 'Regions from a score'.",
        )
        for extra in self.extras:
            options = {"optional": True, "createByDefault": False}
            if extra.name in self.method.extra_points:
                kind = QgsProcessing.SourceType.TypeVectorPoint
                self.add(
                    QgsProcessingParameterVectorDestination(extra.parameter, extra.title, kind, **options), extra.help
                )
            else:
                self.add(QgsProcessingParameterRasterDestination(extra.parameter, extra.title, **options), extra.help)
        self.add(
            QgsProcessingParameterFileDestination(
                "REPORT", "Report", "HTML files (*.html)", optional=True, createByDefault=False
            ),
            "One HTML file that works offline: a before and after swipe, totals, and the strongest regions.",
        )

    def _declare_images(self) -> None:
        if self.method.takes_history:
            self.add(
                QgsProcessingParameterMultipleLayers("HISTORY", "Earlier images", QgsProcessing.SourceType.TypeRaster),
                "Any number of earlier dates, oldest first, on any grid. They may have gaps and clouds.",
            )
        else:
            self.add(
                QgsProcessingParameterRasterLayer("BEFORE", "Earlier image"),
                "The results take its CRS. It needs no clipping, reprojecting or stretching.",
            )
        self.add(
            QgsProcessingParameterRasterLayer("AFTER", "Later image"),
            "An image of the same place. Its sensor, bands, pixel size and CRS may differ.",
        )

    def _declare_options(self) -> None:
        earlier = "AFTER" if self.method.takes_history else "BEFORE"  # a list of layers cannot offer its bands
        add_bands(self, "By default, every band that holds imagery.", earlier=earlier)
        add_alignment(
            self, "Automatic alignment corrects shifts, rotation and scale, and leaves a pair that lines up alone."
        )
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Area of interest", optional=True),
            "By default, all the ground that the images share.",
        )
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeRaster]
        self.add(
            QgsProcessingParameterMapLayer("EXCLUDE", "Ground to ignore", optional=True, types=kinds),
            "Polygons, or a raster that is not 0, over clouds or anything else that should not be compared.",
            advanced=True,
        )
        add_fill_value(self)
        self.add(
            QgsProcessingParameterString("SCHEDULER", "Dask scheduler", optional=True),
            "The address of a trusted Dask cluster, such as tcp://host:8786. Its workers must see the images under "
            "the same paths. Left empty, this computer's cores do the work.",
            advanced=True,
        )

    def execute(self, call: Call) -> dict[str, Any]:
        extras = {
            extra.name: call.layer_output(
                extra.parameter, "points" if extra.name in self.method.extra_points else "image", extra.title
            )
            for extra in self.extras
        }
        before = call.rasters("HISTORY") if self.method.takes_history else call.raster("BEFORE")
        after = call.raster("AFTER")
        if before == after and call.bands("BANDS_BEFORE") == call.bands("BANDS_AFTER"):  # as the dialog first opens
            call.feedback.warn(f"'{after.name}' is both the earlier and the later image: choose another for one.")
        result = detect_changes(
            before,
            after,
            **result_paths(call),
            score=call.layer_output("SCORE", "score", "Change score"),
            report=call.file_output("REPORT"),
            extras={name: path for name, path in extras.items() if path},
            method=self.method.name,
            settings=call.settings(self.method),
            bands_before=call.bands("BANDS_BEFORE"),
            bands_after=call.bands("BANDS_AFTER"),
            align=call.read("Enum", "ALIGN") == 1,
            extent=self._extent(call),
            exclude=call.raster_or_polygons("EXCLUDE"),
            nodata=call.number("NODATA"),
            min_area=call.number("MIN_AREA"),
            executor=call.read("String", "SCHEDULER").strip() or None,
            feedback=call.feedback,
        )
        return {**call.outputs, **totals(result)}

    def _extent(self, call: Call) -> tuple[float, float, float, float] | None:
        if not call.given("EXTENT"):
            return None
        names = ["AFTER"] if self.method.takes_history else ["BEFORE", "AFTER"]
        systems = [call.read("RasterLayer", name).crs() for name in names]
        box = call.read(
            "Extent", "EXTENT", next((crs for crs in systems if crs.isValid()), QgsCoordinateReferenceSystem())
        )
        if box.isEmpty():
            raise InputError("The area of interest is empty: draw it again, or clear it.")
        return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
