"""Decodes a source into an `Unpacked` copy, from the top down, so that each of its blocks is decoded once."""

from __future__ import annotations

import re
import uuid
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..feedback import Feedback, stop_if_cancelled
from ..window import Window
from .gdal_errors import guarded, small_cache
from .inputs import LARGE_BLOCK
from .source import Source, open_dataset, unreadable
from .unpacked import CHUNK, MASK, Unpacked
from .writers import abandon

MOST_ROOM = 256 << 20  # of GDAL's cache, for one group of bands


def planned_copy(source: Source, folder: Path, needed: Window) -> Unpacked:
    """It is complete once `unpack` has run on all its `groups`."""
    types = dict.fromkeys((*source.alphas, *[MASK] * source.has_mask), np.dtype(np.uint8))
    window = (needed & source.bounds).rounded_out(*CHUNK) & source.bounds
    return Unpacked(folder, window, types | dict.fromkeys(source.bands, source.dtype))


def read_from(source: Source, copy: Unpacked) -> Source:
    """Close it too."""
    return replace(source, unpacked=copy, token=uuid.uuid4().hex)


def groups(source: Source, copy: Unpacked) -> list[list[int]]:
    """The numbers of the bands that come from the same files, where to decode one of them is to decode all."""
    dataset, found = open_dataset(source.path, source.label, source.open_options), dict[frozenset[str], list[int]]()
    for number in copy.types:
        parts = dataset.GetRasterBand(number).GetMetadata_List("vrt_sources") if number != MASK else None
        files = frozenset(re.findall("<SourceFilename[^>]*>([^<]*)", "".join(parts or ())))
        found.setdefault(files, []).append(number)
    return list(found.values())


def unpack(source: Source, copy: Unpacked, numbers: list[int], feedback: Feedback) -> None:
    window, pixel_bytes = copy.window, sum(copy.types[number].itemsize for number in numbers)
    room = min(2 * LARGE_BLOCK * (window.columns + 2 * LARGE_BLOCK) * max(pixel_bytes, 2), MOST_ROOM)
    dataset = open_dataset(source.path, source.label, source.open_options)
    try:
        with small_cache(room), guarded(unreadable(source.label)):
            mask = dataset.GetRasterBand(source.bands[0]).GetMaskBand()
            bands = [mask if number == MASK else dataset.GetRasterBand(number) for number in numbers]
            for top in range(window.top, window.bottom, CHUNK[0]):
                stop_if_cancelled(feedback)
                for number, band in zip(numbers, bands):
                    values = np.empty((min(CHUNK[0], window.bottom - top), window.columns), copy.types[number])
                    if band.ReadAsArray(window.left, top, *values.shape[::-1], buf_obj=values) is None:
                        raise RuntimeError("its pixels are missing")
                    copy.append(number, values)
    finally:
        abandon(dataset)
