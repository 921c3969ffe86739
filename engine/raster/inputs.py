"""Opens a user's raster, and works out which bands hold imagery and which pixels are valid."""

from __future__ import annotations

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Union

import numpy as np
from osgeo import gdal, gdal_array

from ..bands import Band, Description, Unit
from ..errors import InputError
from ..feedback import Feedback
from .describing import COLOUR_TAGS, describe
from .fill import find_fill, is_mask
from .gdal_errors import guarded, small_cache
from .georeferencing import Georeferencing
from .source import Source, open_dataset, unreadable

MAX_BANDS = 512
MAX_PIXELS = 10**12
MAX_SIDE = 4_000_000  # pixels: the equator at 10 m. A row of tiles must fit in memory
LARGE_BLOCK = 1024  # pixels a side, as in Sentinel-2's JPEG 2000
WIDE_STRIP = 6000  # pixels: the strips under one row of tiles then take some 40 MB
LEAST_ROOM = 16 << 20
SEQUENTIAL_DRIVERS = ("JPEG", "PNG", "GIF", "BIGGIF", "WEBP", "AAIGrid", "XYZ")


@dataclass(frozen=True)
class Raster:
    """A raster file, with what the file itself does not say."""

    path: str
    name: str | None = None  # for messages and reports; by default the file's name
    crs: str | None = None  # wins over the file's
    nodata: tuple[float, ...] = ()  # fill values besides the declared one
    nodata_ranges: tuple[tuple[int, float, float], ...] = ()  # band number, and the lowest and highest fill value
    open_options: tuple[str, ...] = ()  # GDAL's, as KEY=VALUE


RasterLike = Union[str, "os.PathLike[str]", Raster]


def as_raster(given: RasterLike) -> Raster:
    return given if isinstance(given, Raster) else Raster(os.fspath(given))


def open_source(
    given: RasterLike,
    *,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    imagery: bool = True,
    band_names: Sequence[str] = (),
    keep_classes: bool = False,
    feedback: Feedback | None = None,
) -> Source:
    """`bands` count from 1. With `imagery` off, values are classes: never blended, recoloured or taken for fill.

    band_names: the user's, of the file's bands or of the chosen ones. They are passed over if they fit neither.
    keep_classes: a paletted class map gives its codes, and not its colours.

    Use the result as a context manager, or close it.
    """
    raster, feedback = as_raster(given), feedback or Feedback()
    path = os.path.abspath(raster.path) if os.path.exists(raster.path) else raster.path
    file_name = os.path.basename(path) or path
    name = raster.name or file_name
    label = f"'{file_name}'" if name in (file_name, os.path.splitext(file_name)[0]) else f"'{name}' ({file_name})"
    dataset = open_dataset(path, label, raster.open_options)
    _check_size(dataset, label)
    with small_cache(_room(dataset)), guarded(unreadable(label)):
        everything = [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]
        tagged = [band for band in everything[1:] if band.GetColorInterpretation() == gdal.GCI_AlphaBand]
        alphas = [band.GetBand() for band in tagged if is_mask(band)]
        if len(alphas) < len(tagged):
            feedback.info(f"The band of {label} that is tagged as alpha holds imagery, and is used as such.")
        numbers = _chosen_bands(bands, dataset.RasterCount, alphas, label)
        chosen = [everything[number - 1] for number in numbers]
        table = chosen[0].GetColorTable() if imagery and len(chosen) == 1 else None
        palette = np.array([table.GetColorEntry(i) for i in range(table.GetCount())], np.uint8).T if table else None
        fill_values = raster.nodata + (() if nodata is None else (nodata,))
        description, may_be_texture, names = Description(), False, {}
        if imagery:
            every = range(1, dataset.RasterCount + 1)
            fits = [*every], [number for number in every if number not in alphas], numbers
            names = next((dict(zip(fit, band_names)) for fit in fits if len(fit) == len(band_names)), {})
            description, may_be_texture = describe(dataset, path, numbers, names, fill_values)
        if palette is not None and keep_classes and description.kind == "classes":
            description = replace(description, class_colours=tuple(map(tuple, palette[:3].T.tolist())))
            fill_values += tuple(np.flatnonzero(palette[3] == 0)[:8].tolist())
            palette = None
        elif palette is not None:
            description, may_be_texture = _as_colours(description, palette), False
        driver = dataset.GetDriver().ShortName
        compression = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") or ""
        lossy = "JPEG" in compression or "WEBP" in (compression, driver) or driver.startswith(("JP", "ECW", "MrSID"))
        nodata_values = [band.GetNoDataValue() for band in chosen]
        declared = [value for value in (*nodata_values, *fill_values) if value is not None]
        fills = find_fill(dataset, numbers, description, sorted(set(declared)), lossy) if not table else ()
        block = tuple(chosen[0].GetBlockSize()[::-1])
        has_mask = chosen[0].GetMaskFlags() == gdal.GMF_PER_DATASET
        for fill in fills if not alphas and not has_mask else ():
            feedback.info(fill.sentence(label))
        return Source(
            path=path,
            name=name,
            label=label,
            files=tuple(dataset.GetFileList() or ()),
            metadata=tuple(item for item in dataset.GetMetadata().items() if item[0].startswith("CHANGESCOPE_")),
            rows=dataset.RasterYSize,
            columns=dataset.RasterXSize,
            georeferencing=Georeferencing.of(dataset, raster.crs),
            bands=numbers,
            band_names=tuple(band.GetDescription() for band in chosen),
            dtype=np.result_type(*(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType) for band in chosen)),
            scale_offsets=tuple((band.GetScale() or 1.0, band.GetOffset() or 0.0) for band in chosen),
            nodata_values=tuple(nodata_values),
            fill_values=fill_values,
            alphas=tuple(number for number in alphas if number not in numbers),
            has_mask=has_mask,
            fills=fills,
            palette=palette,
            rgb_bands=(0, 1, 2) if palette is not None else _rgb_bands(chosen),
            imagery=imagery,
            block=block,
            sequential=driver in SEQUENTIAL_DRIVERS,
            has_overviews=chosen[0].GetOverviewCount() > 0 and driver != "JPEG" and not table,
            token=uuid.uuid4().hex,
            is_compressed=bool(compression) or driver != "GTiff",
            is_slow=driver != "GTiff" or block[1] >= WIDE_STRIP or (bool(compression) and min(block) >= LARGE_BLOCK),
            description=description,
            may_be_texture=may_be_texture,
            is_named_by_user=bool(names),
            open_options=raster.open_options,
            nodata_ranges=raster.nodata_ranges,
        )


def _room(dataset: gdal.Dataset) -> int:
    """Bytes for two rows of blocks. With less than one, a reduced read decodes each block again for every line."""
    bands = [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]
    columns, rows = bands[0].GetBlockSize()
    if dataset.GetDriver().ShortName != "GTiff":  # a VRT, for one, does not tell its sources' blocks
        columns, rows = max(columns, LARGE_BLOCK), max(rows, LARGE_BLOCK)
    pixel_bytes = sum(np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType)).itemsize for band in bands)
    return max(2 * rows * (dataset.RasterXSize + columns) * pixel_bytes, LEAST_ROOM)


def _as_colours(description: Description, palette: np.ndarray) -> Description:
    if (palette[:3] == palette[0]).all():  # a grey ramp
        return replace(description, bands=(Band(unit=Unit.DISPLAY, scale=1 / 255),) * 3)
    bands = tuple(Band(role, Unit.DISPLAY, True, True, 1 / 255) for role in ("red", "green", "blue"))
    return replace(description, bands=bands)


def _check_size(dataset: gdal.Dataset, label: str) -> None:
    if not dataset.RasterCount:
        parts = dataset.GetSubDatasets()
        remedy = f"choose one of its {len(parts)} subdatasets, such as {parts[0][0]}" if parts else "choose an image"
        if dataset.GetDriver().ShortName in ("SENTINEL2", "SAFE"):
            remedy = "make one image of it with 'Stack a product' (stack)"
        raise InputError(f"{label} has no bands of its own: {remedy}.")
    if dataset.RasterXSize * dataset.RasterYSize > MAX_PIXELS:
        raise InputError(f"{label} has more than the limit of {MAX_PIXELS:,} pixels: cut out the part you need.")
    if max(dataset.RasterXSize, dataset.RasterYSize) > MAX_SIDE:
        raise InputError(f"{label} has a side over the limit of {MAX_SIDE:,} pixels: cut out the part you need.")


def _chosen_bands(asked: Sequence[int] | None, count: int, alphas: list[int], label: str) -> tuple[int, ...]:
    numbers = tuple(int(n) for n in asked) if asked else tuple(n for n in range(1, count + 1) if n not in alphas)
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"{label} has no band {number}: choose bands from 1 to {count}.")
    if len(numbers) > MAX_BANDS:
        raise InputError(f"{label} has {len(numbers)} bands, over the limit of {MAX_BANDS}: choose fewer.")
    return numbers


def _rgb_bands(bands: list[gdal.Band]) -> tuple[int, ...]:
    """By tags and order alone, which is how trained models read a file. `Source.with_bands` goes by role."""
    tags = [band.GetColorInterpretation() for band in bands]
    if all(tag in tags for tag in COLOUR_TAGS):
        return tuple(tags.index(tag) for tag in COLOUR_TAGS)
    # Untagged multispectral products run from blue upwards.
    return (2, 1, 0) if len(bands) > 3 else (0, 1, 2) if len(bands) == 3 else ()
