"""Opens a user's raster, and works out which bands hold imagery and which pixels are valid."""

from __future__ import annotations

import os
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Union

import numpy as np
from osgeo import gdal, gdal_array

from ..errors import InputError
from ..feedback import Feedback
from .fill import find_collars, is_mask
from .gdal_errors import guarded
from .georeferencing import Georeferencing
from .source import Source, open_dataset, unreadable

MAX_BANDS = 512
MAX_PIXELS = 10**12
SEQUENTIAL_DRIVERS = ("JPEG", "PNG", "GIF", "BIGGIF", "WEBP", "AAIGrid", "XYZ")


@dataclass(frozen=True)
class Raster:
    """A raster file, with what the file itself does not say."""

    path: str
    name: str | None = None  # for messages and reports; by default the file's name
    crs: str | None = None  # wins over the file's
    nodata: tuple[float, ...] = ()  # fill values besides the declared one


RasterLike = Union[str, "os.PathLike[str]", Raster]


def as_raster(given: RasterLike) -> Raster:
    return given if isinstance(given, Raster) else Raster(os.fspath(given))


def open_source(
    given: RasterLike,
    *,
    bands: Sequence[int] | None = None,
    nodata: float | None = None,
    imagery: bool = True,
    feedback: Feedback | None = None,
) -> Source:
    """`bands` count from 1. With `imagery` off, values are classes: never blended, recoloured or taken for a collar.

    Use the result as a context manager, or close it.
    """
    raster, feedback = as_raster(given), feedback or Feedback()
    path = os.path.abspath(raster.path) if os.path.exists(raster.path) else raster.path
    file_name = os.path.basename(path) or path
    name = raster.name or file_name
    label = f"'{name}'" if name == file_name else f"'{name}' ({file_name})"
    dataset = open_dataset(path, label)
    _check_size(dataset, label)
    with guarded(unreadable(label)):
        everything = [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]
        tagged = [band for band in everything[1:] if band.GetColorInterpretation() == gdal.GCI_AlphaBand]
        alphas = [band.GetBand() for band in tagged if is_mask(band)]
        if len(alphas) < len(tagged):
            feedback.info(f"The band of {label} that is tagged as alpha holds imagery, and is used as such.")
        numbers = _chosen_bands(bands, dataset.RasterCount, alphas, label)
        chosen = [everything[number - 1] for number in numbers]
        table = chosen[0].GetColorTable() if imagery and len(chosen) == 1 else None
        driver = dataset.GetDriver().ShortName
        compression = dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") or ""
        lossy = "JPEG" in compression or "WEBP" in (compression, driver) or driver.startswith(("JP", "ECW", "MrSID"))
        collars = find_collars(dataset, numbers, lossy) if imagery and len(chosen) > 1 else ()
        fill_values = raster.nodata + (() if nodata is None else (nodata,))
        nodata_values = [band.GetNoDataValue() for band in chosen]
        collars = tuple(
            collar for collar in collars if collar.lossy or collar.value not in (*nodata_values, *fill_values)
        )
        has_mask = chosen[0].GetMaskFlags() == gdal.GMF_PER_DATASET
        for collar in collars if not alphas and not has_mask else ():
            feedback.info(f"The {collar.colour} collar around {label} is treated as nodata.")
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
            dtype=np.result_type(*(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType) for band in chosen)),
            scale_offsets=tuple((band.GetScale() or 1.0, band.GetOffset() or 0.0) for band in chosen),
            nodata_values=tuple(nodata_values),
            fill_values=fill_values,
            alphas=tuple(number for number in alphas if number not in numbers),
            has_mask=has_mask,
            collars=collars,
            palette=np.array([table.GetColorEntry(i) for i in range(table.GetCount())], np.uint8).T if table else None,
            rgb_bands=(0, 1, 2) if table else _rgb_bands(chosen),
            imagery=imagery,
            block=tuple(chosen[0].GetBlockSize()[::-1]),
            sequential=driver in SEQUENTIAL_DRIVERS,
            has_overviews=chosen[0].GetOverviewCount() > 0 and driver != "JPEG" and not table,
            token=uuid.uuid4().hex,
        )


def _check_size(dataset: gdal.Dataset, label: str) -> None:
    if not dataset.RasterCount:
        parts = dataset.GetSubDatasets()
        remedy = f"choose one of its {len(parts)} subdatasets, such as {parts[0][0]}" if parts else "choose an image"
        raise InputError(f"{label} has no bands of its own: {remedy}.")
    if dataset.RasterXSize * dataset.RasterYSize > MAX_PIXELS:
        raise InputError(f"{label} has more than the limit of {MAX_PIXELS:,} pixels: cut out the part you need.")


def _chosen_bands(asked: Sequence[int] | None, count: int, alphas: list[int], label: str) -> tuple[int, ...]:
    numbers = tuple(int(n) for n in asked) if asked else tuple(n for n in range(1, count + 1) if n not in alphas)
    for number in numbers:
        if not 1 <= number <= count:
            raise InputError(f"{label} has no band {number}: choose bands from 1 to {count}.")
    if len(numbers) > MAX_BANDS:
        raise InputError(f"{label} has {len(numbers)} bands, over the limit of {MAX_BANDS}: choose fewer.")
    return numbers


def _rgb_bands(bands: list[gdal.Band]) -> tuple[int, ...]:
    tags = [band.GetColorInterpretation() for band in bands]
    wanted = (gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand)
    if all(tag in tags for tag in wanted):
        return tuple(tags.index(tag) for tag in wanted)
    # Untagged multispectral products run from blue upwards.
    return (2, 1, 0) if len(bands) > 3 else (0, 1, 2) if len(bands) == 3 else ()
