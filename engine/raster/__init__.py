"""The only code that imports GDAL: sources, the common grid, writers and polygons."""
