"""How many threads a run may use. Each holds a tile, so this is what bounds memory on a machine of many cores."""

import os

MAX_THREADS = 16
TILES_BYTES = 2 << 30  # for all the tiles that are being scored
PIXEL_BYTES, BAND_BYTES = 100, 16  # roughly what scoring takes for a pixel, and for each band of each date


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    return min(core_count(), MAX_THREADS)


def scoring_threads(side: int, bands: int, most: int | None) -> int:
    """For tiles of `side` pixels, margins included, with `bands` in all dates. `most` is a method's own limit."""
    fitting = max(TILES_BYTES // (side**2 * (PIXEL_BYTES + BAND_BYTES * bands)), 2)
    return min(thread_count(), fitting, most or MAX_THREADS)
