"""Large, slow images are decoded once, and read the same."""

import shutil
from contextlib import ExitStack

import numpy as np
import pytest
from imagery import farmland, saved
from osgeo import gdal
from support import UTM, Recorder, planted_pair, read, write

from changescope.engine import Cancelled, ChangeScopeError, detect_changes
from changescope.engine.jobs.stack import stack_product
from changescope.engine.pipeline import unpacking
from changescope.engine.pipeline.opening import Inputs, open_scene
from changescope.engine.raster.inputs import open_source
from changescope.engine.raster.source import Source
from changescope.engine.window import Window

SHAPE = 600, 2200  # three rows and three columns of chunks, the last ones cut short
BEFORE, AFTER = (date.astype("u1") for date in planted_pair(SHAPE)[:2])


@pytest.fixture(autouse=True)
def any_size(monkeypatch):
    monkeypatch.setattr(unpacking, "LEAST_BYTES", 0)


@pytest.fixture
def decoded(monkeypatch):
    """The windows that were read from the files themselves."""
    windows, decode = [], Source._decoded
    monkeypatch.setattr(Source, "_decoded", lambda self, *place: windows.append(place[0]) or decode(self, *place))
    return windows


def product(folder):
    """Two resolutions, nodata and a mask of clouds."""
    root = folder / "S2B_29RKH_20200625_0_L2A"
    root.mkdir()
    for name, band in zip(("blue", "green", "red", "nir", "swir16", "swir22"), farmland(SHAPE)):
        values, step = (band * 10000 + 1000).astype("u2"), 2 if "swir" in name else 1
        values[500:, :300] = 0
        saved(root / f"{name}.tif", values[::step, ::step], metres=10 * step)
    saved(root / "scl.tif", np.where(np.indices(SHAPE).sum(0) < 400, 9, 5).astype("u1"))
    stack_product(root, folder / "stack.vrt")
    return folder / "stack.vrt"


def png(folder):
    alpha = 255 * (np.indices(SHAPE).sum(0) > 400).astype("u1")
    plain = write(folder / "plain.tif", np.vstack([AFTER, alpha[None]]), options=["PHOTOMETRIC=RGB", "ALPHA=YES"])
    gdal.Translate(str(folder / "image.png"), plain).FlushCache()
    return folder / "image.png"


def large_blocks(folder, values=AFTER, name="blocks.tif"):
    options = ["TILED=YES", "BLOCKXSIZE=1024", "BLOCKYSIZE=1024", "COMPRESS=DEFLATE", "ZLEVEL=1"]
    return write(folder / name, values, options=options)


@pytest.mark.parametrize("make", [product, png, large_blocks])
def test_the_copy_holds_the_files_own_pixels(tmp_path, decoded, make):
    path, windows = make(tmp_path), [Window(0, 0, *SHAPE), Window(250, 1000, 400, 1300)]
    with ExitStack() as stack, open_scene(Inputs([path], path), Recorder()) as opened:
        expected = [opened.scene.reader.views[0].source.read(window) for window in windows]
        source = opened.unpacked(tmp_path, stack).scene.reader.views[0].source
        decoded.clear()
        for window, (values, valid) in zip(windows, expected):
            found = source.read(window)
            assert np.array_equal(found[0], values)
            assert np.array_equal(found[1], valid)
    assert not decoded
    assert expected[0][1].all() == (make is large_blocks)


def test_only_an_area_of_interest_is_copied_and_the_rest_can_still_be_read(tmp_path):
    path, area = large_blocks(tmp_path), (UTM[0] + 2000, UTM[3] - 100, UTM[0] + 2100, UTM[3])
    with ExitStack() as stack, open_scene(Inputs([path], path, extent=area), Recorder()) as opened:
        source = opened.unpacked(tmp_path, stack).scene.reader.views[0].source
        assert source.unpacked.window.left == 1024
        assert np.array_equal(source.read(source.bounds)[0], AFTER)


def test_a_much_finer_image_is_read_from_its_overviews_and_not_copied(tmp_path):
    fine = large_blocks(tmp_path)
    gdal.Open(fine).BuildOverviews("AVERAGE", [4])
    coarse = write(tmp_path / "coarse.tif", BEFORE[:, ::4, ::4], (UTM[0], 4, 0, UTM[3], 0, -4))
    with ExitStack() as stack, open_scene(Inputs([coarse], fine), Recorder()) as opened:
        assert opened.scene.reader.views[1].source.is_slow
        assert opened.unpacked(tmp_path, stack).scene is opened.scene


def test_a_run_gives_the_same_with_or_without_room_on_the_disk(tmp_path, monkeypatch):
    pair, logs = (large_blocks(tmp_path, BEFORE, "a.tif"), large_blocks(tmp_path)), (Recorder(), Recorder())
    (out := tmp_path / "out").mkdir()
    detect_changes(*pair, score=out / "roomy.tif", method="classic", feedback=logs[0])
    usage = shutil.disk_usage(out)._replace(free=AFTER.nbytes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    detect_changes(*pair, score=out / "full.tif", method="classic", feedback=logs[1])
    assert ["8 MB of working files" in " ".join(log.lines) for log in logs] == [True, False]
    assert np.array_equal(read(out / "roomy.tif"), read(out / "full.tif"), equal_nan=True)
    assert sorted(path.name for path in out.iterdir()) == ["full.tif", "roomy.tif"]


def test_cancelling_it_leaves_nothing(tmp_path):
    class Impatient(Recorder):
        def cancelled(self):
            return any("working files" in line for line in self.lines)

    path = large_blocks(tmp_path)
    with pytest.raises(Cancelled):
        detect_changes(path, path, score=tmp_path / "s.tif", method="classic", feedback=Impatient())
    assert [path.name for path in tmp_path.iterdir()] == ["blocks.tif"]


def test_a_file_that_breaks_off_is_named(tmp_path):
    path = png(tmp_path)
    with ExitStack() as stack, open_scene(Inputs([path], path), Recorder()) as opened:
        path.write_bytes(path.read_bytes()[:-200_000])
        with pytest.raises(ChangeScopeError, match=r"'image\.png' cannot be read"):
            opened.unpacked(tmp_path, stack)


def test_the_cache_holds_the_strips_under_a_row_of_detects_tiles(tmp_path, decoded):
    path = str(tmp_path / "striped.tif")
    gdal.GetDriverByName("GTiff").Create(path, 9000, 3000, 3, gdal.GDT_Byte, ["SPARSE_OK=TRUE"]).FlushCache()
    with open_source(path, imagery=False) as source:
        for left in (0, 1024, 2048):
            source.read(Window(1024, left, 1024, 1024).grown(208))
    assert len(decoded) == len(set(decoded))
