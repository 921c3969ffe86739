"""Brings a layer under review up to date with a new detection, and loses no verdict, note or edited outline.

A ledger beside the layer holds the fingerprints of the regions as they were written. Any other region is the
analyst's work, however and wherever it was edited. If the ledger is lost, every region is.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

from ..feedback import Feedback
from ..raster.features import opened_layer
from ..raster.grid_choice import native_grid
from ..raster.inputs import open_source
from ..raster.masks import LAYER_MARK
from ..raster.refreshing import FINGERPRINT_BYTES, fingerprint, replace_untouched
from ..raster.writers import writing
from ..staging import unwritable


def note_untouched(regions: str) -> None:
    """Start the ledger of a layer that a detector has just written."""
    with writing(regions), opened_layer(regions) as (_, layer):
        _write_ledger(regions, [fingerprint(feature) for feature in layer])


def refresh_regions(regions: str, fresh: str, score: str, feedback: Feedback | None = None) -> tuple[int, int]:
    """Put the regions of `fresh`, drawn from `score`, in place of the untouched ones. Counts the kept and the new."""
    with open_source(score, bands=[1], imagery=False) as source:
        pixel = native_grid(source).width
    earlier = []
    with suppress(FileNotFoundError):
        data = _ledger(regions).read_bytes()
        earlier = [data[start : start + FINGERPRINT_BYTES] for start in range(0, len(data), FINGERPRINT_BYTES)]

    def note_both(written: list[bytes]) -> None:  # so that the ledger fits whether or not the commit happens
        _write_ledger(regions, earlier + written)

    with writing(regions), opened_layer(regions, update=True) as (_, layer), opened_layer(fresh) as (_, found):
        kept, written = replace_untouched(layer, found, set(earlier), pixel, note_both, feedback or Feedback())
    _write_ledger(regions, written)
    return kept, len(written)


def _ledger(regions: str) -> Path:
    return Path(regions.partition(LAYER_MARK)[0]).with_suffix(".untouched")


def _write_ledger(regions: str, fingerprints: list[bytes]) -> None:
    try:
        _ledger(regions).write_bytes(b"".join(fingerprints))
    except OSError as error:
        raise unwritable(_ledger(regions).name, error.strerror) from error
