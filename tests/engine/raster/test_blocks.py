"""GeoTIFFs put together from blocks that were compressed elsewhere."""

import numpy as np
import pytest
from osgeo import gdal

from changescope.engine.raster import writers
from changescope.engine.raster.blocks import BlockLayout, BlockWriter
from changescope.engine.raster.grid import Grid


def written(path, values, side, nodata, skipped=()):
    layout = BlockLayout(Grid(*values.shape[1:], west=10, north=20), side, values.dtype, nodata)
    with BlockWriter(str(path), layout, len(values), metadata := {}) as writer:
        for index, tile in enumerate(layout.grid.bounds.tiles(side)):
            if index not in skipped:
                writer.write(layout.pack(tile, values[(..., *tile.within(layout.grid.bounds))]))
        metadata["LATE"] = "yes"
    return gdal.Open(str(path))


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize(
    ("shape", "side"), [((1, 5, 7), 256), ((1, 20, 9), 16), ((3, 70, 101), 48), ((2, 300, 600), 512)]
)
@pytest.mark.parametrize(("dtype", "nodata"), [("f4", np.nan), ("u1", 255)])
def test_gdal_reads_back_what_was_packed(tmp_path, monkeypatch, big, shape, side, dtype, nodata):
    monkeypatch.setattr(writers, "LARGE_PIXELS", 0 if big else 10**9)
    monkeypatch.setattr(writers, "BLOCK", 2)  # so that a small raster has overviews
    values = np.random.default_rng(0).uniform(0, 250, shape).astype(dtype)
    dataset = written(tmp_path / "a.tif", values, side, nodata)
    assert np.array_equal(dataset.ReadAsArray().reshape(shape), values)
    assert dataset.GetMetadataItem("LATE") == "yes" and dataset.GetGeoTransform()[::3] == (10, 20)
    assert (43 in (tmp_path / "a.tif").read_bytes()[2:4]) == big


def test_overviews_are_means_of_the_valid_and_a_missing_tile_is_nodata(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "LARGE_PIXELS", 0)
    values = np.random.default_rng(0).normal(size=(1, 64, 1040)).astype("f4")
    values[0, ::3, ::5] = np.nan
    dataset = written(tmp_path / "a.tif", values, 256, np.nan, skipped=[4])
    band = dataset.GetRasterBand(1)
    assert np.isnan(band.ReadAsArray()[:, 1024:]).all() and band.GetMetadataItem("BLOCK_OFFSET_4_0", "TIFF")
    first, second = (band.GetOverview(level).ReadAsArray() for level in (0, 1))
    np.testing.assert_allclose(first[:, :256], np.nanmean(values[0].reshape(16, 4, 260, 4), (1, 3))[:, :256], atol=1e-6)
    np.testing.assert_allclose(second, first.reshape(8, 2, 130, 2).mean((1, 3)), atol=1e-6)
    assert np.isnan(first[:, 256:]).all()


def test_even_ground_is_compressed(tmp_path):
    written(tmp_path / "a.tif", np.full((1, 512, 512), -12, "f4"), 512, np.nan)
    assert (tmp_path / "a.tif").stat().st_size < 20_000
