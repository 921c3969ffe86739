"""Keeps Linux's allocator from holding twice the memory that is in use.

It serves each thread from a heap of its own, and a tile's large arrays leave holes there that the next ones do not fit.
"""

from __future__ import annotations

import ctypes
import math
import sys
from functools import cache
from typing import Callable

import numpy as np

LARGE_BYTES = 8 << 20
MAPPED_BYTES = 33 << 20  # a request of this size is never served from a heap. What is not touched of it costs nothing


def empty_apart(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array that, if it is large, goes back to the system as soon as it is freed."""
    count = math.prod(shape)
    is_padded = sys.platform == "linux" and LARGE_BYTES <= 4 * count < MAPPED_BYTES
    return np.empty(MAPPED_BYTES // 4 if is_padded else count, np.float32)[:count].reshape(shape)


def give_back() -> None:
    """Return the heaps' holes to the system."""
    if trim := _trimmer():
        trim(0)


@cache
def _trimmer() -> Callable[[int], int] | None:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
