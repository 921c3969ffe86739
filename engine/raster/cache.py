"""Open files and decoded chunks, shared by a process's threads so that no block is decoded over and over."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Callable

import numpy as np
from osgeo import gdal

CACHE_BYTES = 32 << 20
MAX_CACHE_BYTES = 2 << 30
MAX_IDLE_HANDLES = 128

Chunk = tuple[np.ndarray, np.ndarray]  # values as stored, and validity


class ChunkCache:
    """Everything is filed under a token that names one opened source, so a file rewritten between runs is reread."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._chunks: OrderedDict[tuple[str, int, int], Chunk] = OrderedDict()
        self._bytes = 0
        self._reserved: dict[str, int] = {}
        self._idle: list[tuple[str, gdal.Dataset]] = []
        self._key_locks: dict[tuple[object, ...], threading.Lock] = {}

    @contextmanager
    def handle(self, token: str, opener: Callable[[], gdal.Dataset], *, only_one: bool) -> Iterator[gdal.Dataset]:
        """A dataset that no other thread is using. `only_one` suits formats that decode from the top down."""
        with self._key_lock(token) if only_one else threading.Lock():
            with self._lock:
                place = next((i for i, (owner, _) in enumerate(self._idle) if owner == token), None)
                dataset = None if place is None else self._idle.pop(place)[1]
            dataset = dataset or opener()
            yield dataset
            with self._lock:
                self._idle.append((token, dataset))
                del self._idle[:-MAX_IDLE_HANDLES]

    def chunk(self, key: tuple[str, int, int], load: Callable[[], Chunk], reserve: int) -> Chunk:
        """The chunk under `key`, loaded once. `reserve` is the room that this source needs for the next tiles."""
        with self._key_lock(*key):
            with self._lock:
                if key in self._chunks:
                    self._chunks.move_to_end(key)
                    return self._chunks[key]
            chunk = load()
            with self._lock:
                self._reserved[key[0]] = reserve
                self._chunks[key] = chunk
                self._bytes += _size(chunk)
                room = min(max(CACHE_BYTES, sum(self._reserved.values())), MAX_CACHE_BYTES)
                while self._bytes > room:
                    self._drop(next(iter(self._chunks)))
            return chunk

    def release(self, token: str) -> None:
        """Close a source's files and free its chunks."""
        with self._lock:
            for key in [key for key in self._chunks if key[0] == token]:
                self._drop(key)
            self._idle = [entry for entry in self._idle if entry[0] != token]
            self._reserved.pop(token, None)
            self._key_locks.pop((token,), None)

    def _drop(self, key: tuple[str, int, int]) -> None:
        self._bytes -= _size(self._chunks.pop(key))
        self._key_locks.pop(key, None)

    def _key_lock(self, *key: object) -> threading.Lock:
        with self._lock:
            return self._key_locks.setdefault(key, threading.Lock())


def _size(chunk: Chunk) -> int:
    return chunk[0].nbytes + chunk[1].nbytes


CACHE = ChunkCache()
