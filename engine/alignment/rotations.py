"""Tries every rotation and a range of scales, for images whose keypoints are not alike.

The moving image is turned and scaled each way at a small size. All those views meet all shifts of the fixed image in
one matrix product for each block.
"""

from __future__ import annotations

import math

import numpy as np

from . import affine
from .correlation import MIN_OVERLAP, ImagePair, block_centres, block_fields
from .search import InitialGuess
from .warp import Warp

_SCALES = 1.16 ** np.arange(-3, 4)
_ANGLES = np.radians(np.arange(0, 90, 9))  # the other three quarters are these views, turned as arrays
_BETWEEN = 0.065 * np.array([0, 1, 1j, -1, -1j])  # changes of scale and rotation that are made by moving the blocks
_EXTENTS = 64, 96  # pixels a side, for small and for large images
_BLOCKS = 9
_REACH = 0.25  # of the side
_KEPT = 4


def rotated_guesses(pair: ImagePair) -> list[InitialGuess]:
    """The best few, the best first."""
    fixed, moving = pair.fixed.covered, pair.moving.covered
    if min(*fixed.shape, *moving.shape) < MIN_OVERLAP:
        return []
    extent = float(np.clip(math.sqrt(fixed.size) / 4, min(_EXTENTS[0], math.sqrt(fixed.size)), _EXTENTS[1]))
    factor, side = math.sqrt(fixed.size) / extent, 2 * max(round(extent / math.sqrt(_BLOCKS) / 2), 8)
    middle = affine.centre(fixed)
    arms = (block_centres(fixed, factor, side, _BLOCKS) - middle) / factor
    arms = np.unique(arms.clip(-0.6 * extent, 0.6 * extent).round().astype(int), axis=0)  # a strip's middle will do
    moves = np.round(_BETWEEN[:, None] * (arms @ [1, 1j]))
    slack, radius, spread = math.ceil(np.abs(moves).max()), round(_REACH * extent), int(np.abs(arms).max())

    turns = math.sqrt(moving.size / fixed.size) * _SCALES[:, None] * np.exp(1j * _ANGLES)

    def view(turn: complex) -> np.ndarray:
        warp = Warp(affine.similarity(turn, middle, affine.centre(moving)))
        return block_fields(pair.moving, warp, middle[None], factor, side + 2 * spread)

    views = np.concatenate([view(turn) for turn in turns.ravel()])
    # A quarter turn of the picture is a half turn of each doubled angle.
    views = np.concatenate([np.rot90(views, quarter, (1, 2)) * np.float32((-1) ** quarter) for quarter in range(4)])
    turns = np.outer([1, 1j, -1, -1j], turns).ravel()
    areas = block_fields(
        pair.fixed, Warp(affine.identity()), middle + arms * factor, factor, side + 2 * (radius + slack)
    )
    blocks = [views[:, top : top + side, left : left + side] for left, top in arms + spread]

    width = 2 * radius + 1
    totals, weight = np.zeros((len(_BETWEEN), len(turns), width, width), np.float32), np.zeros(len(turns))
    for (surfaces, shares), block_moves in zip(pair.map(_surfaces, list(zip(blocks, areas))), moves.T):
        weight += shares
        for total, move in zip(totals, block_moves):
            top, left = int(move.imag) + slack, int(move.real) + slack
            total += surfaces[:, top : top + width, left : left + width]
    scores = totals.max((0, 2, 3)) / np.sqrt(np.maximum(weight, 1))

    def guess(index: int) -> InitialGuess:
        between, row, column = np.unravel_index(totals[:, index].argmax(), totals[:, index].shape)
        source = middle + factor * np.array([column - radius, row - radius])
        turn = turns[index] / (1 + _BETWEEN[between])
        return InitialGuess(affine.similarity(turn, source, affine.centre(moving)), float(scores[index]))

    return [guess(index) for index in np.argsort(-scores, kind="stable")[:_KEPT] if scores[index] > 0]


def _surfaces(fields: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of each view of a block with every place in its area, and the share of it that is valid.

    A whole block counts in standard deviations of a chance match, and a part of one counts less.
    """
    blocks, area = fields
    places = np.lib.stride_tricks.sliding_window_view(area, blocks.shape[1:])
    rows, columns = (np.ascontiguousarray(each).view(np.float32) for each in (blocks, places))
    surfaces = rows.reshape(len(blocks), -1) @ columns.reshape(-1, rows[0].size).T
    shares = (blocks != 0).mean((1, 2))
    surfaces *= (np.sqrt(shares) / np.maximum(surfaces.std(1), 1e-6)).astype(np.float32)[:, None]
    return surfaces.reshape(len(blocks), *places.shape[:2]), shares
