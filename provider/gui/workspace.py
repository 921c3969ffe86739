"""What the panel's pages share: the map, the layer under review, its images, and the work in the background."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Callable

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer
from qgis.gui import QgsMapCanvas
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...engine.errors import ChangeScopeError
from ..loading import IMAGES_KEY
from .background import Background
from .pictures import Pictures
from .review import Review
from .run import Run


def is_image(layer: QgsMapLayer | None) -> bool:
    """Whether it can be compared: a raster file, and none of our results."""
    is_file = isinstance(layer, QgsRasterLayer) and layer.isValid() and layer.providerType() == "gdal"
    return bool(is_file and layer is not None and IMAGES_KEY not in layer.customPropertyKeys())


class Workspace(QObject):
    closing = pyqtSignal()  # let go of the layers now
    changed = pyqtSignal()  # another layer, region, verdict or picture
    told = pyqtSignal(str, bool)  # a message for the user, and whether it is of a problem

    def __init__(self, canvas: QgsMapCanvas, parent: QObject) -> None:
        super().__init__(parent)
        self.canvas = canvas
        self.review: Review | None = None
        self.pictures: Pictures | None = None
        self.chosen_images: Callable[[], Sequence[QgsRasterLayer]] = list  # for a layer that names none
        self.background = Background(self)
        self.background.failed.connect(self._failed)
        self.background.ended.connect(self._ended)
        self.is_redrawing = False  # a task is writing to the layer, so nothing else may
        self._is_map_stale = False
        canvas.mapCanvasRefreshed.connect(self._map_drawn)

    @property
    def run(self) -> Run | None:
        return Run.of(self.review.layer) if self.review else None

    def own_images(self) -> Sequence[QgsRasterLayer]:
        """Before and after, if the layer under review names them and the project has them."""
        ids = self.review.layer.customProperty(IMAGES_KEY) if self.review else None
        own = [QgsProject.instance().mapLayer(each) for each in ids] if isinstance(ids, list) else []
        return own if len(own) == 2 and all(map(is_image, own)) else []

    def images(self) -> Sequence[QgsRasterLayer]:
        return self.own_images() or self.chosen_images()

    def open(self, layer: QgsVectorLayer | None) -> None:
        """It also picks up a change of images."""
        if layer is not (self.review.layer if self.review else None):
            self._close_review()
            if layer is not None:
                self.review = Review(layer, self)
                self.review.changed.connect(self.changed)
                self.review.written.connect(self._repaint)
        images = self.images() if self.review else []
        if [image.id() for image in images] != (self.pictures.ids if self.pictures else []):
            self._close_pictures()
            if images:
                self.pictures = Pictures(images, self.run, self)
                self.pictures.changed.connect(self.changed)
        self.changed.emit()

    def forget(self, layer_ids: Sequence[str]) -> None:
        """These layers are about to be removed."""
        if self.review and self.review.layer.id() in layer_ids:
            self.open(None)
        elif self.pictures and set(self.pictures.ids) & set(layer_ids):
            self._close_pictures()
            self.changed.emit()

    def close(self) -> None:
        self.background.abandon()
        self.open(None)

    def tell(self, message: str) -> None:
        """With the warnings of the work that has just ended."""
        warnings = list(dict.fromkeys(self.background.warnings))
        self.told.emit("\n".join(filter(None, [message, *warnings])), bool(warnings))

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Show the sentence of an error that is raised on purpose."""
        try:
            yield
        except ChangeScopeError as error:
            self.told.emit(str(error), True)

    def _failed(self, problem: str) -> None:
        self.told.emit(problem or "Cancelled.", bool(problem))

    def _repaint(self) -> None:
        """Not during a drawing: QGIS would cache that picture, which lacks the verdict, as the newest."""
        self._is_map_stale = True
        if not self.canvas.isDrawing():
            self._map_drawn()

    def _map_drawn(self) -> None:
        if self._is_map_stale and self.review:
            self._is_map_stale = False
            self.review.layer.triggerRepaint()

    def _ended(self) -> None:
        self.is_redrawing = False

    def _close_review(self) -> None:
        if self.review:
            self._close_pictures()
            review, self.review = self.review, None
            sip.delete(review)  # which ends its connections to the layer

    def _close_pictures(self) -> None:
        self.closing.emit()
        if self.pictures:
            pictures, self.pictures = self.pictures, None
            pictures.close()
            sip.delete(pictures)
