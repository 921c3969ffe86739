"""Gathers what a file says of its bands, and a sample of its pixels, into a description."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from osgeo import gdal

from ..bands import RADAR, UNKNOWN, Band, Description, Unit
from ..bands.dates import acquisition_date
from ..bands.description import METRES
from ..bands.inference import Clues, inferred
from ..bands.names import band_name_in, height_unit_named, named_bands, radar_unit_named, role_named, with_role
from ..bands.sensors import CENTRES, SENTINEL_1, SENTINEL_2, role_at, sensor_named_in
from ..window import Window

PIECE_SIDE, PIECES = 128, 9
SAMPLE_VALUES = 2_000_000
MAX_VALUE = 1e30  # beyond this lie only fill values, whose squares overflow
SENSOR_KEYS = (
    *("sensor", "spacecraft_name", "spacecraft_id", "landsat_product_id", "product_uri", "mission_id"),
    *("satelliteid", "tifftag_imagedescription"),
)
TERRAIN_DRIVERS = ("SRTMHGT", "USGSDEM", "DTED", "BT", "Terragen")
COLOUR_TAGS = gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand
OFFSET_BASELINE = 400  # from Sentinel-2's processing baseline 04.00


def describe(
    dataset: gdal.Dataset, path: str, numbers: Sequence[int], names: Mapping[int, str], fill_values: Sequence[float]
) -> tuple[Description, bool]:
    """Of the bands `numbers`, from 1, with the user's `names` by number. See `inference.inferred`."""
    bands = [dataset.GetRasterBand(number) for number in numbers]
    metadata = {**_lowered(dataset.GetMetadata("IMAGERY")), **_lowered(dataset.GetMetadata())}
    declared = _declared(dataset, path, numbers, names, metadata)
    tags = [band.GetColorInterpretation() for band in bands]
    baseline = re.search(r"_N(\d{4})_", path)
    digits = baseline[1] if baseline else re.sub(r"\D", "", metadata.get("processing_baseline", ""))
    clues = Clues(
        colours=tuple(map(tags.index, COLOUR_TAGS)) if set(COLOUR_TAGS) <= set(tags) else (),
        has_palette=bands[0].GetColorTable() is not None,
        is_scaled=any((band.GetScale() or 1) != 1 for band in bands),
        has_offset=int(digits) >= OFFSET_BASELINE if digits and declared.sensor == SENTINEL_2 else None,
    )
    if os.path.basename(path).startswith("HLS"):  # it quotes its source's baseline, but has no offset
        clues = replace(clues, has_offset=False)
    return inferred(declared, _sample(dataset, numbers, fill_values), clues)


def _declared(
    dataset: gdal.Dataset, path: str, numbers: Sequence[int], typed: Mapping[int, str], metadata: Mapping[str, str]
) -> Description:
    stem = os.path.splitext(os.path.basename(path))[0]
    everything = [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]
    names = [typed.get(band.GetBand()) or _name(band) for band in everything]
    # A file called only B04 is one of a product, whose folder has the name.
    title = os.path.basename(os.path.dirname(path)) if len(stem) <= 7 and band_name_in(stem) else stem
    sensor = sensor_named_in(title, *(metadata[key][:200] for key in SENSOR_KEYS if key in metadata))
    if len(names) == 1 and not typed and named_bands(names, SENTINEL_2)[0][0].role == UNKNOWN:
        names = [_name_from_file(stem, everything[0], sensor) or names[0]]
    described, sensor = named_bands(names, sensor)
    waves = [None if band.GetBand() in typed else _wavelength(band) for band in everything]
    described = _with_wavelengths(described, waves)

    chosen, height_unit = [], None
    for number in numbers:
        stored, band = everything[number - 1], described[number - 1]
        unit = stored.GetUnitType() or _lowered(stored.GetMetadata()).get("units", "")
        if band.role == UNKNOWN and number not in typed and (role := _implied_role(dataset, stored, sensor, unit)):
            band = with_role(band, role, declared=True)
        if band.role in RADAR:
            said = Unit.AMPLITUDE if gdal.DataTypeIsComplex(stored.DataType) else radar_unit_named(band.name, unit)
            if said := said or radar_unit_named(stem):
                band = replace(band, unit=said, unit_declared=True)
        elif band.role == "height":
            height_unit = height_unit_named(band.name, unit, _vertical_unit(dataset))
            band = replace(band, scale=METRES[height_unit or "m"], calibrated=height_unit is not None)
        chosen.append(band)
    date, year_only = acquisition_date(metadata, title)
    return Description(tuple(chosen), date, year_only, sensor, height_unit, _class_names(everything[numbers[0] - 1]))


def _lowered(metadata: Mapping[str, str] | None) -> dict[str, str]:
    return {key.lower(): value for key, value in (metadata or {}).items()}


def _name(band: gdal.Band) -> str:
    metadata = _lowered(band.GetMetadata())
    keys = "bandname", "polarization", "polarisation", "polarimetric_interp", "long_name", "netcdf_varname"
    if name := metadata.get("bandname") or band.GetDescription():
        return str(name)
    # From GDAL 3.10, a colour tag can name a band beyond the visible.
    tag = band.GetColorInterpretation()
    spectral = gdal.GetColorInterpretationName(tag) if tag > gdal.GCI_YCbCr_CrBand else ""
    return next((metadata[key] for key in keys if key in metadata), spectral if role_named(spectral) != UNKNOWN else "")


def _name_from_file(stem: str, band: gdal.Band, sensor: str | None) -> str:
    name = band_name_in(stem)
    if re.fullmatch(r"b[1-9]", name) and not sensor:  # as likely a site's number
        return ""
    return "" if role_named(name) == "height" and band.DataType == gdal.GDT_Byte else name  # a picture of terrain


def _wavelength(band: gdal.Band) -> float | None:
    """In nanometres. Its size tells the unit, which files often leave out."""
    metadata = {**_lowered(band.GetMetadata("IMAGERY")), **_lowered(band.GetMetadata())}
    keys = "central_wavelength_um", "wavelength", "center_wavelength", "central_wavelength"
    text = next((metadata[key] for key in keys if key in metadata), "")
    found = re.match(r"\s*(\d+\.?\d*)", text) or re.search(
        r"(\d+\.?\d*) ?(?:nm|nanomet|[uµ]m|micromet)", band.GetDescription().lower()
    )
    value = float(found[1]) if found else 0
    return value * (1000 if value < 20 else 1) or None


def _with_wavelengths(bands: list[Band], wavelengths: list[float | None]) -> list[Band]:
    """Where several bands fall in one role's range, as in a hyperspectral image, the most central takes it."""
    bands = [replace(band, wavelength=wavelength) for band, wavelength in zip(bands, wavelengths)]
    rivals: dict[str, list[tuple[float, int]]] = {}
    for index, band in enumerate(bands):
        if band.wavelength and not band.role_declared:
            role = role_at(band.wavelength)
            rivals.setdefault(role, []).append((abs(band.wavelength - CENTRES.get(role, 0)), index))
            bands[index] = replace(band, role=UNKNOWN)
    for role, candidates in rivals.items():
        index = min(candidates)[1]
        bands[index] = with_role(bands[index], role, declared=True)
    return bands


def _implied_role(dataset: gdal.Dataset, band: gdal.Band, sensor: str | None, unit: str) -> str | None:
    if (sensor == SENTINEL_1 and dataset.RasterCount <= 2) or radar_unit_named(unit) is Unit.DECIBELS:
        return "radar"
    if dataset.RasterCount > 1:
        return None
    if gdal.DataTypeIsComplex(band.DataType):
        return "radar"
    if dataset.GetDriver().ShortName in TERRAIN_DRIVERS or _vertical_unit(dataset):
        return "height"
    if len(unit.split()) in (1, 3) and "/" not in unit and "-" not in unit and height_unit_named(unit):
        return "height"
    return "class" if _class_names(band) else None


def _vertical_unit(dataset: gdal.Dataset) -> str:
    crs = dataset.GetSpatialRef()
    return str(crs.GetAttrValue("VERT_CS|UNIT") or "") if crs is not None and crs.IsCompound() else ""


def _class_names(band: gdal.Band) -> tuple[tuple[int, str], ...]:
    names = list(enumerate(band.GetCategoryNames() or ()))
    tagged = ((re.fullmatch(r"CLASS_(\d+)", key), name) for key, name in band.GetMetadata().items())
    names = names or sorted((int(code[1]), name) for code, name in tagged if code)
    table = band.GetDefaultRAT()
    if not names and table is not None and table.GetRowCount() <= 65_536:
        columns = range(table.GetColumnCount())
        text = [column for column in columns if table.GetTypeOfCol(column) == gdal.GFT_String]
        code = [c for c in columns if table.GetUsageOfCol(c) == gdal.GFU_MinMax or table.GetNameOfCol(c) == "Value"]
        for row in range(table.GetRowCount()) if text else ():
            names.append((table.GetValueAsInt(row, code[0]) if code else row, table.GetValueAsString(row, text[0])))
    return tuple((code, name) for code, name in names if name.strip())


def _sample(dataset: gdal.Dataset, numbers: Sequence[int], fill_values: Sequence[float]) -> list[np.ndarray]:
    """Pieces in the file's own pixels, since resampling would blur the texture that tells radar."""
    bounds = Window(0, 0, dataset.RasterYSize, dataset.RasterXSize)
    side = int(np.clip(np.sqrt(SAMPLE_VALUES / len(numbers) / PIECES), 16, PIECE_SIDE))
    windows = [bounds] if bounds.size <= PIECES * side**2 else bounds.spread(side, PIECES)
    pieces = [_piece(dataset, numbers, window, fill_values) for window in windows]
    if len(windows) > 1 and sum(map(_filled_share, pieces)) < 2:  # a corner of a swath, or a corridor
        closer = (_piece(dataset, numbers, window, fill_values) for window in bounds.spread(side, 9 * PIECES))
        pieces = sorted([*pieces, *(piece for piece in closer if _filled_share(piece))], key=_filled_share)[-PIECES:]
    return pieces


def _filled_share(piece: np.ndarray) -> float:
    return float((np.abs(piece) > 0).any(0).mean())


def _piece(dataset: gdal.Dataset, numbers: Sequence[int], window: Window, fill_values: Sequence[float]) -> np.ndarray:
    bands = [dataset.GetRasterBand(number) for number in numbers]
    is_complex = gdal.DataTypeIsComplex(bands[0].DataType)
    stored = np.empty((len(bands), *window.shape), np.complex64 if is_complex else np.float64)
    place = window.left, window.top, window.columns, window.rows
    if dataset.ReadAsArray(*place, buf_obj=stored if len(bands) > 1 else stored[0], band_list=list(numbers)) is None:
        raise RuntimeError("its pixels are missing")
    values = np.abs(stored) if is_complex else stored
    for plane, band in zip(values, bands):
        marks = [mark for mark in (band.GetNoDataValue(), *fill_values) if mark is not None and abs(mark) < MAX_VALUE]
        plane[~(np.abs(plane) < MAX_VALUE)] = np.nan
        plane[np.isin(plane.astype(np.float32), np.array(marks, np.float32))] = np.nan
        plane *= band.GetScale() or 1
        plane += band.GetOffset() or 0
    return values.astype(np.float32)
