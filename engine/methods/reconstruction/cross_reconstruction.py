"""Cross-reconstruction: eqs. 2 to 6 and 11 to 13."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .patches import Lattice, Patches, batches, squared_norms


@dataclass(frozen=True, eq=False)
class PatchWeights:
    """How each patch of a lattice is rebuilt: from the patches at `places`, and from itself."""

    lattice: Lattice
    places: np.ndarray  # (patches, K, 2)
    weights: np.ndarray  # (patches, K); the patch itself has what they leave of 1


def similarity(squared_distances: np.ndarray, h: float) -> np.ndarray:
    """w of eq. 3."""
    return np.exp(-squared_distances / np.float32(h * h))


def neighbour_weights(squared_distances: np.ndarray, h: float, central: float) -> np.ndarray:
    """The neighbours' shares in eq. 11, which is eq. 2 when `central`, λ, is 0."""
    if central == 0:  # only ratios count, and these cannot all underflow
        squared_distances = squared_distances - np.nan_to_num(squared_distances.min(1, keepdims=True), posinf=0)
    weights = similarity(squared_distances, h)
    return weights / np.maximum(central + weights.sum(1, keepdims=True), np.float32(1e-30))


def residual(patches: Patches, patch_weights: PatchWeights) -> np.ndarray:
    """E of eq. 6 over the lattice's window: the image less its reconstruction."""
    return mean_of_patches(patch_errors(patches, patch_weights), patch_weights.lattice)


def patch_errors(patches: Patches, patch_weights: PatchWeights) -> np.ndarray:
    """Each patch less its reconstruction by eq. 11."""
    centres = patch_weights.lattice.centres()
    errors = np.empty((len(centres), patches.length), np.float32)
    for batch in batches(len(centres), (patch_weights.weights.shape[1] + 1) * patches.length):
        weights = patch_weights.weights[batch]
        sources = patches.at(np.concatenate([centres[batch, None], patch_weights.places[batch]], axis=1))
        signed = np.concatenate([weights.sum(1, keepdims=True), -weights], axis=1)
        np.einsum("pk,pkv->pv", signed, sources, out=errors[batch])
    return errors


def mean_of_patches(values: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Eq. 4: each pixel is the mean of the patches over it."""
    (rows, columns), step, depth = lattice.cells, lattice.step, lattice.depth
    values = values.reshape(*lattice.shape, lattice.side, lattice.side, -1)
    # Down first: those runs of values are long, and leave little to add across.
    tall = np.zeros((rows, values.shape[1], step, *values.shape[3:]), np.float32)
    total = np.zeros((rows, columns, step, step, values.shape[-1]), np.float32)
    starts = range((depth - 1) * step, -1, -step)
    for down, top in enumerate(starts):
        part = values[down : down + rows, :, top : top + step]
        tall[:, :, : part.shape[2]] += part
    for across, left in enumerate(starts):
        part = tall[:, across : across + columns, :, left : left + step]
        total[:, :, :, : part.shape[3]] += part
    count = np.bincount(np.arange(lattice.side) % step).astype(np.float32)
    total /= np.outer(count, count)[..., None].repeat(total.shape[-1], 2)
    return lattice.cut(total.swapaxes(1, 2))


def variance_factor(patch_weights: PatchWeights) -> np.ndarray:
    """The variance of eq. 6 under unit white noise, in place of eq. 7.

    If source pixel r has total weight a_r in rebuilding p, it is (1 - a_p)² + the sum of a_r² over the others.
    """
    lattice = patch_weights.lattice
    shifts = patch_weights.places - lattice.centres()[:, None]
    # Two patches over a pixel draw on the same source pixel when their neighbours lie at the same shift.
    keys = (shifts[..., 0] * 65536 + shifts[..., 1]).reshape(*lattice.shape, -1)
    weights = patch_weights.weights.reshape(keys.shape)
    factor = np.empty((lattice.cells[0], lattice.step, lattice.cells[1], lattice.step), np.float32)
    for (rows, short_rows), (columns, short_columns) in itertools.product(lattice.covers(), repeat=2):
        over = (lattice.depth - short_rows, lattice.depth - short_columns)
        cell_keys, cell_weights = (
            sliding_window_view(values[short_rows:, short_columns:], (*over, keys.shape[2])).reshape(*lattice.cells, -1)
            for values in (keys, weights / (over[0] * over[1]))
        )
        cells = cell_weights.sum(-1) ** 2 + _squared_sums_by_key(cell_keys, cell_weights)
        factor[:, rows, :, columns] = cells[:, None, :, None]
    return lattice.cut(factor)


def published_variance_factor(lattice: Lattice, shares: np.ndarray) -> np.ndarray:
    """Eq. 7 as printed, from the weights of eq. 3 on a lattice of every patch. It overstates the variance."""
    squares = squared_norms(shares).reshape(lattice.shape)
    return 2 * sliding_window_view(sliding_window_view(squares, lattice.side, 0).sum(-1), lattice.side, 1).sum(-1)


def _squared_sums_by_key(keys: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Along the last axis: add the weights that share a key, then add the squares of those sums."""
    # A weight's bits ride below its key, so that one plain sort orders both.
    packed = keys.astype(np.int64) << 32 | weights.view(np.uint32)
    packed.sort(-1)
    keys, weights = packed >> 32, packed.astype(np.uint32).view(np.float32)
    total = squared_norms(weights)
    for gap in range(1, keys.shape[-1]):
        same = keys[..., gap:] == keys[..., :-gap]
        if not same.any():
            break
        total += 2 * np.einsum("...k,...k->...", weights[..., gap:] * same, weights[..., :-gap])
    return total
