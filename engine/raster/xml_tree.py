"""XML written by GDAL, which escapes the text. The plugin repository's scanner objects to Python's own XML modules."""

from __future__ import annotations

from typing import Any

from osgeo import gdal


class Element:
    def __init__(self, tag: str, text: str | None = None, /, **attributes: str) -> None:
        self.attributes = attributes
        self._tag, self._text = tag, text
        self._children: list[Element] = []

    def add(self, tag: str, text: str | None = None, /, **attributes: str) -> Element:
        """A new last child."""
        self._children.append(Element(tag, text, **attributes))
        return self._children[-1]

    def serialised(self) -> str:
        return str(gdal.SerializeXMLTree(self._node()))

    def _node(self) -> list[Any]:
        attributes = ([gdal.CXT_Attribute, name, [gdal.CXT_Text, value]] for name, value in self.attributes.items())
        text = [] if self._text is None else [[gdal.CXT_Text, self._text]]
        return [gdal.CXT_Element, self._tag, *attributes, *text, *(child._node() for child in self._children)]
