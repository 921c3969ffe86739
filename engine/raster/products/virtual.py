"""A product as one VRT."""

from __future__ import annotations

import posixpath
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, gdal_array

from ...bands.quality import Coding
from ...errors import InputError
from .. import crs as systems
from ..georeferencing import Georeferencing
from ..masks import RasterMask, open_exclusion
from ..source import open_dataset
from ..writers import close, writing
from ..xml_tree import Element
from .product import Member, Product

_SERIAL = {"rededge": ("rededge1", "rededge2", "rededge3"), "nir": ("nir", "nir08")}
TIFF_OPTIONS = (
    "TILED=YES",
    "COMPRESS=DEFLATE",
    "ZLEVEL=1",
    "BIGTIFF=IF_SAFER",
    "INTERLEAVE=BAND",
    "PHOTOMETRIC=MINISBLACK",
)


@dataclass(frozen=True)
class _File:
    """What a VRT must know of a file."""

    path: str
    rows: int
    columns: int
    georeferencing: Georeferencing
    count: int
    dtype: np.dtype
    nodata: float | None
    scale_offset: tuple[float, float]

    @classmethod
    def of(cls, path: str) -> _File:
        dataset = open_dataset(path, f"'{posixpath.basename(path)}'")
        if not dataset.RasterCount:
            raise InputError(f"'{posixpath.basename(path)}' has no band: move it out of the product's folder.")
        band, shape = dataset.GetRasterBand(1), (dataset.RasterYSize, dataset.RasterXSize)
        dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))
        scaling = band.GetScale() or 1.0, band.GetOffset() or 0.0
        return cls(
            path, *shape, Georeferencing.of(dataset, None), dataset.RasterCount, dtype, band.GetNoDataValue(), scaling
        )

    @property
    def is_north_up(self) -> bool:
        place = self.georeferencing
        return place.is_affine and not place.is_pixel_space and place.geotransform[2] == place.geotransform[4] == 0

    @property
    def pixel_size(self) -> float:
        return abs(self.georeferencing.geotransform[1]) if self.is_north_up else 1 / self.columns

    def rectangle_on(self, grid: _File) -> tuple[float, float, float, float]:
        """Left, top, width and height in the pixels of `grid`."""
        box = 0.0, 0.0, float(grid.columns), float(grid.rows)
        if self.is_north_up and grid.is_north_up:
            (x, width, _, y, _, height), (x0, width0, _, y0, _, height0) = (
                f.georeferencing.geotransform for f in (self, grid)
            )
            box = (x - x0) / width0, (y - y0) / height0, self.columns * width / width0, self.rows * height / height0
            fits = systems.same(self.georeferencing.crs, grid.georeferencing.crs) and min(box[2:]) > 0
            fits = fits and -box[2] < box[0] < grid.columns and -box[3] < box[1] < grid.rows
        else:
            fits = (
                self.is_north_up == grid.is_north_up
                and abs(self.columns * grid.rows / self.rows / grid.columns - 1) < 0.01
            )
        if not fits:
            names = (posixpath.basename(file.path) for file in (self, grid))
            raise InputError(
                "'{}' and '{}' do not cover the same ground in one CRS: keep one product in a folder.".format(*names)
            )
        return box


class VirtualStack:
    """The bands on the grid of the finest, with the vendor's clouds in the mask band."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self._files = {path: _File.of(path) for path in dict.fromkeys(member.path for member in product.members)}
        for file in self._files.values():
            if file.count > 1 and len(self._files) > 1:
                raise InputError(
                    f"'{posixpath.basename(file.path)}' has {file.count} bands of its own, so it needs no stacking."
                )
        self._grid = min(self._files.values(), key=lambda file: file.pixel_size)
        self.dtype = np.result_type(*(file.dtype for file in self._files.values()))
        marks = (self._grid.nodata, product.nodata, np.nan if self.dtype.kind == "f" else None)
        self.nodata = next((mark for mark in marks if mark is not None and _can_hold(self.dtype, mark)), None)
        self.mask: _File | None = None
        self.coding: Coding | None = None
        if product.masks:
            self.mask = min(
                map(_File.of, product.masks), key=lambda f: abs(np.log(f.pixel_size / self._grid.pixel_size))
            )
            opened = open_exclusion(self.mask.path, "")
            opened.close()
            self.coding = opened.coding if isinstance(opened, RasterMask) else None

    @property
    def names(self) -> list[str]:
        """Roles, numbered where there are several of one, or else the files' own names."""
        total, seen = Counter(member.role for member in self.product.members), Counter[str]()
        names = []
        for member in self.product.members:
            serial = _SERIAL.get(member.role, ()) if total[member.role] > 1 else ()
            names.append(serial[seen[member.role]] if seen[member.role] < len(serial) else member.role or member.name)
            seen[member.role] += 1
        return names

    def xml(self, metadata: dict[str, str], painted_from: str | None = None) -> str:
        """`painted_from` is this VRT as a file: its masked pixels are then given the nodata value instead."""
        root = self._dataset(metadata)
        for number, (member, name) in enumerate(zip(self.product.members, self.names), 1):
            band = self._band(root, number, member, name)
            if painted_from:
                self._source(band, _File.of(painted_from), "mask,1", NODATA=255, ScaleOffset=self.nodata, ScaleRatio=0)
        if self.mask and not painted_from:
            self._mask(root.add("MaskBand").add("VRTRasterBand", dataType="Byte"), self.mask)
        return root.serialised()

    def write_tiff(self, path: str, metadata: dict[str, str], progress: Callable[[float], bool]) -> None:
        """`progress` returns False to stop."""
        if self.mask and self.nodata is None:
            self.nodata = 0
        with (
            in_memory(self.xml(metadata)) as masked,
            in_memory(self.xml(metadata, masked if self.mask else None)) as plain,
        ):
            source = open_dataset(plain, f"'{self.product.title}'")
            with writing(path):
                tiff = gdal.GetDriverByName("GTiff")
                close(
                    tiff.CreateCopy(
                        path, source, options=list(TIFF_OPTIONS), callback=lambda done, *_: int(progress(done))
                    )
                )

    def _dataset(self, metadata: dict[str, str]) -> Element:
        root = Element("VRTDataset", rasterXSize=str(self._grid.columns), rasterYSize=str(self._grid.rows))
        place = self._grid.georeferencing
        if place.control_points:
            points = root.add("GCPList", Projection=place.crs)
            for point in place.control_points:
                points.add("GCP", None, **dict(zip(("X", "Y", "Z", "Pixel", "Line"), map(repr, point))))
        elif place.is_affine and not place.is_pixel_space:
            _children(
                root, GeoTransform=", ".join(map(repr, place.geotransform)), **({"SRS": place.crs} if place.crs else {})
            )
        for domain, items in (("", metadata.items()), ("RPC", place.rpc)):
            if items:
                holder = root.add("Metadata", None, **({"domain": domain} if domain else {}))
                for key, value in items:
                    holder.add("MDI", value, key=key)
        return root

    def _band(self, root: Element, number: int, member: Member, name: str) -> Element:
        file = self._files[member.path]
        kind = gdal.GetDataTypeName(gdal_array.NumericTypeCodeToGDALTypeCode(self.dtype.type))
        band = root.add("VRTRasterBand", dataType=kind, band=str(number))
        # Bands that a user has already turned into reflectance often keep the vendor's names.
        scale, offset = member.scale_offset if member.scale_offset and file.dtype.kind != "f" else file.scale_offset
        _children(band, Description=name, **({"Scale": scale, "Offset": offset} if (scale, offset) != (1, 0) else {}))
        if name in ("red", "green", "blue"):
            _children(band, ColorInterp=name.title())
        fill = self.product.nodata if file.nodata is None else file.nodata
        if self.nodata is not None:
            _children(band, NoDataValue=self.nodata)
        source = self._source(band, file, member.number, **({} if fill is None else {"NODATA": fill}))
        if file.pixel_size > 1.01 * self._grid.pixel_size and member.role != "class":
            source.attributes["resampling"] = "bilinear"
        return band

    def _mask(self, band: Element, file: _File) -> None:
        """Each source is a look-up table from flags to 0 or 255. Of several, the later ones paint only their flags."""
        codes = np.arange(256 if file.dtype.itemsize == 1 else 65536)
        flags = self.coding.flags if self.coding else ()
        for index, number in enumerate(sorted({flag.band for flag in flags} or {0}, reverse=True)):
            hidden = (
                np.any([flag.is_set(codes) for flag in flags if flag.band == number], axis=0) if flags else codes > 0
            )
            turns = np.flatnonzero(np.diff(hidden))
            table = ",".join(f"{code}:{255 * (not hidden[code])}" for code in np.unique([0, *turns, *(turns + 1)]))
            self._source(band, file, number + 1, **({"NODATA": 0} if index else {}), LUT=table)

    def _source(self, band: Element, file: _File, number: int | str, **more: object) -> Element:
        source = band.add("ComplexSource")
        source.add("SourceFilename", file.path, relativeToVRT="0")
        _children(source, SourceBand=number)
        for tag, box in (("SrcRect", (0, 0, file.columns, file.rows)), ("DstRect", file.rectangle_on(self._grid))):
            source.add(tag, None, **dict(zip(("xOff", "yOff", "xSize", "ySize"), map(str, box))))
        _children(source, **more)
        return source


@contextmanager
def in_memory(xml: str) -> Iterator[str]:
    """A path at which GDAL can open this VRT."""
    path = f"/vsimem/{uuid.uuid4().hex}/stack.vrt"
    gdal.FileFromMemBuffer(path, xml.encode())
    try:
        yield path
    finally:
        gdal.Unlink(path)


def _children(parent: Element, **texts: object) -> None:
    for tag, text in texts.items():
        parent.add(tag, str(text))


def _can_hold(dtype: np.dtype, value: float) -> bool:
    return dtype.kind in "fc" or bool(np.iinfo(dtype).min <= value <= np.iinfo(dtype).max)
