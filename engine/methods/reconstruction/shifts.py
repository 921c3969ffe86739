"""The tolerance to local shifts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .cross_reconstruction import PatchWeights, patch_errors
from .neighbours import too_close
from .patches import Patches, batches, squared_norms


def shifts_within(radius: int) -> np.ndarray:
    """(shifts, 2), the shortest first so that it wins ties."""
    shifts = np.indices((2 * radius + 1,) * 2, np.int32).reshape(2, -1).T - radius
    shifts = shifts[squared_norms(shifts) <= radius**2]
    return shifts[squared_norms(shifts).argsort(kind="stable")]


def best_weights(
    patches: Patches, first: list[PatchWeights], others: Iterable[list[PatchWeights]]
) -> list[PatchWeights]:
    """For each patch of each lattice, the weights that rebuild it best."""
    best = [PatchWeights(some.lattice, some.places.copy(), some.weights.copy()) for some in first]
    least = [squared_norms(patch_errors(patches, some)) for some in first]
    for offered in others:
        for ours, theirs, lowest in zip(best, offered, least):
            misfit = squared_norms(patch_errors(patches, theirs))
            better = misfit < lowest
            ours.places[better], ours.weights[better] = theirs.places[better], theirs.weights[better]
            lowest[better] = misfit[better]
    return best


def best_shifts(
    patches: Patches, patch_weights: PatchWeights, radius: int, usable: np.ndarray, exclusion: float | None
) -> PatchWeights:
    """Eqs. 12 and 13: each neighbour moves by up to `radius`, 2 t_max, to where it fits the target's patch best."""
    shifts, border = shifts_within(radius), 2 * radius
    centres, places, usable = patch_weights.lattice.centres(), patch_weights.places.copy(), np.pad(usable, border)
    for batch in batches(len(centres), places.shape[1] * len(shifts) * patches.length):
        tried = places[batch, :, None] + shifts
        differences = patches.at(tried)
        differences -= patches.at(centres[batch])[:, None, None]
        misfit = squared_norms(differences)
        misfit[~usable[tried[..., 0] + border, tried[..., 1] + border]] = np.inf
        if exclusion is not None:  # without it, a change can rebuild itself
            misfit[too_close(centres[batch, None, None], tried, exclusion)] = np.inf
        places[batch] += shifts[misfit.argmin(-1)]
    return PatchWeights(patch_weights.lattice, places, patch_weights.weights)
