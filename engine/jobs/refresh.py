"""Brings a layer under review up to date with a new detection, and loses no verdict, note, edit or deletion.

A ledger beside the layer holds the regions as they were written. Any other region is the analyst's work, however and
wherever it was edited, and so is the absence of one. If the ledger is lost, every region is.
"""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from ..errors import InputError
from ..feedback import Feedback
from ..raster.grid_choice import native_grid
from ..raster.inputs import open_source
from ..raster.masks import LAYER_MARK, opened_layer
from ..raster.refreshing import Ledger, entries, replace_untouched
from ..raster.writers import writing
from ..staging import unwritable


def note_untouched(regions: str) -> None:
    """Start the ledger of a layer that a detector has just written."""
    with writing(regions), opened_layer(regions) as (_, layer):
        _write_ledger(regions, entries(layer))


def refresh_regions(regions: str, fresh: str, score: str, feedback: Feedback | None = None) -> tuple[int, int]:
    """Put the regions of `fresh`, drawn from `score`, in place of the untouched ones. Counts the kept and the new."""
    with open_source(score, bands=[1], imagery=False) as source:
        pixel = native_grid(source).width
    earlier = _read_ledger(regions)
    with writing(regions), opened_layer(regions, update=True) as (_, layer), opened_layer(fresh) as (_, found):
        return replace_untouched(
            layer, found, earlier, pixel, lambda ledger: _write_ledger(regions, ledger), feedback or Feedback()
        )


def _ledger_path(regions: str) -> Path:
    return Path(regions.partition(LAYER_MARK)[0]).with_suffix(".ledger")


def _read_ledger(regions: str) -> Ledger:
    if not (path := _ledger_path(regions)).is_file() or not path.stat().st_size:
        return {}
    try:
        with closing(sqlite3.connect(path)) as database:
            return dict(database.execute("SELECT fingerprint, outline FROM regions"))
    except sqlite3.Error as error:
        raise InputError(
            f"'{path}' cannot be read ({error}): detect again, or delete it to keep all regions."
        ) from error


def _write_ledger(regions: str, ledger: Ledger) -> None:
    path = _ledger_path(regions)
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("CREATE TABLE IF NOT EXISTS regions(fingerprint BLOB, outline BLOB)")
            database.execute("DELETE FROM regions")
            database.executemany("INSERT INTO regions VALUES (?, ?)", ledger.items())
    except sqlite3.Error as error:
        raise unwritable(path.name, str(error)) from error
