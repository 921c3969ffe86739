"""CPU time of reviewing a layer of 100,000 regions.

.venv/bin/python benchmarks/review.py
"""

import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

sys.path[:0] = [str(Path(__file__).resolve().parents[1] / folder) for folder in ("scripts", "tests")]

import numpy as np  # noqa: E402
from headless import run_with_qgis  # noqa: E402
from support import write  # noqa: E402

from changescope.algorithms.destinations import ResultLayer  # noqa: E402
from changescope.engine.jobs.refresh import note_untouched, refresh_regions  # noqa: E402
from changescope.engine.jobs.regions import regions_from_score  # noqa: E402
from changescope.engine.verdicts import REAL  # noqa: E402
from changescope.provider.gui.review import Review  # noqa: E402
from changescope.provider.loading import styled_layer  # noqa: E402

ROWS, COLUMNS, SPACING, VERDICTS = 250, 400, 8, 200
SIDE = 4  # pixels: large enough to be squared off as a building, which is the slow case


@contextmanager
def timed(step, repeats=1):
    start = time.process_time()
    yield
    print(f"{step}: {(time.process_time() - start) / repeats:.3f} s", flush=True)


def main():
    with tempfile.TemporaryDirectory() as folder:
        peaks = np.random.default_rng(0).uniform(1, 9, (ROWS, COLUMNS))
        score = write(
            f"{folder}/score.tif", np.kron(peaks, np.pad(np.ones((SIDE, SIDE)), (0, SPACING - SIDE))).astype("f4")
        )
        regions_from_score(score, threshold=0.5, regions=(regions := f"{folder}/regions.gpkg"))
        note_untouched(regions)
        with timed("Opening the review"):
            review = Review(styled_layer(ResultLayer(regions, "regions", "Regions")), None)
        with timed("One verdict, and reading the next region", VERDICTS):
            for _ in range(VERDICTS):
                review.judge(REAL)
                review.feature()
        with timed("Adjusting: drawing the regions again, with clean outlines"):
            regions_from_score(score, threshold=0.6, regions=(fresh := f"{folder}/fresh.gpkg"), clean_outlines=True)
        with timed("Adjusting: putting them in the place of the untouched ones"):
            refresh_regions(regions, fresh, score)
    return 0


if __name__ == "__main__":
    run_with_qgis(main)
