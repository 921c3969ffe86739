"""The two dates as the panel shows them: its own copies of the layers, aligned, in the bands that suit each kind."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from qgis.core import (
    QgsBilinearRasterResampler,
    QgsContrastEnhancement,
    QgsMultiBandColorRenderer,
    QgsProcessingUtils,
    QgsRasterLayer,
    QgsSingleBandGrayRenderer,
)
from qgis.PyQt.QtCore import QObject, pyqtSignal

from ...algorithms.input_layers import raster_of
from ...engine.jobs.viewing import Viewing, prepare_viewing
from ...engine.raster.headers import dating
from ...engine.raster.view import View
from .background import Background
from .run import Run

PROJECT_COLOURS = "As in the project"


class Pictures(QObject):
    """Until the pair is prepared, or if it cannot be, they look as in the project."""

    changed = pyqtSignal()

    def __init__(self, images: Sequence[QgsRasterLayer], run: Run | None, parent: QObject) -> None:
        super().__init__(parent)
        self.ids = [image.id() for image in images]
        self.captions = [
            f"{role}: {dating(image.source(), image.name()).day or image.name()}"
            for role, image in zip(("Before", "After"), images)
        ]
        self.viewing: Viewing | None = None
        self.problem = ""  # why there is no `viewing`
        self._originals = [image.clone() for image in images]
        self._layers: dict[str, list[QgsRasterLayer]] = {}  # by composite
        self._background = Background(self)
        self._background.failed.connect(self._failed)
        before, after = map(raster_of, images)
        folder = Path(QgsProcessingUtils.generateTempFilename("viewing")).parent
        options = {"extent": tuple(run.extent) if run.extent else None, "band_names": run.band_names} if run else {}
        self._background.run_job(
            "Preparing the images for review",
            lambda feedback: prepare_viewing(before, after, folder, feedback=feedback, **options),  # type: ignore[arg-type]
            self._prepared,
        )

    def composites(self) -> list[str]:
        return [*(self.viewing.composites.views if self.viewing else ()), PROJECT_COLOURS]

    def composite_for(self, kind: str) -> str:
        return self.viewing.composites.name_for(kind) if self.viewing else PROJECT_COLOURS

    def layers(self, composite: str) -> list[QgsRasterLayer]:
        """Before and after."""
        if composite not in self._layers:
            self._layers[composite] = [self._layer(date, composite) for date in range(2)]
        return self._layers[composite]

    def close(self) -> None:
        self._background.abandon()
        self._layers, self._originals = {}, []  # they hold their files open

    def _layer(self, date: int, composite: str) -> QgsRasterLayer:
        layer = self._originals[date].clone()
        if self.viewing and (placed := self.viewing.placed[date]):
            options = QgsRasterLayer.LayerOptions(False)
            options.skipCrsValidation = True
            original, layer = layer, QgsRasterLayer(placed, layer.name(), "gdal", options)
            layer.setRenderer(original.renderer().clone())
        if self.viewing and composite in self.viewing.composites.views:
            _show_bands(layer, self.viewing.composites.views[composite][date])
        layer.renderer().setOpacity(1)
        layer.setScaleBasedVisibility(False)
        layer.resampleFilter().setZoomedInResampler(QgsBilinearRasterResampler())
        return layer

    def _prepared(self, viewing: Viewing) -> None:
        earlier, self._layers, self.viewing = self._layers, {}, viewing
        self.changed.emit()
        earlier.clear()  # only now: a picture of them may have been under way

    def _failed(self, problem: str) -> None:
        self.problem = problem or "Preparing the images was cancelled: close the panel and open it again."


def _show_bands(layer: QgsRasterLayer, view: View) -> None:
    """A map of classes keeps its colours."""
    source, stretch, provider = view.source, view.stretch, layer.dataProvider()
    if stretch is None or source.palette is not None or source.description.kind == "classes":
        return

    def enhancement(index: int) -> QgsContrastEnhancement:
        low, high = float(stretch.low[index]), float(stretch.high[index])
        limits = QgsContrastEnhancement(provider.dataType(source.bands[index]))
        limits.setContrastEnhancementAlgorithm(
            QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
        )
        limits.setMinimumValue(low - 0.1 * (high - low))  # leaves detail in shadows and on bright roofs
        limits.setMaximumValue(high + 0.07 * (high - low))
        return limits

    if stretch.rgb_bands:
        renderer = QgsMultiBandColorRenderer(provider, *(source.bands[index] for index in stretch.rgb_bands))
        renderer.setRedContrastEnhancement(enhancement(stretch.rgb_bands[0]))
        renderer.setGreenContrastEnhancement(enhancement(stretch.rgb_bands[1]))
        renderer.setBlueContrastEnhancement(enhancement(stretch.rgb_bands[2]))
    else:
        renderer = QgsSingleBandGrayRenderer(provider, source.bands[0])
        renderer.setContrastEnhancement(enhancement(0))
    layer.setRenderer(renderer)
