"""Resolves an algorithm's destinations to files."""

from __future__ import annotations

from typing import Any, NamedTuple

from qgis.core import QgsProcessingOutputLayerDefinition

from ..engine.errors import OutputError
from .parameter_values import ParameterValues


class ResultLayer(NamedTuple):
    path: str
    style: str  # a key of the provider's STYLES
    title: str


class Destinations:
    def __init__(self, values: ParameterValues) -> None:
        self._values = values
        self.paths: dict[str, Any] = {}  # the files named so far, to return from `execute`
        self._looks: dict[str, tuple[str, str]] = {}  # each layer's style and title

    def layer(self, name: str, style: str, title: str) -> str | None:
        """The file of a raster or vector destination, or None if it is skipped. If loaded, it is named and styled."""
        definition = self._values.algorithm.parameterDefinition(name)
        given = self._values.parameters.get(name)
        if not self._values.given(name) and definition.flags() & definition.Flag.FlagOptional:
            return None
        target = given.sink.staticValue() if isinstance(given, QgsProcessingOutputLayerDefinition) else given
        if isinstance(target, str) and target.startswith(("memory:", "ogr:", "postgres:")):
            raise OutputError(
                f"{name} must be a file, not '{target.split(':')[0]}:': give a path, or TEMPORARY_OUTPUT."
            )
        path = self._values.output_layer(name)
        if not path:
            raise OutputError(f"{name} has no file: give a path, or TEMPORARY_OUTPUT.")
        if (chosen := getattr(given, "destinationName", "")) not in ("", definition.description()):
            title = chosen  # a model's own name for its output
        self.paths[name], self._looks[name] = path, (style, title)
        return str(path)

    def file(self, name: str) -> str | None:
        """The file of a file destination, or None if it is skipped."""
        if self._values.given(name):
            self.paths[name] = self._values.file_output(name)
        return self.paths.get(name)

    def redirect(self, given: str, address: str) -> None:
        """Return and load `address` in place of `given`, which would open another layer of the file."""
        context = self._values.processing_context
        self.paths.update({name: address for name, path in self.paths.items() if path == given})
        if address != given and context.willLoadLayerOnCompletion(given):
            layers = context.layersToLoadOnCompletion()
            layers[address] = layers.pop(given)
            context.setLayersToLoadOnCompletion(layers)

    def withdraw(self) -> None:
        """After a failure, load nothing: QGIS would open what was there before, and give it the result's name."""
        context = self._values.processing_context
        layers = context.layersToLoadOnCompletion()
        context.setLayersToLoadOnCompletion(
            {path: each for path, each in layers.items() if path not in self.paths.values()}
        )

    def layers(self) -> list[ResultLayer]:
        """Ask once they are in their places."""
        return [ResultLayer(self.paths[name], *look) for name, look in self._looks.items()]
