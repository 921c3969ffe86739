import pytest
from osgeo import gdal

from changescope.engine.raster.writers import abandon


@pytest.mark.parametrize("raising", [False, True])
def test_a_dataset_that_fails_as_it_closes_is_not_freed_again(tmp_path, raising):
    import resource

    dataset = gdal.GetDriverByName("GPKG").Create(str(tmp_path / "a.gpkg"), 0, 0, 0, gdal.GDT_Unknown)
    dataset.CreateLayer("regions")  # its table is written on closing
    pointer, was_raising, limits = dataset.this, gdal.GetUseExceptions(), resource.getrlimit(resource.RLIMIT_FSIZE)
    (gdal.UseExceptions if raising else gdal.DontUseExceptions)()
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        abandon(dataset)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        (gdal.UseExceptions if was_raising else gdal.DontUseExceptions)()
    owned = pointer.own()
    pointer.disown()  # so that a failure here is not a crash later
    assert not owned
