"""One run of an algorithm: its parameters in the engine's terms, and its outputs in QGIS's."""

from __future__ import annotations

import os
import uuid
from typing import Any

from qgis.core import (
    NULL,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..engine.errors import InputError, OutputError
from ..engine.feedback import Feedback
from ..engine.raster.inputs import Raster
from ..engine.raster.masks import LAYER_MARK
from ..engine.settings import Settings


class ProcessingFeedback(Feedback):
    def __init__(self, feedback: QgsProcessingFeedback) -> None:
        self._feedback = feedback

    def info(self, message: str) -> None:
        self._feedback.pushInfo(message)

    def warn(self, message: str) -> None:
        self._feedback.pushWarning(message)

    def progress(self, share: float) -> None:
        self._feedback.setProgress(100 * share)

    def cancelled(self) -> bool:
        return bool(self._feedback.isCanceled())


class Call:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> None:
        self.algorithm, self.parameters, self.context = algorithm, parameters, context
        self.feedback = ProcessingFeedback(feedback) if feedback else Feedback()
        self.outputs: dict[str, Any] = {}  # the files named so far, to return from `execute`

    def read(self, kind: str, name: str, *more: Any) -> Any:
        """The value that `parameterAs<kind>` gives."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context, *more)

    def given(self, name: str) -> bool:
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            return bool(value.sink.staticValue() != "")  # batch mode wraps an empty cell too
        return not (value is None or value == NULL or value == "" or value == [])

    def number(self, name: str) -> float | None:
        """An optional number, or None."""
        return self.read("Double", name) if self.given(name) and self.read("String", name) else None

    def bands(self, name: str) -> list[int] | None:
        return self.read("Ints", name) if self.given(name) else None

    def settings(self, settings: type[Settings]) -> dict[str, Any]:
        """The values of the parameters that `Algorithm.add_settings` declared."""
        values: dict[str, Any] = {}
        for name, default, spec in settings.specs():
            key = name.upper()
            if not self.given(key):
                values[name] = default
            elif spec.choices is not None:
                values[name] = list(spec.choices)[self.read("Enum", key)]
            else:
                kinds = {bool: "Boolean", int: "Int", float: "Double", str: "File" if spec.file_filter else "String"}
                values[name] = self.read(kinds[spec.kind], key)
        return values

    def raster(self, name: str) -> Raster:
        return self._raster(self._layer("RasterLayer", name))

    def rasters(self, name: str) -> list[Raster]:
        layers, given = self.read("LayerList", name), self.parameters.get(name)
        if isinstance(given, list) and len(layers) < len(given):
            raise InputError(f"A layer of {name} cannot be loaded: check that each is a complete raster file.")
        return [self._raster(layer) for layer in layers]

    def raster_or_polygons(self, name: str) -> Raster | str | None:
        """An optional map layer, as `raster.masks.open_mask` takes it."""
        if not self.given(name):
            return None
        layer = self._layer("Layer", name)
        return self._vector(layer) if isinstance(layer, QgsVectorLayer) else self._raster(layer)

    def layer_output(self, name: str, style: str, title: str) -> str | None:
        """The file of a raster or vector destination, or None if it is skipped. If loaded, it is named and styled."""
        definition = self.algorithm.parameterDefinition(name)
        given = self.parameters.get(name)
        if not self.given(name) and definition.flags() & definition.Flag.FlagOptional:
            return None
        target = given.sink.staticValue() if isinstance(given, QgsProcessingOutputLayerDefinition) else given
        if isinstance(target, str) and target.startswith(("memory:", "ogr:", "postgres:")):
            raise OutputError(
                f"{name} must be a file, not '{target.split(':')[0]}:': give a path, or TEMPORARY_OUTPUT."
            )
        path = self.read("OutputLayer", name)
        if not path:
            raise OutputError(f"{name} has no file: give a path, or TEMPORARY_OUTPUT.")
        if (chosen := getattr(given, "destinationName", "")) not in ("", definition.description()):
            title = chosen  # a model's own name for its output
        self.algorithm.provider().style_on_load(self.context, path, style, title)
        self.outputs[name] = path
        return str(path)

    def file_output(self, name: str) -> str | None:
        """The file of a file destination, or None if it is skipped."""
        if self.given(name):
            self.outputs[name] = self.read("FileOutput", name)
        return self.outputs.get(name)

    def _layer(self, kind: str, name: str) -> Any:
        layer = self.read(kind, name)
        if layer is None or not layer.isValid():
            raise InputError(f"'{self.parameters.get(name)}' cannot be loaded as {name}: check the file, and its kind.")
        return layer

    def _raster(self, layer: Any) -> Raster:
        if not isinstance(layer, QgsRasterLayer) or layer.providerType() != "gdal":
            raise InputError(
                f"'{layer.name()}' is a web or virtual layer, whose pixels cannot be read: "
                "export the area as a GeoTIFF, and use that."
            )
        provider = layer.dataProvider()
        assigned = layer.crs().isValid() and layer.crs() != provider.crs()
        ranges = provider.userNoDataValues(1)
        return Raster(
            layer.source().split("|")[0],
            layer.name(),
            layer.crs().toWkt() if assigned else None,
            tuple(span.min() for span in ranges if span.min() == span.max()),
        )

    def _vector(self, layer: QgsVectorLayer) -> str:
        """The layer's own file where that holds what QGIS shows, else a copy."""
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        untouched = not layer.subsetString() and not layer.isModified() and layer.crs() == layer.dataProvider().crs()
        if layer.providerType() == "ogr" and untouched and not parts.get("layerId") and os.path.isfile(parts["path"]):
            return str(parts["path"] + (LAYER_MARK + parts["layerName"] if parts.get("layerName") else ""))
        path = QgsProcessingUtils.generateTempFilename(f"{uuid.uuid4().hex}.gpkg")
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.layerOptions = ["FID=changescope_fid"]  # a field called fid may repeat
        failure = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, self.context.transformContext(), options)
        if failure[0] != QgsVectorFileWriter.WriterError.NoError:
            raise InputError(f"'{layer.name()}' cannot be read ({failure[1]}): save it as a GeoPackage, and use that.")
        return str(path)
