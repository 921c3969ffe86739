"""Report: the map, the table and the page to hand over."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingUtils, QgsVectorLayer
from qgis.gui import QgsFileWidget
from qgis.PyQt.QtWidgets import QFormLayout, QLineEdit, QVBoxLayout

from ...algorithms.input_layers import saved_copy
from ...engine import wording
from ...engine.report.changes import TITLE
from ...engine.staging.output import unused_name
from ...engine.verdicts import FALSE_ALARM, REAL, UNREVIEWED
from .page import Page
from .run import results_folder
from .widgets import button, label, open_file, row
from .workspace import Workspace

SUFFIXES = {"MAP": ".pdf", "TABLE": ".xlsx", "REPORT": ".html"}


class ReportPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.files: dict[str, str] = {}  # of the last report, by the name of the output
        self._reported = ""  # the id of its layer
        self.summary = label()
        self.title = QLineEdit(placeholderText=TITLE)
        self.folder = QgsFileWidget()
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.create = button("Create the report", "mActionSaveAsPDF.svg", "A PDF map, a spreadsheet and a web page")
        self.openers = {
            "MAP": button("Map", "mActionNewLayout.svg", "Open the PDF map"),
            "TABLE": button("Table", "mActionOpenTable.svg", "Open the spreadsheet"),
            "REPORT": button("Page", "mActionAddHtml.svg", "Open the web page"),
            "FOLDER": button("Folder", "mIconFolder.svg", "Open the folder that holds them"),
        }
        form = QFormLayout()
        form.addRow("Title", self.title)
        form.addRow("Save in", self.folder)
        layout = QVBoxLayout(self)
        layout.addWidget(self.summary)
        layout.addLayout(form)
        layout.addWidget(self.create)
        layout.addLayout(row(*self.openers.values()))
        layout.addStretch()
        self.create.clicked.connect(self._create)
        self.title.returnPressed.connect(self.create.click)
        for name, opener in self.openers.items():
            opener.clicked.connect(lambda *_, name=name: open_file(self.files[name]))

    def refresh(self) -> None:
        review = self.workspace.review
        is_ready = review is not None and bool(self.workspace.images())
        self.create.setEnabled(is_ready and not self.workspace.background.is_busy)
        for opener in self.openers.values():
            opener.setEnabled(review is not None and review.layer.id() == self._reported)
        if review is None or not is_ready:
            self.summary.setText(
                "Choose the two images under Start." if review else "Detect changes under Start first."
            )
            return
        real, false, left = map(review.count, (REAL, FALSE_ALARM, UNREVIEWED))
        lines = [f"A PDF map, a spreadsheet and a web page of {wording.counted(real, 'real region')}."]
        lines += [f"Dashed, and totalled apart: {wording.counted(left, 'unreviewed region')}."] * bool(left)
        lines += [f"Left out: {wording.counted(false, 'false alarm')}."] * bool(false)
        self.summary.setText("\n".join(lines))
        self.folder.lineEdit().setPlaceholderText(str(_usual_folder(review.layer)))

    def _create(self) -> None:
        review, images, run = self.workspace.review, self.workspace.images(), self.workspace.run
        if review is None or not images:
            return
        layer, layer_id = review.layer, review.layer.id()
        folder = _usual_folder(layer) / Path(self.folder.filePath().strip()).expanduser()
        base = unused_name(folder / "report.pdf", tuple(SUFFIXES.values()))  # an earlier one may have been sent
        parameters: dict[str, Any] = {name: str(base.with_suffix(suffix)) for name, suffix in SUFFIXES.items()}
        parameters.update(BEFORE=images[0].clone(), AFTER=images[1].clone(), TITLE=self.title.text())
        parameters["BAND_NAMES"] = run.band_names if run else ""

        def created(results: dict[str, Any]) -> None:
            self.files, self._reported = {**results, "FOLDER": str(folder)}, layer_id
            self.workspace.tell(f"Saved as {base.stem}.pdf, .xlsx and .html.")

        with self.workspace.explaining():
            parameters["REGIONS"] = saved_copy(layer, layer.transformContext()) if layer.isModified() else layer.clone()
            self.workspace.background.run_algorithm("Creating the report", "report", parameters, created)


def _usual_folder(layer: QgsVectorLayer) -> Path:
    """The layer's own, unless that is temporary."""
    path = layer.source().partition("|")[0]
    is_lasting = os.path.isfile(path) and Path(QgsProcessingUtils.tempFolder()) not in Path(path).parents
    return Path(path).parent if is_lasting else results_folder()
