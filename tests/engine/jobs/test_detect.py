"""The one pipeline: tiles, threads, regions, outputs, and what is left after a failure."""

import json
import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from osgeo import gdal
from support import Recorder, f1, features, in_tiles, planted_pair, read, write

from changescope.engine import Cancelled, ChangeScopeError, detect_changes, threads
from changescope.engine.methods.classic import METHODS, ClassicScorer
from changescope.engine.methods.detect.scorer import DetectScorer
from changescope.engine.methods.gradient import GradientScorer
from changescope.engine.pipeline.execution.runner import Runner
from changescope.engine.raster import writers

NAMES = {"output": "m.tif", "score": "s.tif", "regions": "r.gpkg", "report": "r.html"}


@pytest.fixture
def pair(tmp_path):
    before, after, _ = planted_pair((200, 230))
    return write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)


def classic(pair, folder, wanted=("output", "score", "regions"), **options):
    paths = {key: folder / NAMES[key] for key in wanted}
    return detect_changes(*pair, **{"method": "classic", "align": False, **paths, **options})


def contents(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


CASES = [("gradient", {}, GradientScorer), ("detect", {}, DetectScorer), ("detect", {"look_for": "land"}, DetectScorer)]
CASES += [("classic", {"method": name}, ClassicScorer) for name in METHODS]


@pytest.mark.parametrize(("method", "settings", "scorer"), CASES)
def test_tiled_equals_untiled(pair, tmp_path, monkeypatch, method, settings, scorer):
    whole = classic(pair, tmp_path / "whole", method=method, settings=settings)
    in_tiles(monkeypatch, 64, scorer)
    tiled = classic(pair, tmp_path / "tiled", method=method, settings=settings)
    np.testing.assert_allclose(read(tmp_path / "tiled/s.tif"), read(tmp_path / "whole/s.tif"), rtol=1e-4, atol=1e-3)
    assert np.array_equal(read(tmp_path / "tiled/m.tif"), read(tmp_path / "whole/m.tif"))
    assert tiled.region_count == whole.region_count > 0
    for ours, theirs in zip(features(tmp_path / "tiled/r.gpkg"), features(tmp_path / "whole/r.gpkg")):
        assert ours["geometry"].SymDifference(theirs["geometry"]).IsEmpty()
        assert (ours["brightness"], ours["structure"]) == (theirs["brightness"], theirs["structure"])


def test_tiles_are_seamless_on_ground_longer_than_the_networks_reach(tmp_path, monkeypatch):
    before, after, _ = planted_pair((64, 900), np.s_[10:50, 230:290])
    pair = write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)
    classic(pair, tmp_path / "whole", method="detect")
    in_tiles(monkeypatch, 256)
    classic(pair, tmp_path / "tiled", method="detect")
    np.testing.assert_allclose(read(tmp_path / "tiled/s.tif"), read(tmp_path / "whole/s.tif"), rtol=1e-4, atol=1e-3)


def test_one_thread_equals_two(pair, tmp_path, monkeypatch):
    in_tiles(monkeypatch, 128)
    for count in (1, 2):
        with ThreadPoolExecutor(count) as executor:
            classic(pair, tmp_path / str(count), method="detect", executor=executor, align=True)
    for name in ("m.tif", "s.tif"):
        assert np.array_equal(read(tmp_path / "1" / name), read(tmp_path / "2" / name), equal_nan=True)


def test_few_tiles_are_in_flight():
    started = []
    with Runner(Recorder(), workers=2) as runner:
        for done, value in enumerate(runner.stream(lambda item: started.append(item) or item, range(100))):
            assert value == done
            assert len(started) <= done + 5


@pytest.mark.parametrize(("room", "most"), [(threads.TILES_BYTES, threads.MAX_THREADS), (1_000_000, 3)])
def test_64_cores_hold_no_more_tiles_than_memory_allows(pair, tmp_path, monkeypatch, room, most):
    monkeypatch.setattr(threads, "core_count", lambda: 64)
    monkeypatch.setattr(threads, "TILES_BYTES", room)
    monkeypatch.setattr(ClassicScorer, "tile_side", 32)  # 56 tiles of 0.28 MB
    score, used = ClassicScorer.score, set()

    def slow(scorer, tile):
        used.add(threading.get_ident())
        time.sleep(0.005)  # a pool starts a thread only while the others are busy
        return score(scorer, tile)

    monkeypatch.setattr(ClassicScorer, "score", slow)
    classic(pair, tmp_path, ("output",))
    assert 1 < len(used) <= most


def test_totals_and_polygons_describe_the_raster(pair, tmp_path):
    feedback = Recorder()
    result = classic(pair, tmp_path, feedback=feedback)
    mask, rows = read(tmp_path / "m.tif"), features(tmp_path / "r.gpkg")
    assert f1(mask == 1, planted_pair((200, 230))[2]) > 0.8
    assert result.region_count == len(rows)
    assert result.changed_percent == pytest.approx(100 * (mask == 1).mean())
    assert result.changed_area == pytest.approx(sum(row["area_m2"] for row in rows))
    assert sum(row["geometry"].GetArea() for row in rows) == (mask == 1).sum()
    assert {(row["review"], row["log10_nfa"]) for row in rows} == {("unreviewed", None)}
    assert feedback.shares == sorted(feedback.shares)
    assert feedback.shares[-1] == pytest.approx(1)


def test_rasters_record_how_they_were_made(pair, tmp_path):
    result = classic(pair, tmp_path, settings={"method": "mad"})
    for name in ("m.tif", "s.tif"):
        dataset = gdal.Open(str(tmp_path / name))
        assert dataset.GetMetadataItem("CHANGESCOPE_METHOD") == "classic"
        assert json.loads(dataset.GetMetadataItem("CHANGESCOPE_SETTINGS"))["method"] == "mad"
        assert float(dataset.GetMetadataItem("CHANGESCOPE_THRESHOLD")) == result.threshold
        assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
        assert dataset.GetRasterBand(1).GetBlockSize() == [256, 256]


def test_regions_say_how_the_ground_changed(tmp_path):
    before, after, _ = planted_pair(block=np.s_[:0, :0])
    after[:, 30:70, 30:70] = 15
    after[:, 120:160, 120:160] = 190 + 60 * (np.indices((40, 40)).sum(0) // 3 % 2)
    classic((write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)), tmp_path, min_area=400)
    rows = sorted(features(tmp_path / "r.gpkg"), key=lambda row: row["geometry"].GetEnvelope())
    assert [(row["brightness"], row["structure"]) for row in rows] == [("darker", "lost"), ("brighter", "gained")]


@pytest.mark.parametrize("wanted", [(), *((name,) for name in NAMES)])
def test_each_output_can_be_skipped(pair, tmp_path, wanted):
    folder = tmp_path / "out"
    folder.mkdir()
    assert classic(pair, folder, wanted).region_count > 0
    assert set(contents(folder)) == {NAMES[name] for name in wanted}


def test_large_rasters_are_bigtiff_with_overviews(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "LARGE_PIXELS", 1000)
    before, after, _ = planted_pair((40, 1500), np.s_[10:30, 100:300], bands=1)
    cache = gdal.GetCacheMax()
    classic((write(tmp_path / "a.tif", before), write(tmp_path / "b.tif", after)), tmp_path)
    for name in ("m.tif", "s.tif"):
        dataset = gdal.Open(str(tmp_path / name))
        assert (tmp_path / name).read_bytes()[:3] == b"II+"
        assert dataset.GetRasterBand(1).GetOverviewCount() >= 1
    assert gdal.GetCacheMax() == cache


@pytest.mark.parametrize("share", [0.05, 0.5, 0.87, 0.99])
def test_a_cancelled_run_leaves_no_file_and_spoils_none(pair, tmp_path, share):
    class Impatient(Recorder):
        def cancelled(self):
            return bool(self.shares) and self.shares[-1] >= share

    (tmp_path / "m.tif").write_text("an earlier result")
    kept = contents(tmp_path)
    with pytest.raises(Cancelled):
        classic(pair, tmp_path, NAMES, feedback=Impatient())
    assert contents(tmp_path) == kept


@pytest.mark.skipif(sys.platform != "linux", reason="uses a limit on file size")
@pytest.mark.parametrize(("limit", "wanted"), [(1000, "output"), (20_000, "score"), (20_000, "regions")])
def test_a_full_disk_is_one_sentence(pair, tmp_path, monkeypatch, limit, wanted):
    import resource

    monkeypatch.setattr(ClassicScorer, "tile_side", 64)  # so that the spool fits and the writers fail
    kept, limits = contents(tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        with pytest.raises(ChangeScopeError, match="cannot be written.*free space"):
            classic(pair, tmp_path, (wanted,))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == kept


def test_stale_statistics_go_with_the_file_they_describe(pair, tmp_path):
    (tmp_path / "m.tif.aux.xml").write_text("<PAMDataset/>")
    classic(pair, tmp_path)
    assert not (tmp_path / "m.tif.aux.xml").exists()


def test_it_runs_without_standard_streams(pair, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert classic(pair, tmp_path, NAMES, method="detect", align=True).region_count > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "magic"}, "no method 'magic'"),
        ({"settings": {"smooth": 1}}, "no setting 'smooth'"),
        ({"settings": {"smoothing": -1}}, "from 0 to 30"),
        ({"settings": {"threshold": float("nan")}}, "threshold"),
        ({"extras": {"flow": "f.tif"}}, "no extra output"),
        ({"min_area": -1}, "smallest region"),
        ({"score": "m.tif"}, "both called"),
        ({"score": "s.png"}, "cannot hold"),
        ({"output": "m.jpg"}, "cannot hold"),
        ({"regions": "r.nothing"}, "cannot hold"),
        ({"output": "b.tif"}, "overwrite an input"),
        ({"output": "a.tif/m.tif"}, "cannot be written"),
    ],
)
def test_bad_requests_are_refused_with_nothing_written(pair, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    kept = contents(tmp_path)
    with pytest.raises(ChangeScopeError, match=cause):
        classic(pair, tmp_path, **options)
    assert contents(tmp_path) == kept


def test_a_file_behind_a_virtual_raster_is_not_overwritten(pair, tmp_path):
    gdal.BuildVRT(str(tmp_path / "b.vrt"), [pair[1]]).FlushCache()
    with pytest.raises(ChangeScopeError, match="overwrite an input"):
        classic((pair[0], tmp_path / "b.vrt"), tmp_path, output=pair[1])


@pytest.mark.parametrize("raising", [False, True])
def test_gdal_may_be_set_to_raise_or_not(pair, tmp_path, raising):
    was_raising = gdal.GetUseExceptions()
    (gdal.UseExceptions if raising else gdal.DontUseExceptions)()
    try:
        assert classic(pair, tmp_path).region_count > 0
        os.truncate(pair[1], os.path.getsize(pair[1]) // 2)
        with pytest.raises(ChangeScopeError, match="'b.tif' cannot be read"):
            classic(pair, tmp_path)
    finally:
        (gdal.UseExceptions if was_raising else gdal.DontUseExceptions)()
