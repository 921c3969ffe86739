"""Lays a map sheet out as a QGIS print layout on A4, and exports it as a PDF. Lengths are in millimetres."""

from __future__ import annotations

import datetime
import os

from qgis.core import (
    Qgis,
    QgsBilinearRasterResampler,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsLayoutExporter,
    QgsLayoutItem,
    QgsLayoutItemLabel,
    QgsLayoutItemMap,
    QgsLayoutItemPage,
    QgsLayoutItemScaleBar,
    QgsLayoutItemShape,
    QgsMultiBandColorRenderer,
    QgsPrintLayout,
    QgsProject,
    QgsRasterLayer,
    QgsRectangle,
    QgsRuleBasedRenderer,
    QgsSimpleFillSymbolLayer,
    QgsSymbol,
    QgsTextFormat,
    QgsUnitTypes,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QRectF, Qt
from qgis.PyQt.QtGui import QColor, QFont, QFontMetricsF

from ..engine.report.legend import colour_of
from ..engine.report.map_sheet import LABELLED, MapSheet
from ..engine.staging import unwritable
from ..engine.version import VERSION
from .region_style import outline_symbol, rank_labels

WIDTH, HEIGHT, MARGIN, GAP = 297.0, 210.0, 12.0, 5.0
HEADER, CAPTION, ROW, SCALE_BAR = 19.0, 6.0, 5.0, 13.0
TABLE_WIDTH, CELL_WIDTH, KEY_WIDTH = 138.0, 22.0, 42.0
MOST_KINDS = 12  # listed; the user may have made up more
INK, GREY, RULE = QColor("#1d2530"), QColor("#56616e"), QColor("#d5dae0")
LEFT, RIGHT = Qt.AlignmentFlag.AlignLeft, Qt.AlignmentFlag.AlignRight


def print_map(sheet: MapSheet, path: str) -> None:
    project = QgsProject()  # not the user's, whose layers and variables must not show
    try:
        page = _Page(project, sheet)
        settings = QgsLayoutExporter.PdfExportSettings()
        settings.dpi, settings.appendGeoreference, settings.exportMetadata = 300, False, False
        settings.textRenderFormat = Qgis.TextRenderFormat.AlwaysText
        outcome = QgsLayoutExporter(page.layout).exportToPdf(path, settings)
        del page
    finally:
        project.removeAllMapLayers()  # Windows cannot delete the pictures while they are open
    if outcome != QgsLayoutExporter.ExportResult.Success:
        raise unwritable(os.path.basename(path), "QGIS could not print it")


class _Page:
    def __init__(self, project: QgsProject, sheet: MapSheet) -> None:
        self._project, self._sheet = project, sheet
        self._crs = QgsCoordinateReferenceSystem.fromWkt(sheet.crs) if sheet.crs else QgsCoordinateReferenceSystem()
        project.setCrs(self._crs)
        project.setEllipsoid(self._crs.ellipsoidAcronym() or "NONE")  # for the scale bar
        self.layout = QgsPrintLayout(project)
        self.layout.initializeDefaults()
        self.layout.pageCollection().page(0).setPageSize("A4", QgsLayoutItemPage.Orientation.Landscape)

        inner = WIDTH - 2 * MARGIN
        self._text(sheet.title, QRectF(MARGIN, MARGIN - 2, inner, 10), 20, bold=True)
        self._text(sheet.subtitle, QRectF(MARGIN, MARGIN + 8, inner, 6), 11, GREY)
        heading, *body = sheet.totals.table()
        table = [heading, *(body if len(body) <= MOST_KINDS + 1 else [*body[:MOST_KINDS], body[-1]])]
        room = HEIGHT - 2 * MARGIN - HEADER - GAP - max(ROW * len(table), SCALE_BAR + 4 * ROW)
        top = self._maps(QRectF(MARGIN, MARGIN + HEADER, inner, room)) + GAP
        if body:
            self._totals(table, top)
        self._key(QRectF(MARGIN + TABLE_WIDTH + 1, top, inner - TABLE_WIDTH - 1, 0))
        made = f"Made by ChangeScope {VERSION} on {datetime.date.today().isoformat()}."
        self._text(made, QRectF(MARGIN, HEIGHT - MARGIN, inner, 4), 7, GREY, RIGHT)

    def _maps(self, room: QRectF) -> float:
        """Side by side, or one above the other if that makes them larger. Gives their lower edge."""
        regions, pictures = self._regions(), [self._picture(path) for _, path in self._sheet.pictures]
        crs, extent = self._projected(pictures[0].extent())
        aspect, half = extent.width() / extent.height(), (room.width() - GAP) / 2
        beside = min(half, (room.height() - CAPTION) * aspect)
        above = min(room.width(), (room.height() / 2 - CAPTION) * aspect)
        width = max(beside, above)
        step = (half + GAP, 0) if beside >= above else (0, width / aspect + CAPTION)
        for index, ((caption, _), picture) in enumerate(zip(self._sheet.pictures, pictures)):
            left, top = room.left() + index * step[0], room.top() + index * step[1]
            self._text(caption, QRectF(left, top, max(width, half), CAPTION), 10, bold=True)
            self._map = QgsLayoutItemMap(self.layout)
            self._add(self._map, QRectF(left, top + CAPTION, width, width / aspect))
            self._map.setCrs(crs)
            self._map.setLayers([regions if index else self._regions(filled=False), picture])
            self._map.setKeepLayerSet(True)
            self._map.setExtent(extent)
            self._map.setFrameEnabled(True)
        return float(top + CAPTION + width / aspect)

    def _projected(self, extent: QgsRectangle) -> tuple[QgsCoordinateReferenceSystem, QgsRectangle]:
        """Degrees would be stretched east to west, and no scale bar would be true."""
        if not self._crs.isGeographic():
            return self._crs, extent
        middle = extent.center()
        local = QgsCoordinateReferenceSystem.fromProj(
            f"+proj=eqc +lat_ts={middle.y()} +lon_0={middle.x()} +datum=WGS84"
        )
        transform = QgsCoordinateTransform(self._crs, local, self._project)
        return (local, transform.transformBoundingBox(extent)) if transform.isValid() else (self._crs, extent)

    def _picture(self, path: str) -> QgsRasterLayer:
        options = QgsRasterLayer.LayerOptions(False)
        options.skipCrsValidation = True
        layer = QgsRasterLayer(path, "", "gdal", options)
        layer.setCrs(self._crs)
        layer.setRenderer(QgsMultiBandColorRenderer(layer.dataProvider(), 1, 2, 3))  # stretched already
        layer.resampleFilter().setZoomedInResampler(QgsBilinearRasterResampler())
        return self._project.addMapLayer(layer, False)

    def _regions(self, *, filled: bool = True) -> QgsVectorLayer:
        options = QgsVectorLayer.LayerOptions(False)
        options.skipCrsValidation = True
        layer = QgsVectorLayer(
            "MultiPolygon?field=rank:integer&field=look:integer&field=place:integer", "", "memory", options
        )
        layer.setCrs(self._crs)
        looks = list(dict.fromkeys((region.kind, region.is_real) for region in self._sheet.regions))
        features = []
        for place, region in enumerate(self._sheet.regions):
            feature, shape = QgsFeature(layer.fields()), QgsGeometry()
            shape.fromWkb(region.shape)
            feature.setGeometry(shape)
            feature.setAttributes([region.rank, looks.index((region.kind, region.is_real)), place])
            features.append(feature)
        layer.dataProvider().addFeatures(features)
        root = QgsRuleBasedRenderer.Rule(None)
        for index, (kind, is_real) in enumerate(looks):
            symbol = _symbol(QColor(colour_of(kind)), is_real, 50 * filled)
            root.appendChild(QgsRuleBasedRenderer.Rule(symbol, 0, 0, f'"look" = {index}'))
        layer.setRenderer(QgsRuleBasedRenderer(root))
        layer.setLabeling(rank_labels(f'"place" < {LABELLED}', 7))
        layer.setLabelsEnabled(filled)
        return self._project.addMapLayer(layer, False)

    def _totals(self, table: list[list[str]], top: float) -> None:
        """It is the legend of the colours too."""
        kinds = list(self._sheet.totals.by_kind)[:MOST_KINDS]
        width = TABLE_WIDTH - GAP + 1
        first = width - CELL_WIDTH * (len(table[0]) - 1)
        for index, (label, *cells) in enumerate(table):
            y, colour, is_sum = top + index * ROW, INK if index else GREY, index > len(kinds)
            is_kind = 0 < index <= len(kinds)
            if is_kind:
                swatch = _symbol(QColor(colour_of(kinds[index - 1])), True, 255)
                self._shape(swatch, QRectF(MARGIN + 0.4, y + 1.2, 5, 2.6))
            self._text(label, QRectF(MARGIN + 7.5 * is_kind, y, first - 7.5, ROW), 9, colour, bold=is_sum)
            for column, cell in enumerate(cells):
                place = QRectF(MARGIN + first + column * CELL_WIDTH, y, CELL_WIDTH, ROW)
                self._text(cell, place, 9, colour, RIGHT, bold=is_sum)
            rule = QgsLayoutItemLabel(self.layout)
            rule.setBackgroundEnabled(True)
            rule.setBackgroundColor(RULE)
            self._add(rule, QRectF(MARGIN, y + ROW - 0.1, width, 0.2))

    def _key(self, room: QRectF) -> None:
        """The scale bar, the legend of the lines, and the notes."""
        x, y = room.left(), room.top()
        if self._sheet.crs:
            self._scale_bar(x, y)
            self._text("↑ Grid north", QRectF(x + 2 * KEY_WIDTH, y, KEY_WIDTH, ROW), 9)
            y += SCALE_BAR
        overall = self._sheet.totals.overall
        for label, total in (("Reviewed as real", overall.real), ("Unreviewed", overall.unreviewed)):
            if total.count:
                line = _symbol(INK, total is overall.real, 0)
                line.deleteSymbolLayer(0)  # paper needs no casing
                self._shape(line, QRectF(x + 0.4, y + 1.2, 7, 2.6))
                self._text(label, QRectF(x + 9.5, y, 32, ROW), 9)
                x += KEY_WIDTH
        if self._sheet.regions:
            self._text("Numbers are ranks.", QRectF(x, y, room.right() - x, ROW), 9, GREY)
        for index, note in enumerate(self._sheet.notes, 1):
            self._text(note, QRectF(room.left(), y + 1 + index * (ROW - 0.7), room.width(), ROW), 8, GREY)

    def _scale_bar(self, x: float, y: float) -> None:
        bar = QgsLayoutItemScaleBar(self.layout)
        bar.setLinkedMap(self._map)
        bar.applyDefaultSettings()
        bar.setStyle("Single Box")
        bar.applyDefaultSize(QgsUnitTypes.DistanceUnit.DistanceMeters)
        if bar.unitsPerSegment() >= 1000:
            bar.applyDefaultSize(QgsUnitTypes.DistanceUnit.DistanceKilometers)
        text = QgsTextFormat()
        text.setSize(8)
        bar.setTextFormat(text)
        bar.setHeight(1.6)
        bar.setLabelBarSpace(1)
        bar.setBoxContentSpace(0)
        bar.update()
        self._add(bar, QRectF(x, y, bar.rect().width(), bar.rect().height()))

    def _text(
        self,
        text: str,
        place: QRectF,
        points: int,
        colour: QColor = INK,
        align: Qt.AlignmentFlag = LEFT,
        *,
        bold: bool = False,
    ) -> None:
        """One line, shortened if it does not fit."""
        font = QFont()
        font.setBold(bold)
        font.setPixelSize(10 * points)
        line = QFontMetricsF(font).elidedText(" ".join(text.split()), Qt.TextElideMode.ElideRight, place.width() * 27.5)
        font.setPointSize(points)
        label = QgsLayoutItemLabel(self.layout)
        label.setText(line.replace("[%", "[\u2060%"))  # or QGIS would evaluate what follows
        if hasattr(label, "setTextFormat"):  # from QGIS 3.24
            style = QgsTextFormat.fromQFont(font)
            style.setColor(colour)
            label.setTextFormat(style)
        else:
            label.setFont(font)
            label.setFontColor(colour)
        label.setMargin(0)
        label.setHAlign(align)
        label.setVAlign(Qt.AlignmentFlag.AlignVCenter)
        self._add(label, place)

    def _shape(self, symbol: QgsSymbol, place: QRectF) -> None:
        shape = QgsLayoutItemShape(self.layout)
        shape.setSymbol(symbol)
        self._add(shape, place)

    def _add(self, item: QgsLayoutItem, place: QRectF) -> None:
        self.layout.addLayoutItem(item)
        item.attemptSetSceneRect(place)


def _symbol(colour: QColor, is_real: bool, opacity: int) -> QgsSymbol:
    symbol = outline_symbol(colour, *((0.35, Qt.PenStyle.SolidLine) if is_real else (0.25, Qt.PenStyle.DashLine)))
    symbol.symbolLayer(0).setWidth(0.55 if is_real else 0.4)
    if is_real and opacity:
        fill = QgsSimpleFillSymbolLayer(QColor(*colour.getRgb()[:3], opacity))
        fill.setStrokeStyle(Qt.PenStyle.NoPen)
        symbol.insertSymbolLayer(0, fill)
    return symbol
