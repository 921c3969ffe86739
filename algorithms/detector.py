"""The parameters and the run that all detectors share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
    QgsProcessingParameterVectorLayer,
)

from ..engine.errors import InputError
from ..engine.jobs.detect import detect_changes
from ..engine.kinds import KINDS_RASTER
from ..engine.methods.protocol import Method
from ..engine.pipeline.masking import MASKED_METHODS
from .base import Algorithm
from .image_parameters import add_alignment, add_band_names, add_bands, add_fill_value
from .result_parameters import add_min_area, add_outline, add_results, result_paths, totals
from .run_context import RunContext

CLOUD_CHOICES = ["Leave out automatically", "Compare"]


@dataclass(frozen=True)
class ExtraOutput:
    """An optional output of one method."""

    parameter: str
    name: str  # one of the method's `extra_rasters` or `extra_points`
    title: str
    help: str


class Detector(Algorithm):
    """A subclass names its `method`. If that takes a history, HISTORY stands in place of BEFORE."""

    method: ClassVar[type[Method]]
    extras: ClassVar[tuple[ExtraOutput, ...]] = ()
    section = "methods"

    @property
    def masks_clouds(self) -> bool:
        return self.method.name in MASKED_METHODS

    def declare(self) -> None:
        self._declare_images()
        self.add_settings(self.method)
        add_min_area(self)
        add_outline(self)
        self._declare_options()
        add_results(self)
        self.add(
            QgsProcessingParameterRasterDestination("SCORE", "Score raster", optional=True, createByDefault=False),
            "Higher is more surely changed. Keep it to try other thresholds with 'Regions from a score'.",
        )
        if self.masks_clouds:
            self.add(
                QgsProcessingParameterRasterDestination("CLOUD_MAP", "Clouds", optional=True, createByDefault=False),
                "Where clouds (1) and their shadows (2) were left out.",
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
                "Any number of earlier dates, on any grid. They may have gaps and clouds. "
                "They are sorted by date; if the files do not give it, list the oldest first.",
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
        add_bands(self, "By default, the bands of imagery that the dates share.", earlier=earlier)
        add_band_names(self)
        add_alignment(
            self, "Automatic alignment corrects shifts, rotation and scale, and leaves a pair that lines up alone."
        )
        self.add(
            QgsProcessingParameterExtent("EXTENT", "Area of interest", optional=True),
            "By default, all the ground that the images share.",
        )
        if self.method.takes_examples:
            shapes = [QgsProcessing.SourceType.TypeVectorPoint, QgsProcessing.SourceType.TypeVectorPolygon]
            self.add(
                QgsProcessingParameterVectorLayer("EXAMPLES", "Examples to learn from", shapes, optional=True),
                "Points or polygons whose field 'review' is 'real' or 'false alarm', such as reviewed regions. "
                "A dozen teach it which changes you mean.",
                advanced=True,
            )
        if self.masks_clouds:
            self.add(
                # Optional, or a model that was saved without it would be invalid.
                QgsProcessingParameterEnum("CLOUDS", "Clouds", CLOUD_CHOICES, defaultValue=0, optional=True),
                "Clouds and their shadows are found in colour and multispectral images, and become nodata.",
                advanced=True,
            )
        kinds = [QgsProcessing.SourceType.TypeVectorPolygon, QgsProcessing.SourceType.TypeRaster]
        self.add(
            QgsProcessingParameterMapLayer("EXCLUDE", "Ground to ignore", optional=True, types=kinds),
            "Polygons, or a raster that is not 0, over anything that should not be compared. "
            "A vendor's SCL, QA_PIXEL, Fmask or UDM2 is read for its clouds and shadows.",
            advanced=True,
        )
        add_fill_value(self)
        self.add(
            QgsProcessingParameterString("SCHEDULER", "Dask scheduler", optional=True),
            "The address of a trusted Dask cluster, such as tcp://host:8786. Its workers must see the images under "
            "the same paths. Left empty, this computer's cores do the work.",
            advanced=True,
        )

    def execute(self, context: RunContext) -> dict[str, Any]:
        extras = {
            extra.name: context.destinations.layer(extra.parameter, self._style(extra), extra.title)
            for extra in self.extras
        }
        before = context.inputs.rasters("HISTORY") if self.method.takes_history else context.inputs.raster("BEFORE")
        after = context.inputs.raster("AFTER")
        if before == after and context.bands("BANDS_BEFORE") == context.bands(
            "BANDS_AFTER"
        ):  # as the dialog first opens
            context.feedback.warn(f"'{after.name}' is both the earlier and the later image: choose another for one.")
        result = detect_changes(
            before,
            after,
            **result_paths(context),
            score=context.destinations.layer("SCORE", "score", "Change score"),
            report=context.destinations.file("REPORT"),
            extras={name: path for name, path in extras.items() if path},
            method=self.method.name,
            settings=context.settings(self.method),
            bands_before=context.bands("BANDS_BEFORE"),
            bands_after=context.bands("BANDS_AFTER"),
            band_names=context.string("BAND_NAMES"),
            align=context.enum("ALIGN") == 1,
            extent=self._extent(context),
            exclude=context.inputs.raster_or_polygons("EXCLUDE"),
            examples=context.inputs.vector("EXAMPLES")
            if self.method.takes_examples and context.given("EXAMPLES")
            else None,
            clouds=self.masks_clouds and context.enum("CLOUDS") != 1,
            cloud_map=context.destinations.layer("CLOUD_MAP", "clouds", "Clouds") if self.masks_clouds else None,
            nodata=context.number("NODATA"),
            min_area=context.number("MIN_AREA"),
            clean_outlines=context.enum("OUTLINE") == 1,
            executor=context.string("SCHEDULER").strip() or None,
            feedback=context.feedback,
        )
        return {**context.destinations.paths, **totals(result)}

    def _style(self, extra: ExtraOutput) -> str:
        return (
            "points" if extra.name in self.method.extra_points else "kinds" if extra.name == KINDS_RASTER else "image"
        )

    def compared(self, context: RunContext) -> list[QgsMapLayer]:
        return [
            context.raster_layer(name) for name in (["AFTER"] if self.method.takes_history else ["BEFORE", "AFTER"])
        ]

    def _extent(self, context: RunContext) -> tuple[float, float, float, float] | None:
        if not context.given("EXTENT"):
            return None
        systems = [layer.crs() for layer in self.compared(context)]
        box = context.extent("EXTENT", next((crs for crs in systems if crs.isValid()), QgsCoordinateReferenceSystem()))
        if box.isEmpty():
            raise InputError("The area of interest is empty: draw it again, or clear it.")
        return box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
