"""Lisani and Morel's method."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing

from ..engine.methods.gradient import Gradient
from .detector import Detector, ExtraOutput
from .run_context import RunContext


class GradientAlgorithm(Detector):
    identifier = "gradient"
    title = "Gradient orientation (Lisani and Morel)"
    keywords = "edges, a contrario, urban, damage, contrast"
    help_text = (
        "Finds the places where edges no longer point the same way.\n"
        "Use it to list the places of major change in built-up ground, such as a redeveloped block, when "
        "the images line up to a pixel: contrast does not affect it. It marks squares, not outlines, so read the "
        "ranking first. It also marks trees and leaning buildings, and misses change in smooth ground unless it "
        "counts edges that appear or vanish."
    )
    method = Gradient
    extras = (
        ExtraOutput(
            "WINDOWS",
            "windows",
            "Ranked windows",
            "The paper's own result: the 1,000 most meaningful squares, in order. Many lie on the same place.",
        ),
    )

    def declare(self) -> None:
        super().declare()
        self.parameterDefinition("WINDOWS").setDataType(QgsProcessing.SourceType.TypeVectorPolygon)

    def execute(self, context: RunContext) -> dict[str, Any]:
        results, loading = super().execute(context), context.processing_context
        if (path := results.get("WINDOWS")) and loading.willLoadLayerOnCompletion(path):  # as squares, not points
            self.provider().style_on_load(loading, path, "outlines", loading.layerToLoadOnCompletionDetails(path).name)
        return results
