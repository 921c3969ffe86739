"""How many of a patch's five true neighbours each search of `reconstruction` finds, on real tiles."""

from __future__ import annotations

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial import distance

from changescope.engine import Feedback
from changescope.engine.methods.reconstruction.full_search import ApproximateSearch, ExactSearch
from changescope.engine.methods.reconstruction.neighbours import SampledSearch, usable_centres
from changescope.engine.methods.reconstruction.patches import Lattice, Patches
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.window import Window

PATCH, NEIGHBOURS, EXCLUSION = 9, 5, 6
TILE, CORE, CHECKED = 768, Window(128, 128, 400, 400), 200
SEARCHES = {"Sample": partial(SampledSearch, candidates=4096), "Approximate": ApproximateSearch, "Exact": ExactSearch}


def fifth_distances(patches: Patches, usable: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """By brute force, in double precision."""
    places, ours, best = np.argwhere(usable), patches.at(centres).astype(float), np.zeros((len(centres), 0))
    for some in np.array_split(places, len(places) // 10_000 + 1):
        theirs = patches.at(some).astype(float)
        found = (ours**2).sum(1)[:, None] - 2 * ours @ theirs.T + (theirs**2).sum(1)
        found[distance.cdist(centres, some) <= EXCLUSION] = np.inf
        best = np.partition(np.hstack([best, found]), NEIGHBOURS - 1)[:, :NEIGHBOURS]
    return best.max(1, keepdims=True)


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__)
    cli.add_argument("images", type=Path, nargs="+", help="each at least 540 pixels wide and high")
    print("| Image |", " | ".join(SEARCHES), "|")
    for path in cli.parse_args().images:
        with open_scene(Inputs([path], path), Feedback()) as opened:
            image = opened.scene.read(Window(0, 0, TILE, TILE)).before
        patches, usable = Patches(np.moveaxis(image.scaled(), 0, 2), PATCH, 0), usable_centres(image.valid, PATCH)
        centres = Lattice(CORE, PATCH, 3).centres()
        checked = np.random.default_rng(0).choice(len(centres), CHECKED, replace=False)
        true, cells = fifth_distances(patches, usable, centres[checked]) * 1.0001, []
        for name, kind in SEARCHES.items():
            search = kind(patches, usable, NEIGHBOURS, EXCLUSION)
            asked = centres[checked] if name == "Exact" else centres  # the approximate search needs those beside
            began = time.process_time()
            distances = search.nearest(asked)[1]
            microseconds = 1e6 * (time.process_time() - began) / len(asked)
            recall = np.mean((distances if name == "Exact" else distances[checked]) <= true)
            cells.append(f"{100 * recall:.0f} % in {microseconds:,.0f} µs")
        print(f"| {path.parent.name}, {path.stem} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
