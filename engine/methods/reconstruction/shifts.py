"""The tolerance to local shifts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .neighbours import too_close
from .patches import Patches, batches, squared_norms
from .rebuild import Recipe, patch_errors


def shifts_within(radius: int) -> np.ndarray:
    """(shifts, 2), the shortest first so that it wins ties."""
    shifts = np.indices((2 * radius + 1,) * 2, np.int32).reshape(2, -1).T - radius
    shifts = shifts[squared_norms(shifts) <= radius**2]
    return shifts[squared_norms(shifts).argsort(kind="stable")]


def best_recipe(patches: Patches, first: Recipe, others: Iterable[Recipe]) -> Recipe:
    """For each patch, the recipe that rebuilds it best."""
    places, weights, least = first.places.copy(), first.weights.copy(), squared_norms(patch_errors(patches, first))
    for other in others:
        misfit = squared_norms(patch_errors(patches, other))
        better = misfit < least
        places[better], weights[better], least[better] = other.places[better], other.weights[better], misfit[better]
    return Recipe(first.lattice, places, weights)


def best_shifts(patches: Patches, recipe: Recipe, radius: int, usable: np.ndarray, exclusion: float) -> Recipe:
    """Eqs. 12 and 13: each neighbour moves by up to `radius`, 2 t_max, to where it fits the target's patch best."""
    shifts, border = shifts_within(radius), 2 * radius
    centres, places, usable = recipe.lattice.centres(), recipe.places.copy(), np.pad(usable, border)
    for batch in batches(len(centres), places.shape[1] * len(shifts) * patches.length):
        tried = places[batch, :, None] + shifts
        differences = patches.at(tried)
        differences -= patches.at(centres[batch])[:, None, None]
        misfit = squared_norms(differences)
        misfit[~usable[tried[..., 0] + border, tried[..., 1] + border]] = np.inf
        misfit[too_close(centres[batch, None, None], tried, exclusion)] = np.inf  # or a change rebuilds itself
        places[batch] += shifts[misfit.argmin(-1)]
    return Recipe(recipe.lattice, places, recipe.weights)
