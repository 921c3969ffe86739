"""Start: two images, what to look for, where, and Detect."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Callable

from qgis.core import QgsProject, QgsSettings, QgsVectorLayer
from qgis.gui import QgsCollapsibleGroupBox, QgsFileWidget
from qgis.PyQt.QtCore import QTimer, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox, QFormLayout, QLineEdit, QVBoxLayout

from ...algorithms.destinations import ResultLayer
from ...engine import wording
from ...engine.jobs.refresh import note_untouched
from ...engine.staging.output import unused_name
from .. import packages
from ..loading import group_title, styled_layer
from .area_chooser import AreaChooser, write_outside
from .page import Page
from .pair_chooser import PairChooser
from .run import OUTSIDE, REGIONS, Run, look_for_choices, make_folder, new_folder, results_folder
from .widgets import button, label, narrow, row
from .workspace import Workspace

FOLDER_SETTING = "changescope/resultsFolder"
ZOOM_DELAY = 300  # milliseconds: in an empty project, the map has yet to get its size and CRS
SAMPLE = {"BEFORE": "Town before", "AFTER": "Town after"}


class StartPage(Page):
    detected = pyqtSignal(QgsVectorLayer)

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.pair, self.area = PairChooser(self), AreaChooser(workspace.canvas, self)
        self.look_for = narrow(QComboBox())
        self.look_for.addItems(look_for_choices())
        self.band_names = QLineEdit(placeholderText="As the files say, or: blue, green, red, nir")
        self.band_names.setToolTip("Each band's role in order. Put '|' between the two images' if they differ.")
        self.folder = QgsFileWidget()
        self.folder.setStorageMode(QgsFileWidget.StorageMode.GetDirectory)
        self.folder.setFilePath(QgsSettings().value(FOLDER_SETTING, "", type=str))
        self.folder.setToolTip("Each detection gets a folder of its own here, in which your verdicts are saved.")
        self.hint, self.lack = label(), label()
        self.install = button("Install OpenCV", "mActionShowPluginManager.svg", "Downloads it into your QGIS profile")
        self.detect = button("Detect", "mActionStart.svg")
        self.sample = button("Try a sample town", "mActionAddRasterLayer.svg", "Adds two generated images")
        self._lay_out()
        self.pair.changed.connect(self.refresh)
        self.install.clicked.connect(self._install)
        self.detect.clicked.connect(self._detect)
        self.sample.clicked.connect(self._generate_sample)

    def _lay_out(self) -> None:
        form = QFormLayout()
        form.addRow("Before", self.pair.before)
        form.addRow("After", row(self.pair.after, self.pair.swap))
        form.addRow("Look for", self.look_for)
        form.addRow("Where", row(self.area.choice, self.area.trace))
        more = QgsCollapsibleGroupBox("More")
        more.setSaveCollapsedState(False)
        more.setCollapsed(True)
        options = QFormLayout(more)
        options.addRow("Bands", self.band_names)
        options.addRow("Save in", self.folder)
        layout = QVBoxLayout(self)
        layout.addWidget(self.lack)
        layout.addWidget(self.install)
        layout.addLayout(form)
        for widget in (more, self.detect, self.hint, self.sample):
            layout.addWidget(widget)
        layout.addStretch()

    def list_layers(self) -> None:
        self.area.refresh()
        self.pair.refresh()

    def refresh(self) -> None:
        has_pair, is_idle = bool(self.pair.images()), not self.workspace.background.is_busy
        problem = packages.fault(opencv := packages.GROUPS["core"][0])
        waits = bool(problem) and packages.awaits_restart(opencv)
        remedy = (
            "Restart QGIS to use the new one." if waits else "The download is about 70 MB, and needs no administrator."
        )
        self.lack.setText(f"Detecting needs OpenCV, which {problem}. {remedy}")
        self.lack.setVisible(bool(problem))
        self.install.setVisible(bool(problem) and not waits)
        self.install.setEnabled(is_idle)
        self.detect.setEnabled(has_pair and is_idle and not problem)
        self.sample.setVisible(not has_pair)
        self.sample.setEnabled(is_idle and not problem)
        reverse = "By their dates, these images are the wrong way round." * self.pair.is_reversed()
        self.hint.setText(
            reverse if has_pair else "Add two images of one place to the project. They need no preparing."
        )
        self.folder.lineEdit().setPlaceholderText(str(results_folder()))
        if self.isVisible():
            self.area.show_on_map()

    def leave_map(self) -> None:
        self.area.leave_map()

    def _install(self) -> None:
        def installed(results: dict[str, Any]) -> None:
            self.workspace.tell("OpenCV is installed." if results["READY"] else "")

        wanted = {"INSTALL": True, "ONNXRUNTIME": True}
        self.workspace.background.run_algorithm("Installing OpenCV", "dependencies", wanted, installed)

    def _generate_sample(self) -> None:
        def load(results: dict[str, Any]) -> None:
            project = QgsProject.instance()
            for name, title in SAMPLE.items():
                layer = project.addMapLayer(styled_layer(ResultLayer(results[name], "image", title)), False)
                project.layerTreeRoot().insertLayer(0, layer).setExpanded(False)
            QTimer.singleShot(ZOOM_DELAY, self._show_pair)

        folder = unused_name(self._results_folder() / "Sample_town")  # lasting, so that a saved project reopens
        outputs = {name: str(folder / f"{name.lower()}.tif") for name in SAMPLE}
        with self.workspace.explaining():
            self.workspace.background.run_algorithm("Generating a town", "sample", outputs, load, make_folder(folder))

    def _show_pair(self) -> None:
        canvas = self.workspace.canvas
        for image in self.pair.images()[:1]:
            canvas.setExtent(canvas.mapSettings().layerExtentToOutputExtent(image, image.extent()))
            canvas.refresh()

    def _detect(self) -> None:
        images, background = self.pair.images(), self.workspace.background
        if not images:
            return
        title, ids = group_title(images), [image.id() for image in images]

        def detected(results: dict[str, Any]) -> None:
            background.run_job("Loading", lambda _: note_untouched(run.path(REGIONS)), lambda _: load(results))

        def load(results: dict[str, Any]) -> None:
            layer = run.load(title, ids)
            found = wording.counted(results["REGION_COUNT"], "region")
            size = wording.area(results["CHANGED_AREA"], layer.crs().isValid())
            nothing = "No change was found. A higher sensitivity, under Adjust, marks fainter ones."
            self.detected.emit(layer)
            self.workspace.tell(f"Found {found}, {size} in all." if results["REGION_COUNT"] else nothing)

        with self.workspace.explaining():
            run, tidy = self._new_run()
            parameters = run.detect_parameters(images, run.path(REGIONS))
            background.run_algorithm("Detecting", "detect", parameters, detected, tidy)

    def _new_run(self) -> tuple[Run, Callable[[], None]]:
        """And what removes its folder again."""
        images = self.pair.images()
        crs = next((image.crs() for image in images if image.crs().isValid()), images[0].crs())
        shape, extent = self.area.shape(crs), None
        tidy = make_folder(folder := new_folder(self._results_folder(), images))
        QgsSettings().setValue(FOLDER_SETTING, self.folder.filePath().strip())
        if shape is not None:
            box = shape.boundingBox()
            extent = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
            write_outside(shape, crs, str(folder / OUTSIDE))
        return Run(folder, self.look_for.currentIndex(), band_names=self.band_names.text(), extent=extent), tidy

    def _results_folder(self) -> Path:
        return results_folder() / Path(self.folder.filePath().strip()).expanduser()
