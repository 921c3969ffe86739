"""Arithmetic on whole planes, done a few rows at a time: what lies between its steps then stays in the cache."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Callable

import numpy as np

from .threads import helped

ROWS_PIXELS = 65_536  # with fewer, threads spend their time handing over the interpreter's lock
ONE_THREAD = 262_144  # multiplications: for more, OpenBLAS starts threads of its own, which hinder ours


def planes_by_rows(
    function: Callable[[slice], Mapping[str, np.ndarray]], shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Joins what `function` gives for slices of the rows of `shape`. Arrays are (..., rows, columns)."""
    rows, step = shape[-2], max(ROWS_PIXELS // max(shape[-1], 1), 16)
    if rows <= step:
        return dict(function(slice(0, rows)))
    planes: dict[str, np.ndarray] = {}

    def fill(top: int) -> None:
        part = slice(top, min(top + step, rows))
        for name, values in function(part).items():
            if name not in planes:  # a helper may still be first
                planes.setdefault(name, np.empty((*values.shape[:-2], *shape[-2:]), values.dtype))
            planes[name][..., part, :] = values

    helped(fill, range(0, rows, step))
    return planes


def by_rows(function: Callable[..., np.ndarray], *planes: np.ndarray) -> np.ndarray:
    """`function(*planes)`, where each pixel of the result depends on that pixel alone."""
    return planes_by_rows(lambda rows: {"": function(*(plane[..., rows, :] for plane in planes))}, planes[0].shape)[""]


def product(matrix: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """`matrix` times (bands, count) `pixels`. If the matrix is small, on the caller's thread alone."""
    if matrix.size > ONE_THREAD // 64:
        return matrix @ pixels
    result = np.empty((len(matrix), pixels.shape[1]), np.result_type(matrix, pixels))
    width = 1 << (ONE_THREAD // matrix.size).bit_length() - 1
    even = pixels.shape[1] // width * width
    given, made = (each[:, :even].reshape(len(each), -1, width).swapaxes(0, 1) for each in (pixels, result))
    np.matmul(matrix, given, made)
    if even < pixels.shape[1]:
        result[:, even:] = matrix @ pixels[:, even:]
    return result


def sums_of_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a @ b.T` for two sets of (bands, count) pixels. If the bands are few, on the caller's thread alone."""
    if len(a) * len(b) > ONE_THREAD // 1024:
        return a @ b.T
    width = ONE_THREAD // (len(a) * len(b))
    return np.sum([a[:, at : at + width] @ b[:, at : at + width].T for at in range(0, a.shape[1], width)], 0)


def weighted_sums(pixels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`pixels @ weights`, on the caller's thread alone."""
    return np.einsum("bp,p->b", pixels, weights)
