"""Turns QGIS layers into the engine's inputs."""

from __future__ import annotations

import math
import os
import uuid
from typing import Any

from qgis.core import (
    QgsCoordinateTransformContext,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

from ..engine.errors import InputError
from ..engine.raster.inputs import Raster
from ..engine.raster.masks import LAYER_MARK
from ..engine.raster.products import is_product
from .parameter_values import ParameterValues


class InputLayers:
    def __init__(self, values: ParameterValues) -> None:
        self._values = values

    def raster(self, name: str) -> Raster:
        return raster_of(self._checked(self._values.raster_layer(name), name))

    def rasters(self, name: str) -> list[Raster]:
        layers, given = self._values.layer_list(name), self._values.parameters.get(name)
        if isinstance(given, list) and len(layers) < len(given):
            raise InputError(f"A layer of {name} cannot be loaded: check that each is a complete raster file.")
        return [raster_of(layer) for layer in layers]

    def raster_or_polygons(self, name: str) -> Raster | str | None:
        """An optional map layer, as `raster.masks.open_mask` takes it."""
        if not self._values.given(name):
            return None
        layer = self._checked(self._values.layer(name), name)
        return self._vector(layer) if isinstance(layer, QgsVectorLayer) else raster_of(layer)

    def vector(self, name: str) -> str:
        """A vector layer as QGIS shows it, with its filter and its unsaved edits."""
        return self._vector(self._checked(self._values.vector_layer(name), name))

    def _checked(self, layer: QgsMapLayer | None, name: str) -> QgsMapLayer:
        if layer is None or not layer.isValid():
            given = self._values.parameters.get(name)
            raise InputError(f"'{given}' cannot be loaded as {name}: check the file, and its kind.")
        return layer

    def _vector(self, layer: QgsVectorLayer) -> str:
        """The layer's own file where that holds what QGIS shows, else a copy."""
        parts = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source())
        untouched = not layer.subsetString() and not layer.isModified() and layer.crs() == layer.dataProvider().crs()
        if layer.providerType() == "ogr" and untouched and not parts.get("layerId") and os.path.isfile(parts["path"]):
            return str(parts["path"] + (LAYER_MARK + parts["layerName"] if parts.get("layerName") else ""))
        return saved_copy(layer, self._values.processing_context.transformContext())


def saved_copy(layer: QgsVectorLayer, transforms: QgsCoordinateTransformContext) -> str:
    """A temporary GeoPackage of the layer, with its filter and its unsaved edits."""
    path = QgsProcessingUtils.generateTempFilename(f"{uuid.uuid4().hex}.gpkg")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.layerOptions = ["FID=changescope_fid"]  # a field called fid may repeat
    # An unsaved feature's key is a text such as "Autogenerate", which no file takes.
    keys = layer.primaryKeyAttributes() if layer.providerType() == "ogr" or layer.isModified() else ()
    options.attributes = [index for index in layer.attributeList() if index not in keys]
    options.skipAttributeCreation = not options.attributes
    failure = QgsVectorFileWriter.writeAsVectorFormatV3(layer, path, transforms, options)
    if failure[0] != QgsVectorFileWriter.WriterError.NoError:
        raise InputError(f"'{layer.name()}' cannot be read ({failure[1]}): save it as a GeoPackage, and use that.")
    return str(path)


def unstacked_product(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> str:
    """What to say if a product's folder, archive or metadata file is given as an image. QGIS says "not found"."""
    for definition in algorithm.parameterDefinitions():
        given = parameters.get(definition.name())
        if not isinstance(definition, QgsProcessingParameterRasterLayer) or not isinstance(given, str):
            continue
        if os.path.exists(given) and not definition.checkValueIsAcceptable(given, context) and is_product(given):
            name = os.path.basename(os.path.normpath(given))
            return f"'{name}' is a product, not an image: make one image of it with 'Stack a product' (stack)."
    return ""


def raster_of(layer: Any) -> Raster:
    if not isinstance(layer, QgsRasterLayer) or layer.providerType() != "gdal":
        raise InputError(
            f"'{layer.name()}' is a web or virtual layer, whose pixels cannot be read: "
            "export the area as a GeoTIFF, and use that."
        )
    provider = layer.dataProvider()
    assigned = layer.crs().isValid() and layer.crs() != provider.crs()
    bands = range(1, layer.bandCount() + 1)
    spans = [(band, *_closed(span)) for band in bands for span in provider.userNoDataValues(band)]
    values = tuple(low for band, low, high in spans if band == 1 and low == high)
    path, *parts = layer.source().split("|")
    return Raster(
        path,
        layer.name(),
        layer.crs().toWkt() if assigned else None,
        values,
        tuple((band, low, high) for band, low, high in spans if not (low == high and low in values)),
        tuple(part.removeprefix("option:") for part in parts if part.startswith("option:")),
    )


def _closed(span: QgsRasterRange) -> tuple[float, float]:
    """The lowest and highest value in a range. QGIS writes an open end as NaN."""
    kinds = QgsRasterRange.BoundsType
    low, high = (
        end if math.isnan(value) else value for value, end in ((span.min(), -math.inf), (span.max(), math.inf))
    )
    if span.bounds() in (kinds.IncludeMax, kinds.Exclusive):
        low = math.nextafter(low, math.inf)
    if span.bounds() in (kinds.IncludeMin, kinds.Exclusive):
        high = math.nextafter(high, -math.inf)
    return low, high
