"""How each kind of result looks."""

from __future__ import annotations

from typing import Callable

from qgis.core import (
    QgsColorRampShader,
    QgsEditorWidgetSetup,
    QgsFillSymbol,
    QgsMapLayer,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsPalLayerSettings,
    QgsRasterLayer,
    QgsRasterShader,
    QgsRuleBasedRenderer,
    QgsSingleBandPseudoColorRenderer,
    QgsSingleSymbolRenderer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ..engine.report.assessment import CLASSES, FALSE_ALARM, FOUND, MISSED

REVIEWS = ("unreviewed", "real", "false alarm")
INFERNO = ("#000004", "#420a68", "#932667", "#dd513a", "#fca50a", "#fcffa4")  # evenly spaced in lightness
LABELLED_RANKS = 10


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
    ramp = QgsColorRampShader(low, high)
    stops = [low + (high - low) * index / (len(INFERNO) - 1) for index in range(len(INFERNO))]
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(stop, QColor(colour), f"{stop:.3g}") for stop, colour in zip(stops, INFERNO)]
    )
    ramp.setSourceColorRamp(ramp.createColorRamp())
    shader = QgsRasterShader(low, high)
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1)
    renderer.setClassificationMin(low)
    renderer.setClassificationMax(high)
    renderer.setShader(shader)
    layer.setRenderer(renderer)


def style_regions(layer: QgsVectorLayer) -> None:
    _outline_by_rank(layer)
    _label_strongest(layer)
    layer.setDisplayExpression("'Region ' || \"rank\"")
    two_decimals = {"Precision": 2, "Min": -1e300, "Max": 1e300, "AllowNull": True}
    for name in ("score", "area_m2", "log10_nfa"):
        layer.setEditorWidgetSetup(layer.fields().lookupField(name), QgsEditorWidgetSetup("Range", two_decimals))
    review = layer.fields().lookupField("review")
    layer.setEditorWidgetSetup(review, QgsEditorWidgetSetup("ValueMap", {"map": [{name: name} for name in REVIEWS]}))


def _outline_by_rank(layer: QgsVectorLayer) -> None:
    pending = "coalesce(\"review\", '') NOT IN ('real', 'false alarm')"
    rules = [
        (f"Rank 1 to {LABELLED_RANKS}", f'{pending} AND "rank" <= {LABELLED_RANKS}', "#ffee00", 0.8, "solid"),
        (
            f"Rank {LABELLED_RANKS + 1} to 50",
            f'{pending} AND "rank" > {LABELLED_RANKS} AND "rank" <= 50',
            "#ff9500",
            0.5,
            "solid",
        ),
        ("Weaker", f'{pending} AND "rank" > 50', "#ff2d55", 0.26, "solid"),
        ("Reviewed: real", "\"review\" = 'real'", "#00e5ff", 0.8, "solid"),
        ("Reviewed: false alarm", "\"review\" = 'false alarm'", "#b0b0b0", 0.4, "dot"),
    ]
    root = QgsRuleBasedRenderer.Rule(None)
    for label, condition, colour, width, line in rules:
        symbol = QgsFillSymbol.createSimple(
            {
                "style": "no",
                "outline_color": colour,
                "outline_width": str(width),
                "outline_style": line,
                "joinstyle": "round",
            }
        )
        root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, condition, label))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def _label_strongest(layer: QgsVectorLayer) -> None:
    text = QgsTextFormat()
    text.setColor(QColor("white"))
    text.buffer().setEnabled(True)
    text.buffer().setColor(QColor("black"))
    text.buffer().setSize(0.7)
    labels = QgsPalLayerSettings()
    labels.fieldName, labels.isExpression = f'if("rank" <= {LABELLED_RANKS}, "rank", NULL)', True
    labels.setFormat(text)
    layer.setLabeling(QgsVectorLayerSimpleLabeling(labels))
    layer.setLabelsEnabled(True)


def style_points(layer: QgsVectorLayer) -> None:
    symbol = QgsMarkerSymbol.createSimple({"color": "#00e5ff", "outline_color": "black", "size": "1.6"})
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def style_outlines(layer: QgsVectorLayer) -> None:
    symbol = QgsFillSymbol.createSimple({"style": "no", "outline_color": "white", "outline_width": "0.2"})
    layer.setRenderer(QgsSingleSymbolRenderer(symbol))


def style_image(layer: QgsRasterLayer) -> None:
    """QGIS's own stretch suits imagery."""


# In the order of the layer panel, from the bottom up.
STYLES: dict[str, Callable[[QgsMapLayer], None]] = {
    "image": style_image,
    "score": style_score,
    "clouds": style_clouds,
    "truth": style_truth,
    "change": style_change,
    "confusion": style_confusion,
    "outlines": style_outlines,
    "regions": style_regions,
    "points": style_points,
}
