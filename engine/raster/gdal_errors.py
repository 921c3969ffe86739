"""Turns GDAL's failures into the engine's errors, without changing GDAL's error mode for other plugins."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Callable

from osgeo import gdal

CACHE_BYTES = 96 << 20
_cache_lock = threading.Lock()
_rooms: list[int] = []  # GDAL's own limit, then what each open `small_cache` asked for


@contextmanager
def guarded(error: Callable[[str], Exception]) -> Iterator[None]:
    """Raise `error(cause)` if GDAL fails inside the block, whether or not it is set to raise."""
    failures: list[str] = []

    def note(level: int, _code: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(note)
    try:
        yield
    except RuntimeError as raised:
        failures.append(str(raised))
    except (AttributeError, TypeError):  # GDAL returned None, and has said why
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise error(" ".join(failures[0].split()).rstrip("."))


@contextmanager
def quiet() -> Iterator[None]:
    """For attempts that may fail harmlessly: the block ends early, and nothing is printed."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    except RuntimeError:
        pass
    finally:
        gdal.PopErrorHandler()


@contextmanager
def option(name: str, value: str) -> Iterator[None]:
    """A GDAL configuration option, for this thread alone."""
    earlier = gdal.GetThreadLocalConfigOption(name, None)
    gdal.SetThreadLocalConfigOption(name, value)
    try:
        yield
    finally:
        gdal.SetThreadLocalConfigOption(name, earlier)


@contextmanager
def small_cache(room: int = CACHE_BYTES) -> Iterator[None]:
    """Cap GDAL's block cache, which would otherwise fill a twentieth of the memory with blocks that are done with.

    The cache is the whole process's, so the `room`, in bytes, of all who ask at once is added up.
    """
    with _cache_lock:
        _rooms.extend([room] if _rooms else [gdal.GetCacheMax(), room])
        gdal.SetCacheMax(min(_rooms[0], sum(_rooms[1:])))
    try:
        yield
    finally:
        with _cache_lock:
            del _rooms[_rooms.index(room, 1)]
            gdal.SetCacheMax(min(_rooms[0], sum(_rooms[1:])) if _rooms[1:] else _rooms.pop())
