"""How a layer of regions looks, and how it behaves under editing."""

from __future__ import annotations

import numpy as np
from qgis.core import (
    QgsDefaultValue,
    QgsEditorWidgetSetup,
    QgsExpression,
    QgsFeatureRenderer,
    QgsFillSymbol,
    QgsLayerTreeLayer,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRuleBasedRenderer,
    QgsSimpleLineSymbolLayer,
    QgsSymbolLayer,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor

from ..engine.kinds import KINDS, OTHER
from ..engine.raster.features import area_scale
from ..engine.report.legend import COLOURS, UNNAMED, colour_of, label_of
from ..engine.verdicts import FALSE_ALARM, REAL, VERDICTS

LABELLED_RANKS = 10
EQUAL_AREA = "EPSG:6933"  # cylindrical, on WGS 84, for the whole Earth
DECIMALS = {"score": 2, "area_m2": 2, "log10_nfa": 2, "height_m": 2, "volume_m3": 1, "dnbr": 3, "dndvi": 3}
IS_REAL, IS_FALSE_ALARM = (f"\"review\" IS '{verdict}'" for verdict in (REAL, FALSE_ALARM))
CASING = QColor(0, 0, 0, 150)
THIN, THICK = 0.35, 0.8  # millimetres


def style_regions(layer: QgsVectorLayer) -> None:
    layer.setRenderer(regions_renderer(layer))
    layer.setLabeling(rank_labels(f'"rank" <= {LABELLED_RANKS} AND NOT ({IS_FALSE_ALARM})'))
    layer.setLabelsEnabled(True)
    layer.setDisplayExpression("'Region ' || coalesce(\"rank\", '')")
    _set_up_form(layer)
    _follow_edits(layer)


def outline_symbol(colour: QColor, width: float, pen: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QgsFillSymbol:
    """A line on a dark casing, which shows on any imagery."""
    lines = [QgsSimpleLineSymbolLayer(CASING, width + 0.4), QgsSimpleLineSymbolLayer(colour, width, pen)]
    for line in lines:
        line.setPenJoinStyle(Qt.PenJoinStyle.RoundJoin)
    return unfilled(*lines)


def unfilled(*lines: QgsSimpleLineSymbolLayer) -> QgsFillSymbol:
    """With any fill, even an empty one, QGIS would paint a selected polygon opaque."""
    symbol = QgsFillSymbol()  # its constructor would not take over the layers from Python
    for line in lines:
        symbol.appendSymbolLayer(line)
    symbol.deleteSymbolLayer(0)
    return symbol


def regions_renderer(layer: QgsVectorLayer) -> QgsRuleBasedRenderer:
    """The colour is the kind, and the line the verdict. The legend lists the kinds that the layer has."""
    index = layer.fields().lookupField("kind")
    found = layer.uniqueValues(index, 100) if index >= 0 else ()
    kinds = [kind for kind in KINDS[1:] if any(kind == value for value in found)]
    root = QgsRuleBasedRenderer.Rule(None)
    pending = f"NOT ({IS_REAL}) AND NOT ({IS_FALSE_ALARM})"
    for label, condition, line in (
        ("Real", IS_REAL, (THICK, Qt.PenStyle.SolidLine)),
        ("Unreviewed", pending, (THIN, Qt.PenStyle.DashLine)),
    ):
        rest = outline_symbol(QColor(colour_of(OTHER if index >= 0 else UNNAMED)), *line)
        if index >= 0:  # a kind that comes later has no entry, but its colour
            rest.symbolLayer(1).setDataDefinedProperty(QgsSymbolLayer.Property.PropertyStrokeColor, _kind_colour())
        group = QgsRuleBasedRenderer.Rule(None if kinds else rest, 0, 0, condition, label)
        for kind in kinds:
            symbol = outline_symbol(QColor(colour_of(kind)), *line)
            group.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, f"\"kind\" = '{kind}'", label_of(kind)))
        if kinds:
            group.appendChild(QgsRuleBasedRenderer.Rule(rest, 0, 0, "ELSE", label_of(OTHER), "", True))
        group.setRuleKey(label)  # so that it stays unfolded when the legend grows
        root.appendChild(group)
    faint = unfilled(QgsSimpleLineSymbolLayer(QColor("#c8c8c8"), THIN, Qt.PenStyle.DotLine))
    root.appendChild(QgsRuleBasedRenderer.Rule(faint, 0, 0, IS_FALSE_ALARM, "False alarm"))
    # A copy that is all C++: replacing one made in Python, while a script refers to it, corrupts QGIS's memory.
    return QgsRuleBasedRenderer(root).clone()


def extend_legend(layer: QgsVectorLayer) -> None:
    """List the kinds that the layer has gained, unless the user has given it another style."""
    if _rule_filters(regions_renderer(layer)) - (filters := _rule_filters(layer.renderer())) and IS_REAL in filters:
        layer.setRenderer(regions_renderer(layer))


def unfold_legend(node: QgsLayerTreeLayer) -> None:
    """Show the kinds' colours. Call it before the node joins the tree."""
    renderer = node.layer().renderer() if isinstance(node.layer(), QgsVectorLayer) else None
    if isinstance(renderer, QgsRuleBasedRenderer):
        node.setCustomProperty("expandedLegendNodes", [rule.ruleKey() for rule in renderer.rootRule().children()])


def _rule_filters(renderer: QgsFeatureRenderer) -> set[str]:
    rules = renderer.rootRule().descendants() if isinstance(renderer, QgsRuleBasedRenderer) else ()
    return {rule.filterExpression() for rule in rules}


def _kind_colour() -> QgsProperty:
    pairs = ", ".join(f"'{kind}', '{colour}'" for kind, colour in COLOURS.items())
    return QgsProperty.fromExpression(f'map_get(map({pairs}), "kind")')


def rank_labels(condition: str, points: float = 10) -> QgsVectorLayerSimpleLabeling:
    text = QgsTextFormat()
    text.setColor(QColor("white"))
    text.setSize(points)
    text.buffer().setEnabled(True)
    text.buffer().setColor(QColor("black"))
    text.buffer().setSize(0.07 * points)
    labels = QgsPalLayerSettings()
    labels.fieldName = "rank"
    labels.dataDefinedProperties().setProperty(
        QgsPalLayerSettings.Property.Show, QgsProperty.fromExpression(f"coalesce({condition}, false)")
    )
    # Beside the outline's top right: inside, a number would hide a house, and QGIS's own search is slow on a flood.
    labels.geometryGenerator = "closest_point($geometry, make_point(x_max($geometry), y_max($geometry)))"
    labels.geometryGeneratorEnabled, labels.geometryGeneratorType = True, QgsWkbTypes.GeometryType.PointGeometry
    labels.dist = 0.6  # millimetres
    labels.obstacleSettings().setIsObstacle(False)
    labels.setFormat(text)
    return QgsVectorLayerSimpleLabeling(labels)


def _set_up_form(layer: QgsVectorLayer) -> None:
    widgets = {
        name: QgsEditorWidgetSetup("Range", {"Precision": decimals, "Min": -1e300, "Max": 1e300, "AllowNull": True})
        for name, decimals in DECIMALS.items()
    }
    for name, values in (("review", VERDICTS), ("kind", KINDS)):
        widgets[name] = QgsEditorWidgetSetup("ValueMap", {"map": [{value: value} for value in values]})
    for name, widget in widgets.items():
        if (index := layer.fields().lookupField(name)) >= 0:
            layer.setEditorWidgetSetup(index, widget)


def _follow_edits(layer: QgsVectorLayer) -> None:
    """A region that is drawn by hand is real, and takes the next rank."""
    area = area_expression(layer)
    defaults = {
        "area_m2": QgsDefaultValue(area, True),
        "volume_m3": QgsDefaultValue(f'"height_m" * {area}', True),
        "rank": QgsDefaultValue('coalesce(maximum("rank"), 0) + 1'),
        "review": QgsDefaultValue(QgsExpression.quotedString(REAL)),
        "kind": QgsDefaultValue(QgsExpression.quotedString(OTHER)),
    }
    for name, default in defaults.items():
        if (index := layer.fields().lookupField(name)) >= 0:
            layer.setDefaultValueDefinition(index, default)


def area_expression(layer: QgsVectorLayer) -> str:
    """Square metres on the ellipsoid. `$area` would follow the project's ellipsoid and units, which may be any."""
    on_earth = f"area(transform($geometry, @layer_crs, '{EQUAL_AREA}'))"
    return f"if(@layer_crs LIKE 'EPSG:%', {on_earth}, area($geometry) * {_area_scale(layer)!r})"


def _area_scale(layer: QgsVectorLayer) -> float:
    """Amid the layer. It serves a CRS without a code, which an expression cannot name."""
    crs, middle = layer.crs(), layer.extent().center()
    if not crs.isValid() or crs.authid().startswith("EPSG:") or not layer.featureCount():
        return 1.0
    return float(area_scale(np.array([middle.x()]), np.array([middle.y()]), crs.toWkt())[0])
