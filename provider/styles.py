"""How each kind of result looks."""

from __future__ import annotations

from typing import Callable

import numpy as np
from qgis.core import (
    QgsColorRampShader,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsRasterLayer,
    QgsRasterShader,
    QgsSimpleLineSymbolLayer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsVectorLayer,
)
from qgis.PyQt.QtGui import QColor

from ..engine.kinds import KINDS
from ..engine.report.assessment import CLASSES, FALSE_ALARM, FOUND, MISSED
from ..engine.report.legend import colour_of, label_of
from ..engine.wording import number
from .region_style import style_regions, unfilled

# Evenly spaced from the low scores to the high, as #AARRGGBB. Unchanged ground shows the imagery.
SCORE_COLOURS = ("#00dd513a", "#00dd513a", "#78dd513a", "#a0f37819", "#b4fca50a", "#c8fcffa4")


def _paint_classes(layer: QgsRasterLayer, classes: list[tuple[int, QColor, str]]) -> None:
    """Values that are not listed stay transparent."""
    entries = [QgsPalettedRasterRenderer.Class(*entry) for entry in classes]
    layer.setRenderer(QgsPalettedRasterRenderer(layer.dataProvider(), 1, entries))


def style_change(layer: QgsRasterLayer) -> None:
    _paint_classes(layer, [(1, QColor("#ff2d55"), "Changed")])
    layer.renderer().setOpacity(0.45)


def style_truth(layer: QgsRasterLayer) -> None:
    _paint_classes(layer, [(1, QColor("#00a2ff"), "Truly changed")])
    layer.renderer().setOpacity(0.45)


def style_clouds(layer: QgsRasterLayer) -> None:
    _paint_classes(layer, [(1, QColor("#9ad4ff"), "Cloud"), (2, QColor("#3c3c6e"), "Shadow")])
    layer.renderer().setOpacity(0.6)


def style_confusion(layer: QgsRasterLayer) -> None:
    _paint_classes(
        layer, [(value, QColor(*CLASSES[value][1]), CLASSES[value][0]) for value in (FOUND, FALSE_ALARM, MISSED)]
    )


def style_score(layer: QgsRasterLayer) -> None:
    low, high = layer.dataProvider().cumulativeCut(1, 0.02, 0.995, layer.extent(), 250_000)
    if not low < high:  # flat, or all nodata
        low = low if low == low else 0.0
        high = low + 1
    stops = np.linspace(low, high, len(SCORE_COLOURS)).tolist()
    ramp = QgsColorRampShader(low, high)
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(*stop, number(stop[0])) for stop in zip(stops, map(QColor, SCORE_COLOURS))]
    )
    ramp.setSourceColorRamp(ramp.createColorRamp())
    _shade(layer, ramp)


def style_above(layer: QgsRasterLayer, threshold: float) -> None:
    """A score, as the change raster that this threshold would give."""
    item, marked = QgsColorRampShader.ColorRampItem, QColor(255, 45, 85, 130)
    ramp = QgsColorRampShader(threshold - 1, threshold + 1, None, QgsColorRampShader.Type.Discrete)
    ramp.setColorRampItemList([item(threshold, QColor(0, 0, 0, 0)), item(float("inf"), marked)])
    _shade(layer, ramp)


def _shade(layer: QgsRasterLayer, ramp: QgsColorRampShader) -> None:
    shader = QgsRasterShader(ramp.minimumValue(), ramp.maximumValue())
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1)
    renderer.setClassificationMin(ramp.minimumValue())
    renderer.setClassificationMax(ramp.maximumValue())
    shader.setRasterShaderFunction(ramp)
    renderer.setShader(shader)
    layer.setRenderer(renderer)


def style_kinds(layer: QgsRasterLayer) -> None:
    _paint_classes(layer, [(code, QColor(colour_of(kind)), label_of(kind)) for code, kind in enumerate(KINDS) if code])
    layer.renderer().setOpacity(0.45)


def style_points(layer: QgsVectorLayer) -> None:
    symbol = QgsMarkerSymbol.createSimple({"color": "#00e5ff", "outline_color": "black", "size": "1.6"})
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def style_outlines(layer: QgsVectorLayer) -> None:
    symbol = unfilled(QgsSimpleLineSymbolLayer(QColor("white"), 0.2))
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def style_image(layer: QgsRasterLayer) -> None:
    """QGIS's own stretch suits imagery."""


# In the order of the layer panel, from the bottom up.
STYLES: dict[str, Callable[[QgsMapLayer], None]] = {
    "image": style_image,
    "score": style_score,
    "clouds": style_clouds,
    "kinds": style_kinds,
    "truth": style_truth,
    "change": style_change,
    "confusion": style_confusion,
    "outlines": style_outlines,
    "regions": style_regions,
    "points": style_points,
}
VECTOR_STYLES = ("outlines", "regions", "points")
