"""A layer under review: the order of its regions, the current one, and verdicts that are saved as they are given."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any, Callable

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsGeometry,
    QgsMapLayer,
    QgsVectorLayer,
    QgsVectorLayerUtils,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QObject, QTimer, pyqtSignal

from ...engine.errors import OutputError
from ...engine.report.legend import kind_of
from ...engine.verdicts import REAL, UNREVIEWED, verdict_of
from ..region_style import extend_legend


def is_reviewable(layer: QgsMapLayer) -> bool:
    is_polygons = isinstance(layer, QgsVectorLayer) and layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    return bool(is_polygons and layer.isValid() and layer.fields().lookupField("review") >= 0)


class Review(QObject):
    """It holds each region's kind and verdict, so that a key costs one row read and one written."""

    changed = pyqtSignal()
    written = pyqtSignal()  # the map must be drawn again

    def __init__(self, layer: QgsVectorLayer, parent: QObject) -> None:
        super().__init__(parent)
        self.layer = layer
        self.kind_filter: str | None = None
        self.queue: list[int] = []  # feature ids, by rank, of the chosen kind
        self.position = 0
        self._kinds: dict[int, str] = {}  # by feature id, in order of rank
        self._verdicts: dict[int, str] = {}
        self._counts: Counter[tuple[str, str]] = Counter()  # by kind and verdict
        self._undo: list[tuple[int, Callable[[], None]]] = []
        self._stale = QTimer(self, singleShot=True, interval=100, timeout=self.reload)
        for signal in (layer.featureAdded, layer.featureDeleted, layer.editingStopped, layer.afterCommitChanges):
            signal.connect(self._reload_soon)
        layer.subsetStringChanged.connect(self._reload_soon)
        layer.dataSourceChanged.connect(self._replaced)
        layer.attributeValueChanged.connect(self._edited)
        layer.geometryChanged.connect(self.changed)
        layer.selectionChanged.connect(self._follow_selection)
        self.reload()

    @property
    def current(self) -> int | None:
        return self.queue[self.position] if self.queue else None

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    def feature(self) -> QgsFeature | None:
        feature = None if self.current is None else self.layer.getFeature(self.current)
        return feature if feature is not None and feature.isValid() else None

    def kind(self) -> str:
        return kind_of(None if self.current is None else self._kinds[self.current])

    def verdict(self) -> str:
        return UNREVIEWED if self.current is None else self._verdicts[self.current]

    def kinds(self) -> dict[str, int]:
        """The number of regions of each kind, the commonest first."""
        totals: Counter[str] = Counter()
        for (kind, _), count in self._counts.items():
            totals[kind] += count
        return dict((+totals).most_common())

    def count(self, verdict: str, kind: str | None = None) -> int:
        return sum(n for (each, given), n in self._counts.items() if given == verdict and kind in (None, each))

    def reload(self) -> None:
        """The current region stays current. If it is gone, the first unreviewed one is."""
        self._stale.stop()
        indices = [self.layer.fields().lookupField(name) for name in ("rank", "kind", "review")]
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        rows = []
        for feature in self.layer.getFeatures(request.setSubsetOfAttributes([i for i in indices if i >= 0])):
            rank, kind, verdict = (feature.attribute(index) if index >= 0 else None for index in indices)
            rows.append((rank if isinstance(rank, (int, float)) else math.inf, feature.id(), kind, verdict))
        rows.sort(key=lambda row: row[:2])
        self._kinds = {fid: kind_of(kind) for _, fid, kind, _ in rows}
        self._verdicts = {fid: verdict_of(verdict) for _, fid, _, verdict in rows}
        self._counts = Counter(zip(self._kinds.values(), self._verdicts.values()))
        self._undo = [step for step in self._undo if step[0] in self._kinds]
        self._requeue(self.kind_filter if self.kind_filter in self.kinds() else None, self.current)

    def choose_kind(self, kind: str | None) -> None:
        self._requeue(kind, None)

    def go_to(self, fid: int) -> None:
        if fid in self._kinds:
            self._requeue(self.kind_filter if self.kind_filter == self._kinds[fid] else None, fid)

    def step(self, steps: int) -> None:
        """Past the last region comes the first."""
        if self.queue and self.position + steps >= 0:
            self.position = (self.position + steps) % len(self.queue)
            self.changed.emit()

    def judge(self, verdict: str) -> None:
        """Save it, and go on to the next region without one."""
        if self.current is not None:
            self._change(self.current, "review", verdict)
            self.position = self._next_unreviewed(self.position)
            self.changed.emit()

    def rename(self, kind: str) -> None:
        if self.current is not None:
            self._change(self.current, "kind", kind)
            self._redraw()
            self.go_to(self.current)

    def add(self, shape: QgsGeometry, kind: str) -> None:
        """A change that the detector missed, in the layer's CRS. Its area and rank are the style's defaults."""
        values = {self.layer.fields().lookupField(name): value for name, value in (("review", REAL), ("kind", kind))}
        values.pop(-1, None)
        if QgsWkbTypes.isMultiType(self.layer.wkbType()):
            shape.convertToMultiType()
        feature = QgsVectorLayerUtils.createFeature(self.layer, shape, values, self.layer.createExpressionContext())
        saved, added = self.layer.dataProvider().addFeatures([self._without_ids(feature)])
        self._check(saved)
        fid = added[0].id()
        self._undo.append((fid, lambda: self._delete(fid)))
        self._kinds[fid], self._verdicts[fid] = kind_of(feature["kind"] if len(values) > 1 else None), REAL
        self._counts[self._kinds[fid], REAL] += 1
        self._redraw()
        self.go_to(fid)

    def undo(self) -> None:
        if self._undo:
            fid, revert = self._undo[-1]
            revert()
            self._undo.pop()
            self._requeue(self.kind_filter if self.kind_filter == self._kinds.get(fid) else None, fid)

    def _without_ids(self, feature: QgsFeature) -> QgsFeature:
        for index in self.layer.primaryKeyAttributes():
            feature.setAttribute(index, None)
        return feature

    def _delete(self, fid: int) -> None:
        self._check(self.layer.dataProvider().deleteFeatures([fid]))
        self._counts[self._kinds.pop(fid), self._verdicts.pop(fid)] -= 1
        self._redraw()

    def _change(self, fid: int, field: str, value: str) -> None:
        earlier = self.layer.getFeature(fid)
        if earlier.isValid():
            self._save(fid, field, value)
            self._undo.append((fid, lambda: self._save(fid, field, earlier[field])))

    def _save(self, fid: int, field: str, value: Any) -> None:
        """Straight to the file: going through edit mode would also commit whatever else the user has not saved."""
        layer, index = self.layer, self.layer.fields().lookupField(field)
        buffer = layer.editBuffer()
        is_new = buffer is not None and buffer.isFeatureAdded(fid)
        if not is_new:
            stored = layer.fields().fieldOriginIndex(index)
            self._check(not layer.readOnly() and layer.dataProvider().changeAttributeValues({fid: {stored: value}}))
        if is_new or (buffer is not None and index in buffer.changedAttributeValues().get(fid, ())):
            layer.changeAttributeValue(fid, index, value)
        else:
            layer.attributeValueChanged.emit(fid, index, value)  # for us, and for an open attribute table
        self.written.emit()

    def _check(self, saved: bool) -> None:
        provider = self.layer.dataProvider()
        if not saved or provider.hasErrors():
            provider.clearErrors()
            raise OutputError(
                f"That was not saved, because '{self.layer.name()}' cannot be written: "
                "close other programs that use its file, or save a copy of the layer and review that."
            )

    def _redraw(self) -> None:
        extend_legend(self.layer)
        self.layer.updateExtents()
        self.written.emit()

    def _requeue(self, kind: str | None, current: int | None) -> None:
        self.kind_filter = kind
        self.queue = [fid for fid, each in self._kinds.items() if kind in (None, each)]
        is_queued = current in self._kinds and kind in (None, self._kinds[current])
        self.position = self.queue.index(current) if current is not None and is_queued else self._next_unreviewed(0)
        self.changed.emit()

    def _next_unreviewed(self, start: int) -> int:
        if not self.count(UNREVIEWED, self.kind_filter):
            return start
        places = ((start + step) % len(self.queue) for step in range(len(self.queue)))
        return next((place for place in places if self._verdicts[self.queue[place]] == UNREVIEWED), start)

    def _edited(self, fid: int, index: int, value: Any) -> None:
        name = self.layer.fields().at(index).name().lower()
        if fid in self._kinds and name in ("kind", "review"):
            self._counts[self._kinds[fid], self._verdicts[fid]] -= 1
            if name == "kind":
                self._kinds[fid] = kind_of(value)
            else:
                self._verdicts[fid] = verdict_of(value)
            self._counts[self._kinds[fid], self._verdicts[fid]] += 1
        if self.layer.isEditable():  # else it is our own verdict, and we move on anyway
            self.changed.emit()

    def _follow_selection(self, *_: object) -> None:
        if self.layer.selectedFeatureCount() == 1:
            self.go_to(self.layer.selectedFeatureIds()[0])

    def _reload_soon(self, *_: object) -> None:
        self._stale.start()

    def _replaced(self) -> None:
        """The same ids now belong to other regions."""
        self._undo, self.queue = [], []
        self._stale.start()
