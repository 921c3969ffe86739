"""The values that an algorithm was given, by type."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingOutputLayerDefinition,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)

from ..engine.settings import Settings


class ParameterValues:
    """QGIS's `parameterAs...` functions, bound to one run."""

    def __init__(
        self, algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], processing_context: QgsProcessingContext
    ) -> None:
        self.algorithm, self.parameters, self.processing_context = algorithm, parameters, processing_context

    def given(self, name: str) -> bool:
        value = self.parameters.get(name)
        if isinstance(value, QgsProcessingOutputLayerDefinition):
            return bool(value.sink.staticValue() != "")  # batch mode wraps an empty cell too
        return not (value is None or value == NULL or value == "" or value == [])

    def boolean(self, name: str) -> bool:
        return self.algorithm.parameterAsBoolean(self.parameters, name, self.processing_context)

    def enum(self, name: str) -> int:
        return self.algorithm.parameterAsEnum(self.parameters, name, self.processing_context)

    def integer(self, name: str) -> int:
        return self.algorithm.parameterAsInt(self.parameters, name, self.processing_context)

    def double(self, name: str) -> float:
        return self.algorithm.parameterAsDouble(self.parameters, name, self.processing_context)

    def string(self, name: str) -> str:
        return self.algorithm.parameterAsString(self.parameters, name, self.processing_context)

    def file(self, name: str) -> str:
        return self.algorithm.parameterAsFile(self.parameters, name, self.processing_context)

    def file_output(self, name: str) -> str:
        return self.algorithm.parameterAsFileOutput(self.parameters, name, self.processing_context)

    def output_layer(self, name: str) -> str:
        return self.algorithm.parameterAsOutputLayer(self.parameters, name, self.processing_context)

    def layer(self, name: str) -> QgsMapLayer:
        return self.algorithm.parameterAsLayer(self.parameters, name, self.processing_context)

    def raster_layer(self, name: str) -> QgsRasterLayer:
        return self.algorithm.parameterAsRasterLayer(self.parameters, name, self.processing_context)

    def vector_layer(self, name: str) -> QgsVectorLayer:
        return self.algorithm.parameterAsVectorLayer(self.parameters, name, self.processing_context)

    def layer_list(self, name: str) -> list[QgsMapLayer]:
        return self.algorithm.parameterAsLayerList(self.parameters, name, self.processing_context)

    def extent(self, name: str, crs: QgsCoordinateReferenceSystem) -> QgsRectangle:
        return self.algorithm.parameterAsExtent(self.parameters, name, self.processing_context, crs)

    def number(self, name: str) -> float | None:
        """An optional number, or None."""
        return self.double(name) if self.given(name) and self.string(name) else None

    def bands(self, name: str) -> list[int] | None:
        return (
            self.algorithm.parameterAsInts(self.parameters, name, self.processing_context) if self.given(name) else None
        )

    def settings(self, settings: type[Settings]) -> dict[str, Any]:
        """The values of the parameters that `Algorithm.add_settings` declared."""
        values: dict[str, Any] = {}
        for name, default, spec in settings.specs():
            key = name.upper()
            if not self.given(key):
                values[name] = default
            elif spec.choices is not None:
                values[name] = list(spec.choices)[self.enum(key)]
            else:
                text = self.file if spec.file_filter else self.string
                readers = {bool: self.boolean, int: self.integer, float: self.double, str: text}
                values[name] = readers[spec.kind](key)
        return values
