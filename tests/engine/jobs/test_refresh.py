"""A layer under review takes new regions, and the analyst's work stays."""

import itertools

import numpy as np
import pytest
from osgeo import ogr
from support import Recorder, features, write

from changescope.engine.errors import Cancelled, InputError
from changescope.engine.jobs import refresh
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


def test_ground_that_was_deleted_or_cut_from_an_outline_stays_unmarked(files):
    package = ogr.Open(files[0], 1)
    layer = package.GetLayer(0)
    deleted, cut = layer.GetFeature(2), layer.GetFeature(3)
    ground = deleted.GetGeometryRef().Union(cut.GetGeometryRef())
    cut.SetGeometry(ogr.ForceToMultiPolygon(cut.GetGeometryRef().Centroid().Buffer(2)))
    layer.SetFeature(cut)
    layer.DeleteFeature(2)
    del layer, package
    for _ in range(2):
        assert refresh_regions(*files) == (1, 3)
        assert not any(row["geometry"].Intersects(ground) for row in features(files[0])[1:])


@pytest.mark.parametrize("is_committed", [False, True])
def test_a_refresh_that_is_cut_off_is_not_taken_for_deletions(files, monkeypatch, is_committed):
    write_ledger, calls = refresh._write_ledger, itertools.count()

    def cut_off(regions, ledger):
        if next(calls) == 0:
            write_ledger(regions, ledger)
            if is_committed:
                return
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(refresh, "_write_ledger", cut_off)
        refresh_regions(*files)
    assert len(features(files[0])) == 4 + is_committed and refresh_regions(*files) == (0, 5)


def test_a_damaged_ledger_gets_a_sentence(files, tmp_path):
    (tmp_path / "regions.ledger").write_text("not a ledger")
    with pytest.raises(InputError, match="regions.ledger' cannot be read"):
        refresh_regions(*files)


def test_without_its_ledger_every_region_stays(files, tmp_path):
    (tmp_path / "regions.ledger").unlink()
    earlier = rows(files[0])
    assert refresh_regions(*files)[0] == 4 and rows(files[0])[:4] == earlier


def test_cancelling_changes_nothing(files):
    feedback, earlier, answers = Recorder(), rows(files[0]), iter([False] * 6 + [True])
    feedback.cancelled = lambda: next(answers)
    with pytest.raises(Cancelled):
        refresh_regions(*files, feedback)
    assert rows(files[0]) == earlier and refresh_regions(*files) == (0, 5)
