"""Adjust: the sensitivity, changes that were missed, and learning from the review."""

from __future__ import annotations

from qgis.core import QgsGeometry, QgsPointXY, QgsRasterLayer
from qgis.PyQt.QtCore import Qt, QTimer
from qgis.PyQt.QtWidgets import QComboBox, QGroupBox, QLabel, QLayout, QSlider, QVBoxLayout, QWidget

from ...engine import wording
from ...engine.kinds import KINDS, OTHER
from ...engine.pipeline.sensitivity import detect_threshold
from ...engine.raster.headers import read_metadata
from ...engine.report.legend import label_of
from ...engine.verdicts import FALSE_ALARM, REAL
from ..styles import style_above
from .comparison import Comparison
from .keys import Keys
from .map_tools import OutlineTool, ToolSwitch
from .missed_changes import mark_click, mark_outline
from .overlay import Overlay
from .page import Page
from .redrawing import Redrawing
from .run import SCORE
from .widgets import button, label, narrow, refill, row
from .workspace import Workspace

SETTLE_MILLISECONDS = 500  # after the last key or turn of the wheel


class AdjustPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self._preview = Overlay(workspace.canvas, self)
        self._score: tuple[QgsRasterLayer, dict[str, str]] | None = None  # and its metadata, while the slider moves
        self._settled = QTimer(self, singleShot=True, interval=SETTLE_MILLISECONDS, timeout=self._redraw)
        self._asked: int | None = None  # the sensitivity that is being drawn
        self.slider = QSlider(Qt.Orientation.Horizontal, minimum=0, maximum=100, value=50, tickInterval=10)
        self.slider.setTickPosition(QSlider.TickPosition.TicksBelow)
        self.slider.setAccessibleName("Sensitivity")
        self.mark = button("Mark on the map", "mActionSelectFreehand.svg")
        self.undo = button("Undo (U)", "mActionUndo.svg")
        self.kind = narrow(QComboBox())
        self.kind.setToolTip("The kind of the changes that you mark")
        self.comparison = Comparison(workspace.canvas, self)
        self.learn = button("Learn from my review", "mActionRefresh.svg")
        self.note, self.lessons = label(), label()
        self.sensitivity = _group(
            row(QLabel("Fewer"), self.slider, QLabel("More")),
            label("The map shows in red what would be marked. Let go to redraw the unreviewed regions."),
        )
        self.missed = _group(
            label("Click a change to outline it, or drag around it. It counts as real."),
            row(self.comparison.swipe, self.comparison.flicker),
            row(self.mark, self.undo),
            self.kind,
        )
        self.missed.setTitle("Missed changes")
        self.learning = _group(self.lessons, self.learn)
        self.learning.setTitle("Learning")
        layout = QVBoxLayout(self)
        for widget in (self.note, self.sensitivity, self.missed, self.learning):
            layout.addWidget(widget)
        layout.addStretch()
        self._connect()

    def _connect(self) -> None:
        tool = OutlineTool(self.workspace.canvas)
        tool.clicked.connect(self._mark)
        tool.traced.connect(self._mark)
        ToolSwitch(tool, self.mark)
        Keys(self, self.workspace.canvas, {Qt.Key.Key_U: self.undo, **self.comparison.keys})
        self.kind.activated.connect(self._offer_comparison)
        self.undo.clicked.connect(self._undo)
        self.learn.clicked.connect(self._learn)
        self.slider.valueChanged.connect(self._slid)
        self.slider.sliderReleased.connect(self._redraw)
        self.workspace.background.ended.connect(self._ended)
        self.workspace.closing.connect(self.leave_map)

    def refresh(self) -> None:
        review, run, is_idle = self.workspace.review, self.workspace.run, not self.workspace.background.is_busy
        has_score = run is not None and (run.folder / SCORE).is_file()
        self.note.setText(
            "The sensitivity and learning need a detection that was started in this panel, and its folder."
        )
        self.note.setVisible(not has_score)
        self.sensitivity.setEnabled(has_score and (is_idle or self._asked is not None))
        if run and self._score is None and self._asked is None:
            self.slider.blockSignals(True)
            self.slider.setValue(run.sensitivity)
            self.slider.blockSignals(False)
        self.sensitivity.setTitle(f"Sensitivity: {self.slider.value()}")
        self.missed.setEnabled(review is not None and not self.workspace.is_redrawing)
        self.undo.setEnabled(review is not None and review.can_undo)
        found = [kind for kind in review.kinds() if kind in KINDS] if review else []
        kinds = dict.fromkeys([*found, *KINDS[1:], OTHER])  # the likeliest first
        refill(
            self.kind,
            [(label_of(kind), kind) for kind in kinds],
            self.kind.currentData() if self.mark.isChecked() else None,
        )
        self._offer_comparison()
        real, false = (review.count(verdict) if review else 0 for verdict in (REAL, FALSE_ALARM))
        given = f"your {wording.counted(real, 'real region')} and {wording.counted(false, 'false alarm')}"
        lessons = f"Looks at the whole scene again, with {given} as examples. They stay as they are."
        self.lessons.setText(lessons if real or false else "Review a few regions first: some real, some false alarms.")
        self.learn.setEnabled(has_score and is_idle and bool(real or false))

    def _offer_comparison(self) -> None:
        """A missed change can be seen only between the dates."""
        review, pictures = self.workspace.review, self.workspace.pictures
        if review and pictures:
            layers = pictures.layers(pictures.composite_for(self.kind.currentData()))
            self.comparison.set_layers([[review.layer, layer] for layer in layers], pictures.captions)
        else:
            self.comparison.set_layers((), ())

    def leave_map(self) -> None:
        self.comparison.set_layers((), ())
        self.mark.setChecked(False)
        self._settled.stop()
        self._end_preview()

    def _slid(self, sensitivity: int) -> None:
        self.sensitivity.setTitle(f"Sensitivity: {sensitivity}")
        if (run := self.workspace.run) is None:
            return
        if self._score is None:
            options = QgsRasterLayer.LayerOptions(False)
            options.skipCrsValidation = True
            self._score = QgsRasterLayer(run.path(SCORE), "", "gdal", options), read_metadata(run.path(SCORE))
        layer, metadata = self._score
        if layer.isValid() and (threshold := detect_threshold(metadata, sensitivity)) is not None:
            style_above(layer, threshold)
            self._preview.show([[layer]])
        if not self.slider.isSliderDown():
            self._settled.start()

    def _end_preview(self) -> None:
        self._preview.hide()
        self._score = None

    def _redraw(self) -> None:
        """If a redrawing is under way, this follows it."""
        self._settled.stop()
        workspace, wanted = self.workspace, self.slider.value()
        if workspace.background.is_busy or self.slider.isSliderDown():
            return
        self._end_preview()  # Windows could not replace the score while it is open
        if workspace.review and (run := workspace.run) and run.sensitivity != wanted:
            self._asked = wanted
            with workspace.explaining():
                Redrawing(workspace, workspace.review.layer, run).at_sensitivity(wanted)
        self._asked = wanted if workspace.background.is_busy else None
        self.refresh()

    def _ended(self) -> None:
        asked, self._asked = self._asked, None
        if asked is not None and asked != self.slider.value():
            self._redraw()
        elif asked is not None and not self.slider.isSliderDown():
            self._end_preview()
            self.refresh()

    def _learn(self) -> None:
        if self.workspace.review and (run := self.workspace.run):
            self.leave_map()
            with self.workspace.explaining():
                Redrawing(self.workspace, self.workspace.review.layer, run).after_learning()

    def _mark(self, given: QgsPointXY | QgsGeometry) -> None:
        review, crs = self.workspace.review, self.workspace.canvas.mapSettings().destinationCrs()
        if review and not self.workspace.is_redrawing:
            with self.workspace.explaining():
                if isinstance(given, QgsGeometry):
                    mark_outline(review, given, crs, self.kind.currentData())
                else:
                    mark_click(review, self.workspace.pictures, given, crs, self.kind.currentData())
                self.workspace.tell("Saved as real. If the outline is wrong, undo it and drag around the change.")

    def _undo(self) -> None:
        if self.workspace.review:
            with self.workspace.explaining():
                self.workspace.review.undo()
                self.workspace.tell("")


def _group(*parts: QWidget | QLayout) -> QGroupBox:
    group = QGroupBox()
    layout = QVBoxLayout(group)
    for part in parts:
        if isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(part)
    return group
