"""Writes tables as a workbook or a CSV file, in which no text can become a formula."""

from __future__ import annotations

import csv
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from osgeo import gdal, ogr

from ..errors import OutputError
from .writers import abandon, close, writing

DRIVERS = {".xlsx": "XLSX", ".ods": "ODS", ".csv": "CSV"}
MOST_ROWS = 1_048_575  # of a workbook's sheet, under its heading
# What would be read as a formula. An XLSX cell says that it is text, but GDAL decides for an ODS cell by its start.
FORMULA = {"CSV": re.compile(r"\s*[=+\-@]|[\t\r]"), "ODS": re.compile("of:="), "XLSX": re.compile("(?!)")}
UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # XML cannot hold these


@dataclass(frozen=True)
class Sheet:
    name: str
    heading: Sequence[str]
    rows: Sequence[Sequence[Any]]


def spreadsheet_driver(path: str | os.PathLike[str]) -> str:
    driver = DRIVERS.get(os.path.splitext(path)[1].lower())
    if driver is None or gdal.GetDriverByName(driver) is None:
        raise OutputError(f"'{os.path.basename(path)}' is no known spreadsheet: end its name in .xlsx, .ods or .csv.")
    return driver


def write_spreadsheet(path: str, sheets: Sequence[Sheet]) -> None:
    """A CSV file holds only the first sheet."""
    driver = spreadsheet_driver(path)
    if driver == "CSV":
        with open(path, "w", encoding="utf-8-sig", newline="") as file:  # without the mark, Excel misreads accents
            rows = [sheets[0].heading, *sheets[0].rows]
            csv.writer(file).writerows([_cell(value, driver) for value in row] for row in rows)
        return
    if any(len(sheet.rows) > MOST_ROWS for sheet in sheets):
        raise OutputError(f"'{os.path.basename(path)}' cannot hold over {MOST_ROWS:,} rows: end its name in .csv.")
    with writing(path):
        workbook = gdal.GetDriverByName(driver).Create(path, 0, 0, 0, gdal.GDT_Unknown)
        try:
            for sheet in sheets:
                _add_sheet(workbook, sheet, driver)
            close(workbook)
        finally:
            abandon(workbook)


def _add_sheet(workbook: gdal.Dataset, sheet: Sheet, driver: str) -> None:
    layer = workbook.CreateLayer(sheet.name, None, ogr.wkbNone)
    rows = [[_cell(value, driver) for value in row] for row in sheet.rows]
    for index, name in enumerate(sheet.heading):
        types = {type(row[index]) for row in rows} - {type(None)}
        kind = ogr.OFTString if str in types else ogr.OFTReal if float in types else ogr.OFTInteger64
        layer.CreateField(ogr.FieldDefn(_cell(name, driver), kind))
    for row in rows or [[]]:  # GDAL leaves out the heading of a sheet without rows
        feature = ogr.Feature(layer.GetLayerDefn())
        for index, value in enumerate(row):
            if value is not None:
                feature.SetField(index, value)
        layer.CreateFeature(feature)


def _cell(value: Any, driver: str) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return None if value is None else int(value)
    text = UNPRINTABLE.sub("\ufffd", str(value))
    return f"'{text}" if FORMULA[driver].match(text) else text
