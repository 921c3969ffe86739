"""A product, and the files that it is made of."""

from __future__ import annotations

import datetime
import posixpath
from dataclasses import dataclass, field

from osgeo import gdal

from ..gdal_errors import quiet

MAX_TEXT_BYTES = 8 << 20


@dataclass(frozen=True)
class Member:
    """One band of one file."""

    path: str
    name: str  # the vendor's, such as b04
    role: str = ""  # empty where the name does not tell it
    number: int = 1
    scale_offset: tuple[float, float] | None = None  # to reflectance, where the vendor says


@dataclass(frozen=True)
class Product:
    title: str
    members: tuple[Member, ...]
    masks: tuple[str, ...] = ()  # its cloud mask, at each pixel size that it comes in
    files: tuple[str, ...] = ()  # everything beside it, metadata included
    sensor: str | None = None
    date: datetime.date | None = None
    nodata: float | None = None  # where the files do not declare it
    metadata: dict[str, str] = field(default_factory=dict)

    def text(self, *endings: str) -> str:
        """Of its first metadata file with such a name, or nothing. A neighbouring product's is not taken."""
        own = [path for path in self.files if path.lower().endswith(endings)]
        named = [path for path in own if squeezed(stem(path)).startswith(squeezed(self.title))]
        for path in named or own[: len(own) == 1]:
            with quiet():
                if handle := gdal.VSIFOpenL(path, "rb"):
                    data = gdal.VSIFReadL(1, MAX_TEXT_BYTES, handle) or b""
                    gdal.VSIFCloseL(handle)
                    return bytes(data).decode("utf-8", "replace")
        return ""


def stem(path: str) -> str:
    return posixpath.splitext(posixpath.basename(path))[0]


def squeezed(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))
