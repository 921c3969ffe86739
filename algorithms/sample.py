"""A generated town to try the detectors on."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterRasterDestination, QgsProcessingParameterVectorDestination

from ..engine.jobs.sample import write_sample
from ..engine.sample import TownSettings
from .base import Algorithm
from .run_context import RunContext


class SampleAlgorithm(Algorithm):
    identifier = "sample"
    title = "Generate a sample town"
    section = "start"
    keywords = "demo, example, synthetic, test data, ground truth"
    help_text = (
        "Generates aerial images of an imaginary town at two dates, and the truth of what changed.\n"
        "Use it to try the detectors before you have imagery, or to see what fools them. Buildings appear and vanish, "
        "while towers lean, shadows move, leaves turn and cars come and go without counting as change."
    )

    def declare(self) -> None:
        self.add_settings(TownSettings)
        self.add(QgsProcessingParameterRasterDestination("BEFORE", "Earlier image"), "Red, green and blue, at 0.5 m.")
        self.add(QgsProcessingParameterRasterDestination("AFTER", "Later image"), "On the same grid.")
        self.add(
            QgsProcessingParameterRasterDestination("TRUTH", "True changes", optional=True),
            "1 where something was built, paved or pulled down, else 0. It is the reference for 'Assess accuracy'.",
        )
        self.add(
            QgsProcessingParameterVectorDestination(
                "PARCELS", "Parcels", QgsProcessing.SourceType.TypeVectorPolygon, optional=True, createByDefault=False
            ),
            "The town's plots of land, each with an id, to sum the changed area by.",
        )

    def execute(self, context: RunContext) -> dict[str, Any]:
        write_sample(
            before=context.destinations.layer("BEFORE", "image", "Town before"),
            after=context.destinations.layer("AFTER", "image", "Town after"),
            truth=context.destinations.layer("TRUTH", "truth", "True changes"),
            parcels=context.destinations.layer("PARCELS", "outlines", "Parcels"),
            settings=context.settings(TownSettings),
            feedback=context.feedback,
        )
        return context.destinations.paths
