"""Finds the day of acquisition in metadata and file names."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from contextlib import suppress

# TIFFTAG_DATETIME is left out: it tells when the file was written.
KEYS = (
    *("acquisition_date", "acquisitiondatetime", "acquisition_start_time", "acquisition_time", "date_acquired"),
    *("sensing_time", "product_start_time", "datatake_1_datatake_sensing_start", "exif_datetimeoriginal"),
    *("acquired", "datetime", "date"),
)
_YEAR = r"(19[2-9]\d|20[0-6]\d)"
_DAY = re.compile(rf"(?<!\d){_YEAR}([-_.:/]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])(?=\D|$|\d{{6}}(?!\d))")
_DAY_OF_YEAR = re.compile(rf"(?:\.a?|doy){_YEAR}([0-3]\d\d)(?!\d)")  # as in HLS and MODIS


def date_in(text: str) -> datetime.date | None:
    """The first date, which in vendors' names is that of acquisition. Only year-first dates are unambiguous."""
    if found := _DAY_OF_YEAR.search(text.lower()):
        return datetime.date(int(found[1]), 1, 1) + datetime.timedelta(int(found[2]) - 1)
    for found in _DAY.finditer(text):
        with suppress(ValueError):
            return datetime.date(int(found[1]), int(found[3]), int(found[4]))
    return None


def acquisition_date(metadata: Mapping[str, str], name: str) -> tuple[datetime.date | None, bool]:
    """The date, and whether only its year is known. The keys of `metadata` are in lower case."""
    for text in (*(metadata[key] for key in KEYS if key in metadata), name):
        if date := date_in(text):
            return date, False
    numbers = [number for number in re.findall(r"\d+", name) if len(number) > 2]
    if len(numbers) == 1 and re.fullmatch(_YEAR, numbers[0]):
        return datetime.date(int(numbers[0]), 1, 1), True
    return None, False
