"""A layer under review takes new regions, and the analyst's work stays."""

import numpy as np
import pytest
from osgeo import ogr
from support import Recorder, features, write

from changescope.engine.errors import Cancelled
from changescope.engine.jobs.refresh import note_untouched, refresh_regions
from changescope.engine.jobs.regions import regions_from_score


@pytest.fixture
def files(tmp_path):
    """Four squares at a threshold of 3. At 1, each gains a rim, the first a wing too, and there is a fifth."""
    score = np.zeros((100, 200), "f4")
    for index in range(4):
        score[8:32, 40 * index + 8 : 40 * index + 32] = 2
        score[10:30, 40 * index + 10 : 40 * index + 30] = 9 - index
    score[32:62, 10:30] = score[70:80, 100:110] = 2
    paths = [str(tmp_path / name) for name in ("regions.gpkg", "fresh.gpkg")]
    raster = write(tmp_path / "score.tif", score)
    for path, threshold in zip(paths, (3, 1)):
        regions_from_score(raster, threshold=threshold, regions=path)
    note_untouched(paths[0])
    return *paths, raster


def edit(path, *statements):
    package = ogr.Open(path, 1)
    for statement in statements:
        package.ExecuteSQL(statement)


def rows(path):
    return [{**row, "geometry": row["geometry"].ExportToWkt()} for row in features(path)]


def test_verdicts_and_notes_stay_and_only_a_change_of_its_own_is_added_beside_them(files):
    changes = ["SET review = 'real' WHERE rank = 1", "SET note = 'ask' WHERE rank = 3"]
    edit(files[0], "ALTER TABLE regions ADD COLUMN note TEXT", *(f"UPDATE regions {change}" for change in changes))
    earlier = rows(files[0])
    for _ in range(2):  # what it wrote counts as untouched the next time
        assert refresh_regions(*files) == (2, 4)
        assert rows(files[0])[:2] == [earlier[0], earlier[2]]
        new = features(files[0])[2:]
        assert [row["rank"] for row in new] == [2, 4, 5, 6]
        assert [row["area_m2"] for row in new] == pytest.approx([645, 576, 576, 100], rel=0.03)
        assert new[0]["geometry"].Intersection(features(files[0])[0]["geometry"]).GetArea() == 0


def test_without_its_ledger_every_region_stays(files, tmp_path):
    (tmp_path / "regions.untouched").unlink()
    earlier = rows(files[0])
    assert refresh_regions(*files)[0] == 4 and rows(files[0])[:4] == earlier


def test_cancelling_changes_nothing(files):
    feedback, earlier, answers = Recorder(), rows(files[0]), iter([False, False, True])
    feedback.cancelled = lambda: next(answers)
    with pytest.raises(Cancelled):
        refresh_regions(*files, feedback)
    assert rows(files[0]) == earlier and refresh_regions(*files) == (0, 5)
