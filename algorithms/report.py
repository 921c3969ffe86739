"""A page, a map and a table of a regions layer, to hand over."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from ..engine.jobs.report import report_on_regions
from ..engine.report.map_sheet import MapSheet
from .base import Algorithm
from .image_parameters import add_alignment, add_band_names
from .main_thread import call_on_main_thread
from .run_context import RunContext

SPREADSHEETS = "Excel workbooks (*.xlsx);;OpenDocument spreadsheets (*.ods);;CSV files (*.csv)"


class ReportAlgorithm(Algorithm):
    identifier = "report"
    title = "Report on regions"
    section = "start"
    keywords = "PDF, map, print layout, spreadsheet, Excel, table, HTML, export, review"
    help_text = (
        "Makes a PDF map, a spreadsheet and a web page of a layer of regions, as it stands.\n"
        "Use it after reviewing. False alarms are left out, unreviewed regions are told apart from real ones, and "
        "every area is measured again, so that your edits count."
    )

    def declare(self) -> None:
        self.add(
            QgsProcessingParameterVectorLayer("REGIONS", "Regions", [QgsProcessing.SourceType.TypeVectorPolygon]),
            "A detector's regions, or any polygons. The layer's filter and unsaved edits count.",
        )
        self.add(QgsProcessingParameterRasterLayer("BEFORE", "Earlier image"), "The map takes its CRS.")
        self.add(QgsProcessingParameterRasterLayer("AFTER", "Later image"), "It is shown beside the earlier one.")
        self.add(QgsProcessingParameterString("TITLE", "Title", optional=True), "Of the map and the page.")
        add_band_names(self)
        add_alignment(self, "Automatic alignment shows the later image where the detector placed it.")
        outputs = (
            ("REPORT", "Report", "HTML files (*.html)", "One file that works offline: a swipe, totals and close-ups."),
            ("MAP", "Map", "PDF files (*.pdf)", "One A4 page: both dates, a legend, a scale bar and totals by kind."),
            ("TABLE", "Table", SPREADSHEETS, "A row for each region. A workbook also has a sheet of totals."),
        )
        for name, label, formats, help in outputs:
            self.add(QgsProcessingParameterFileDestination(name, label, formats, optional=True), help)

    def execute(self, context: RunContext) -> dict[str, Any]:
        pdf = context.destinations.file("MAP")
        report_on_regions(
            context.inputs.vector("REGIONS"),
            context.inputs.raster("BEFORE"),
            context.inputs.raster("AFTER"),
            report=context.destinations.file("REPORT"),
            table=context.destinations.file("TABLE"),
            printed_map=(pdf, self._print) if pdf else None,
            title=context.string("TITLE"),
            band_names=context.string("BAND_NAMES"),
            align=context.enum("ALIGN") == 1,
            feedback=context.feedback,
        )
        return context.destinations.paths

    def _print(self, sheet: MapSheet, path: str) -> None:
        """A layout belongs on the main thread. If a script holds that, nothing else draws meanwhile."""
        if not call_on_main_thread(lambda: self.provider().print_map(sheet, path)):
            self.provider().print_map(sheet, path)
