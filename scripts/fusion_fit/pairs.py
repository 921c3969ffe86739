"""The evidence at a draw of each pair's labelled pixels, as `detect` itself gathers it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from changescope.engine.feedback import Feedback
from changescope.engine.methods.detect.evidence.protocol import planes_of
from changescope.engine.methods.detect.fusion import Share, shares
from changescope.engine.methods.detect.method import Detect, evidence_for
from changescope.engine.methods.detect.pair import Pair
from changescope.engine.methods.detect.reduction import enlarged, reduced
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.raster import crs as systems
from changescope.engine.raster.grid import Grid
from changescope.engine.raster.inputs import open_source
from changescope.engine.raster.view import View
from changescope.engine.raster.writers import RasterWriter
from changescope.engine.sample.town import generate_town

DRAWN = 6000  # of each class, from each pair
FIRST_TOWN = 100  # the tests and the demo use lower seeds
TOWNS = {"other": 0.5, "same": 0.5, "infrared": 0.5}
SWAPPED_GROUND = 0.5, 0.5, 0.5, 1.0, 1.5, 2.0, 3.0, 10.0, 30.0, None  # pixel sizes
MIXED_SEEDS = 120, 121
WILD_GROUND = (0.5, 3), (1.0, 3), (1.5, 1), (2.0, 3)  # pixel sizes and bands


@dataclass(frozen=True)
class Pixels:
    shares: list[Share]
    planes: dict[str, np.ndarray]
    changed: np.ndarray
    counts: np.ndarray  # how many of the pair's pixels each stands for


def labelled_pixels(pair: Path, targets: list[str]) -> dict[str, Pixels]:
    """For each choice of what to look for. The first choice's evidence must hold that of the others."""
    names = (pair / "bands.txt").read_text().split() if (pair / "bands.txt").exists() else ""
    inputs = Inputs([pair / "before.tif"], pair / "after.tif", band_names=names, by_role=True)
    with open_scene(inputs, Feedback()) as opened, open_source(pair / "label.tif", imagery=False) as labels:
        scene = opened.without_clouds(opened.scene.runner).aligned()
        scorer, tile = Detect(look_for=targets[0]).learn(scene), scene.read(scene.bounds)
        (label,), known = View(labels, scene.grid).pixels(scene.bounds)
    factor, random = scorer.imagery.reduction, np.random.default_rng(0)
    findings = scorer.findings(Pair.of(reduced(tile, factor)))
    classes = [np.flatnonzero(known & tile.valid & (label == value)) for value in (0, 1)]
    draws = [random.permutation(pixels)[:DRAWN] for pixels in classes]
    drawn = np.concatenate(draws)
    counts = np.concatenate([np.full(len(d), len(pixels) / max(len(d), 1)) for d, pixels in zip(draws, classes)])
    gathered = {}
    for target in targets:
        imagery = replace(scorer.imagery, look_for=target)
        used = (found for evidence, found in zip(scorer.evidence, findings) if type(evidence) in evidence_for(imagery))
        planes = {name: enlarged(plane, factor, label.shape).ravel()[drawn] for name, plane in planes_of(used).items()}
        gathered[target] = Pixels(shares(imagery, planes), planes, label.ravel()[drawn] == 1, counts)
    return gathered


def generated_families(folder: Path) -> dict[str, list[Path]]:
    """Most labelled pairs mark one kind of change only. In these, all that changed is marked."""
    towns, pairs = [], []
    for seed, (sensor, metres) in enumerate(TOWNS.items(), FIRST_TOWN):
        town = generate_town(size=512, seed=seed, sensor=sensor)
        towns.append(_written(folder / f"town_{seed}", town.before, town.after, town.truth, metres))
    for seed, size in enumerate(SWAPPED_GROUND, FIRST_TOWN + len(TOWNS)):
        ground, truth = generate_town(size=512, seed=seed).before, np.zeros((256, 256), bool)
        truth[40:120, 60:130] = truth[170:210, 150:230] = True
        before = ground[:, :256, :256]
        after = 20 + 0.8 * np.where(truth, ground[:, 256:, 256:], before)
        after += np.random.default_rng(seed).normal(0, 2, after.shape)
        pairs.append(_written(folder / f"swap_{seed}", before, after.clip(1, 255), truth, size))
    mixed = [_radar_and_colour(folder / f"mixed_{seed}", seed) for seed in MIXED_SEEDS]
    wild = [
        _wild_ground(folder / f"wild_{seed}", seed, *kind) for seed, kind in enumerate(WILD_GROUND, MIXED_SEEDS[-1])
    ]
    return {"generated towns": towns, "swapped ground": pairs, "generated mixed": mixed, "wild ground": wild}


def _wild_ground(folder: Path, seed: int, metres: float, bands: int) -> Path:
    """Mottled ground with nothing built, of which the network makes little: the other evidence must carry it."""
    random, truth = np.random.default_rng(seed), np.zeros((256, 256), bool)
    truth[40:120, 60:130] = truth[170:210, 150:230] = True

    def mottled() -> np.ndarray:
        layers = [sigma * gaussian_filter(random.normal(size=(4, 256, 256)), (0, sigma, sigma)) for sigma in (1, 3, 9)]
        field = np.sum(layers, 0)
        return 120 + 35 * (field[0] + 0.6 * field[1 : 1 + bands]) / field.std()

    before = mottled()
    after = 20 + 0.8 * np.where(truth, mottled(), before) + random.normal(0, 2, before.shape)
    return _written(folder, before.clip(1, 255), after.clip(1, 255), truth, metres)


def _radar_and_colour(folder: Path, seed: int) -> Path:
    """With small changes, which the labelled pairs of different sensors lack."""
    ground, truth = generate_town(size=512, seed=seed).before, np.zeros((256, 256), bool)
    truth[40:90, 60:110] = truth[170:200, 150:190] = truth[190:215, 30:55] = True
    before, random = ground[:, :256, :256], np.random.default_rng(seed)
    echo = 0.6 * before.mean(0, keepdims=True) * np.sqrt(random.gamma(4, 1 / 4, truth.shape))
    after = np.where(truth, random.uniform(150, 230, (3, 1, 1)), before) + random.normal(0, 2, before.shape)
    return _written(folder, echo.clip(1, 255), after.clip(1, 255), truth, 10.0)


def _written(folder: Path, before: np.ndarray, after: np.ndarray, truth: np.ndarray, metres: float | None) -> Path:
    folder.mkdir()
    place = (
        (systems.wkt(systems.reference("EPSG:32633")), 500_000, 5_000_000, metres, metres)
        if metres
        else ("", 0, 0, 1, 1)
    )
    grid = Grid(*truth.shape, *place)
    for name, values in (("before", before), ("after", after), ("label", truth[None])):
        with RasterWriter(str(folder / f"{name}.tif"), grid, np.uint8, bands=len(values)) as writer:
            writer.write(grid.bounds, values)
    return folder
