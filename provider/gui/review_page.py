"""Review: the current region before and after, and one key for each verdict."""

from __future__ import annotations

from typing import Callable

from qgis.core import QgsFeature, QgsGeometry, QgsRectangle
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QColor, QShowEvent
from qgis.PyQt.QtWidgets import QCheckBox, QComboBox, QGridLayout, QSizePolicy, QVBoxLayout

from ...engine import wording
from ...engine.kinds import KINDS
from ...engine.pipeline.region_facts import SIZES
from ...engine.report.legend import colour_of, label_of
from ...engine.verdicts import FALSE_ALARM, REAL, UNREVIEWED
from .close_up import CloseUp
from .comparison import Comparison
from .keys import Keys
from .map_tools import Marker, reprojected
from .page import Page
from .review import Review
from .widgets import button, label, narrow, progress_bar, refill, row
from .workspace import Workspace

CONTEXT, LEAST_PIXELS = 1.7, 56  # a close-up's side: over its region's, and in pixels of the image
MAP_CONTEXT = 4  # the map's side over the close-up's, when it has to move
LEAST_ON_MAP = 0.04  # of the map's side, for a close-up: else the map zooms in
WHEEL_ZOOM = 1.3


class ReviewPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self._zoom = 1.0
        self._followed: tuple[str, int] | None = None  # the layer and the region that the map last went to
        self._marker = Marker(workspace.canvas)
        self.filter, self.kind, self.colours = (narrow(QComboBox()) for _ in range(3))
        self.filter.setToolTip("Review one kind of change at a time")
        self.kind.setToolTip("This region's kind. Correct it here")
        self.colours.setToolTip("The bands in which the images are shown")
        self.title, self.facts, self.tally = label(bold=True), label(), label()
        self.close_ups, self.captions = (CloseUp("Before"), CloseUp("After")), (label(), label())
        self.count, self.progress = label(), progress_bar()
        self.real = button("Real (R)", "mIconSuccess.svg")
        self.false_alarm = button("False alarm (F)", "mTaskCancel.svg")
        self.back, self.skip = button("Back (B)", "mActionArrowLeft.svg"), button("Skip (S)", "mActionArrowRight.svg")
        self.undo = button("Undo (U)", "mActionUndo.svg", "Take back the last verdict")
        self.outline = QCheckBox("Outline (O)", checked=True)
        self.comparison = Comparison(workspace.canvas, self)
        self._lay_out()
        self._connect()

    def _lay_out(self) -> None:
        pictures = QGridLayout()
        pictures.setSpacing(4)
        for column, (caption, close_up) in enumerate(zip(self.captions, self.close_ups)):
            caption.setWordWrap(False)
            caption.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            pictures.addWidget(caption, 0, column)
            pictures.addWidget(close_up, 1, column)
            pictures.setColumnStretch(column, 1)
        for verdict in (self.real, self.false_alarm):
            verdict.setMinimumHeight(round(1.5 * verdict.sizeHint().height()))
        layout = QVBoxLayout(self)
        layout.addLayout(row(self.filter, self.count))
        heading = row(self.title, self.kind)
        for each in (heading, layout.itemAt(0).layout()):
            each.setStretch(0, 1)
            each.setStretch(1, 1)
        layout.addWidget(self.progress)
        layout.addLayout(heading)
        layout.addLayout(pictures, 100)
        layout.addWidget(self.facts)
        layout.addLayout(row(self.real, self.false_alarm))
        layout.addLayout(row(self.back, self.skip, self.undo))
        layout.addLayout(row(self.comparison.swipe, self.comparison.flicker, self.outline))
        layout.addWidget(self.colours)
        layout.addWidget(self.tally)
        layout.addStretch(1)

    def _connect(self) -> None:
        actions: dict[object, Callable[[Review], None]] = {
            self.real.clicked: lambda review: review.judge(REAL),
            self.false_alarm.clicked: lambda review: review.judge(FALSE_ALARM),
            self.back.clicked: lambda review: review.step(-1),
            self.skip.clicked: lambda review: review.step(1),
            self.undo.clicked: lambda review: review.undo(),
            self.filter.activated: lambda review: review.choose_kind(self.filter.currentData()),
            self.kind.activated: lambda review: review.rename(self.kind.currentData()),
            self.colours.activated: lambda _: self.refresh(),
            self.outline.clicked: lambda _: self.refresh(),
        }
        for signal, action in actions.items():
            signal.connect(lambda *_, action=action: self._act(action))  # type: ignore[attr-defined]
        for close_up in self.close_ups:
            close_up.zoomed.connect(self._zoom_by)
        key = Qt.Key
        keys = {key.Key_R: self.real, key.Key_F: self.false_alarm, key.Key_S: self.skip, key.Key_B: self.back}
        keys.update({key.Key_U: self.undo, key.Key_O: self.outline, **self.comparison.keys})
        Keys(self, self.workspace.canvas, keys)
        self.workspace.closing.connect(self.leave_map)

    def _act(self, action: Callable[[Review], None]) -> None:
        self.setFocus()  # a drop-down would keep the keys for itself
        if self.workspace.review:
            with self.workspace.explaining():
                action(self.workspace.review)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.setFocus()

    def leave_map(self) -> None:
        self.comparison.set_layers((), ())
        self._marker.hide()
        for close_up in self.close_ups:
            close_up.clear()

    def refresh(self) -> None:
        review = self.workspace.review
        feature = review.feature() if review else None
        can_write = feature is not None and not self.workspace.is_redrawing
        for widget in (self.real, self.false_alarm, self.kind):
            widget.setEnabled(can_write)
        for widget in (self.filter, self.back, self.skip, self.colours, self.outline):
            widget.setEnabled(feature is not None)
        self.undo.setEnabled(review is not None and review.can_undo and not self.workspace.is_redrawing)
        self._show_counts(review)
        if review is None or feature is None:
            self.title.setText("No region")
            self.facts.setText(
                "" if review else "Detect changes under Start, or add a layer of regions to the project."
            )
            self.kind.clear()
            self.leave_map()
            return
        self._show_facts(review, feature)
        self._show_pictures(review, feature.geometry())

    def _show_counts(self, review: Review | None) -> None:
        kinds, chosen = (review.kinds(), review.kind_filter) if review else ({}, None)
        entries: list[tuple[str, object]] = [(f"{label_of(kind)} ({count:,})", kind) for kind, count in kinds.items()]
        refill(self.filter, [(f"All kinds ({sum(kinds.values()):,})", None), *entries], chosen)
        real, false, left = (review.count(each, chosen) if review else 0 for each in (REAL, FALSE_ALARM, UNREVIEWED))
        self.progress.setRange(0, max(real + false + left, 1))
        self.progress.setValue(real + false)
        self.count.setText(f"{real + false:,} of {real + false + left:,} reviewed")
        rest = f"{left:,} to go." if left else "All reviewed: go on to Adjust or Report."
        self.tally.setText(f"{real:,} real, {wording.counted(false, 'false alarm')}. {rest}" * bool(kinds))

    def _show_facts(self, review: Review, feature: QgsFeature) -> None:
        values = dict(zip((name.lower() for name in feature.fields().names()), feature.attributes()))
        numbers = {name: value for name, value in values.items() if isinstance(value, (int, float))}
        name = f"Region {numbers['rank']:.0f}" if "rank" in numbers else "Region"
        self.title.setText(name if review.verdict() == UNREVIEWED else f"{name}: {review.verdict()}")
        facts = [wording.area(numbers["area_m2"], review.layer.crs().isValid())] if "area_m2" in numbers else []
        sizes = {**SIZES, "score": ("Score", "")}
        facts += [
            f"{what} {wording.number(numbers[key])}{unit}" for key, (what, unit) in sizes.items() if key in numbers
        ]
        self.facts.setText(" · ".join(facts))
        refill(self.kind, [(label_of(kind), kind) for kind in dict.fromkeys((*KINDS, review.kind()))], review.kind())
        self.kind.setVisible("kind" in values)

    def _show_pictures(self, review: Review, shape: QgsGeometry) -> None:
        pictures, canvas = self.workspace.pictures, self.workspace.canvas
        if pictures is None or shape.isEmpty():
            self.leave_map()
            self.facts.setText(
                "It has no outline." if pictures else "Choose the two images under Start, to see them here."
            )
            return
        automatic = pictures.composite_for(review.kind())
        entries: list[tuple[str, object]] = [(name, name) for name in pictures.composites()]
        refill(self.colours, [(f"Colours by kind: {automatic.lower()}", None), *entries], self.colours.currentData())
        layers = pictures.layers(self.colours.currentData() or automatic)
        crs = layers[0].crs() if layers[0].crs().isValid() else review.layer.crs()
        shape = reprojected(shape, review.layer.crs(), crs)
        box = shape.boundingBox()
        longest, image = max(box.width(), box.height()), layers[0].extent()
        side = max(CONTEXT * longest, LEAST_PIXELS * layers[0].rasterUnitsPerPixelX())
        side = min(side, max(image.width(), image.height(), longest))  # a flood may fill the image
        for close_up, layer, caption, text in zip(self.close_ups, layers, self.captions, pictures.captions):
            caption.setText(text)
            close_up.show_ground(layer, QgsRectangle.fromCenterAndSize(box.center(), *[side * self._zoom] * 2), crs)
            close_up.show_outline(
                shape if self.outline.isChecked() else QgsGeometry(), QColor(colour_of(review.kind()))
            )
        map_crs = canvas.mapSettings().destinationCrs()
        self._marker.show(reprojected(shape, crs, map_crs) if self.outline.isChecked() else QgsGeometry())
        if self._followed != (followed := (review.layer.id(), review.current or 0)):
            self._followed = followed
            surroundings = QgsGeometry.fromRect(QgsRectangle.fromCenterAndSize(box.center(), side, side))
            self._follow(*(reprojected(each, crs, map_crs).boundingBox() for each in (shape, surroundings)))
        self.comparison.set_layers(
            [[review.layer, layer][not self.outline.isChecked() :] for layer in layers], pictures.captions
        )

    def _follow(self, region: QgsRectangle, surroundings: QgsRectangle) -> None:
        """The map moves only if the region is out of sight, or too small to find."""
        canvas = self.workspace.canvas
        view = canvas.extent()
        is_tiny = surroundings.width() < LEAST_ON_MAP * min(view.width(), view.height())
        if surroundings.isEmpty() or (view.contains(region) and not is_tiny):
            return
        if is_tiny:
            canvas.setExtent(surroundings.scaled(MAP_CONTEXT))
        elif region.width() > view.width() or region.height() > view.height():
            canvas.setExtent(region.scaled(1.1))
        else:
            canvas.setCenter(region.center())
        canvas.refresh()

    def _zoom_by(self, notches: float) -> None:
        self._zoom = min(max(self._zoom / WHEEL_ZOOM**notches, 0.1), 20)
        self.refresh()
