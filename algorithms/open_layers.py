"""Layers that QGIS has open on a destination: they let go while it is replaced, and then show the new result."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Callable

from qgis import utils
from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingContext,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QEventLoop

from ..engine.staging.failures import Busy
from ..engine.staging.host import Place
from .main_thread import call_on_main_thread

RENDER_STOP_SECONDS = 0.5


class OpenLayers:
    """Those of the project, which belong to the main thread, and those that Processing opened on the run's."""

    def __init__(self, context: QgsProcessingContext) -> None:
        self._context = context

    def check_saved(self, places: Sequence[Place]) -> None:
        if places:
            call_on_main_thread(lambda: _check_saved(_showing(self._in_project(), places)))

    def while_released(self, places: Sequence[Place], action: Callable[[], None]) -> None:
        # One call, so that the user can save no verdict between the check for edits and the replacement.
        def on_main_thread() -> None:
            with _drawing_stopped(_showing(self._in_project(), places)):
                layers = self._in_project()
                with _released(_showing(layers, places)), _fresh_connections(layers, places):
                    action()

        with _released(_showing(self._context.temporaryLayerStore().mapLayers().values(), places)):
            if not places or not call_on_main_thread(on_main_thread):
                action()

    def _in_project(self) -> list[QgsMapLayer]:
        projects = filter(None, [QgsProject.instance(), self._context.project()])
        return list({id(layer): layer for project in projects for layer in project.mapLayers().values()}.values())


def _showing(layers: Iterable[QgsMapLayer], places: Sequence[Place]) -> list[QgsMapLayer]:
    return [layer for layer in layers if any(_shows(layer, place) for place in places)]


def _shows(layer: QgsMapLayer, place: Place) -> bool:
    parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
    with suppress(OSError, ValueError):
        if parts.get("path") and os.path.samefile(parts["path"], place.path):
            if place.layer is None:
                return True
            if not isinstance(layer, QgsVectorLayer):
                return False
            if parts.get("layerName"):
                return bool(parts["layerName"].lower() == place.layer.lower())
            return bool((parts.get("layerId") or 0) == place.layer_index)
    return False


def _check_saved(layers: Iterable[QgsMapLayer]) -> None:
    for layer in layers:
        if isinstance(layer, QgsVectorLayer) and layer.isModified():
            raise Busy(f"The layer '{layer.name()}' has unsaved edits: save or discard them, or choose another file.")


@contextmanager
def _released(layers: Sequence[QgsMapLayer]) -> Iterator[None]:
    _check_saved(layers)
    with ExitStack() as stack:
        for layer in layers:
            stack.enter_context(_without_source(layer))
        yield


@contextmanager
def _without_source(layer: QgsMapLayer) -> Iterator[None]:
    """The layer keeps its id, name, style, filter and edit mode."""
    source, provider, crs = layer.source(), layer.providerType(), layer.crs()
    assigned = layer.isValid() and crs != layer.dataProvider().crs()
    editing = isinstance(layer, QgsVectorLayer) and layer.isEditable()
    if editing:
        layer.rollBack()  # of nothing
    blocked = layer.blockSignals(True)  # an attribute table that saw the layer empty would stay so
    layer.setDataSource("", layer.name(), provider, QgsDataProvider.ProviderOptions())
    layer.blockSignals(blocked)
    try:
        yield
    finally:
        layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())
        if layer.isValid():
            layer.reload()
        if isinstance(layer, QgsVectorLayer):
            layer.selectByIds([])  # the same ids now belong to other features
        if assigned:
            layer.setCrs(crs)
        if editing:
            layer.startEditing()
        layer.triggerRepaint()


@contextmanager
def _fresh_connections(layers: Iterable[QgsMapLayer], places: Sequence[Place]) -> Iterator[None]:
    """Make QGIS drop the connections that a GeoPackage's other layers share, which do not know the new layer.

    It does so when a layer is opened by name, in the same mode as an earlier one, and the file has changed between.
    Otherwise, while another layer is in edit mode, no verdict could be saved.
    """
    files = [Place(place.path) for place in places if place.layer]
    others = [layer for layer in _showing(layers, files) if isinstance(layer, QgsVectorLayer)]
    paths = {layer.source().partition("|")[0] for layer in others}
    ogr = QgsProviderRegistry.instance().providerMetadata("ogr")
    sources = [f"{path}|layername={each.name()}" for path in paths for each in ogr.querySublayers(path)[:1]]
    options = QgsVectorLayer.LayerOptions(False)  # without its style
    options.skipCrsValidation = True
    earlier = [QgsVectorLayer(source, "", "ogr", options) for source in sources]
    try:
        yield
    finally:
        for layer in earlier:
            QgsVectorLayer(layer.source(), "", "ogr", options)


@contextmanager
def _drawing_stopped(layers: Sequence[QgsMapLayer]) -> Iterator[None]:
    """A map that is being drawn, or its surroundings, holds copies of its layers until a moment after it stops."""
    canvases = utils.iface.mapCanvases() if utils.iface and layers else []
    with ExitStack() as stack:
        for canvas in canvases:
            stack.callback(canvas.refresh)
            stack.callback(canvas.freeze, canvas.isFrozen())
            canvas.freeze(True)
        end = time.monotonic() + RENDER_STOP_SECONDS
        while canvases and time.monotonic() < end:
            for canvas in canvases:
                canvas.stopRendering()
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
            time.sleep(0.02)
        yield
