"""Chooses two different images, and keeps them in order of date."""

from __future__ import annotations

import re

from qgis.core import QgsProject, QgsRasterLayer
from qgis.PyQt.QtCore import QObject, pyqtSignal
from qgis.PyQt.QtWidgets import QComboBox

from ...engine.bands import Description
from ...engine.raster.headers import dating
from .widgets import button, narrow, refill
from .workspace import is_image

EARLIER, LATER = (re.compile(rf"(?<![a-z])({words})(?![a-z])") for words in ("before|pre|old|t1", "after|post|new|t2"))


class PairChooser(QObject):
    changed = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.before, self.after = narrow(QComboBox()), narrow(QComboBox())
        self.swap = button("⇅", tip="Swap the two images")
        self.swap.setAccessibleName("Swap the two images")
        self.swap.setFixedWidth(self.swap.sizeHint().height() + 4)
        self._is_users_choice = False
        self._dates: dict[tuple[str, str], Description] = {}  # by source and name
        self._ids: list[str | None] = [None, None]
        self.before.activated.connect(lambda: self._chosen(0))
        self.after.activated.connect(lambda: self._chosen(1))
        self.swap.clicked.connect(self._swap)

    def images(self) -> list[QgsRasterLayer]:
        """Before and after, or none."""
        layers = [QgsProject.instance().mapLayer(each or "") for each in self._ids]
        return layers if all(map(is_image, layers)) else []

    def is_reversed(self) -> bool:
        """Whether the dates say that the later image is given as the earlier."""
        images = self.images()
        return bool(images) and self._date(images[1]).precedes(self._date(images[0]))

    def refresh(self) -> None:
        """Until the user chooses, the pair is the two topmost images."""
        if not (self._is_users_choice and self.images()):
            self._is_users_choice = False
            top = self._candidates()[:2]
            self._ids = [layer.id() for layer in self._in_order(top[::-1])] + [None] * (2 - len(top))
        self._show()

    def _candidates(self) -> list[QgsRasterLayer]:
        return [layer for node in QgsProject.instance().layerTreeRoot().findLayers() if is_image(layer := node.layer())]

    def _chosen(self, side: int) -> None:
        chosen = (self.before, self.after)[side].currentData()
        if chosen == self._ids[1 - side]:  # never the same image twice
            self._ids.reverse()
        else:
            self._ids[side] = chosen
            if self.is_reversed():
                self._ids.reverse()
        self._is_users_choice = True
        self._show()

    def _swap(self) -> None:
        self._ids.reverse()
        self._is_users_choice = True
        self._show()

    def _show(self) -> None:
        entries: list[tuple[str, object]] = [(self._title(layer), layer.id()) for layer in self._candidates()]
        for combo, chosen in zip((self.before, self.after), self._ids):
            refill(combo, entries if chosen else [("", None), *entries], chosen)
        self.changed.emit()

    def _in_order(self, pair: list[QgsRasterLayer]) -> list[QgsRasterLayer]:
        if len(pair) < 2:
            return pair
        first, second = map(self._date, pair)
        if first.precedes(second) or second.precedes(first):
            return pair if first.precedes(second) else pair[::-1]
        return sorted(
            pair, key=lambda each: bool(LATER.search(name := each.name().lower())) - bool(EARLIER.search(name))
        )

    def _title(self, layer: QgsRasterLayer) -> str:
        day = self._date(layer).day
        return f"{day} · {layer.name()}" if day and day not in layer.name() else str(layer.name())

    def _date(self, layer: QgsRasterLayer) -> Description:
        key = layer.source().partition("|")[0], layer.name()
        if key not in self._dates:
            self._dates[key] = dating(*key)
        return self._dates[key]
