"""The formats that hold results as they are. Others alter values, or lose the position, the shapes or the fields."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass

from osgeo import gdal


@dataclass(frozen=True)
class Format:
    driver: str
    offered: bool = False  # by the dialogs, because it suits every output of its kind
    options: tuple[str, ...] = ()  # for the creation of a raster or of a layer
    parts: tuple[str, ...] = ()  # the extensions of its other files
    container: bool = False  # a file can hold several layers
    band_counts: tuple[int, ...] = ()  # empty for any
    data_types: tuple[str, ...] = ()  # empty for all that the driver declares
    epsg_only: bool = False  # it cannot name another CRS
    degrees_only: bool = False


_GEOTIFF = Format("GTiff", offered=True)
RASTER_FORMATS = {
    "tif": _GEOTIFF,
    "tiff": _GEOTIFF,
    "img": Format("HFA", offered=True, parts=(".ige", ".rrd", ".rde")),
    "bil": Format("EHdr", offered=True, parts=(".hdr", ".prj", ".stx", ".clr")),
    "asc": Format("AAIGrid", parts=(".prj",), band_counts=(1,)),
    "bmp": Format("BMP", band_counts=(1, 3)),
    "gpkg": Format("GPKG", options=("TILE_FORMAT=PNG",), container=True, band_counts=(1,), data_types=("Byte",)),
    "kro": Format("KRO"),
    "nc": Format("netCDF", container=True, band_counts=(1,)),
    "pix": Format("PCIDSK", container=True),
    "png": Format("PNG", band_counts=(1, 2, 3, 4)),
    "rgb": Format("SGI"),
    "rst": Format("RST", parts=(".rdc", ".ref", ".smp"), band_counts=(1, 3)),
    "sdat": Format("SAGA", parts=(".sgrd", ".prj"), band_counts=(1,)),
}

_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_GEOJSON = Format("GeoJSON", offered=True, epsg_only=True)
_GEOJSON_LINES = Format("GeoJSONSeq", options=("COORDINATE_PRECISION=12",), degrees_only=True)
VECTOR_FORMATS = {
    "gpkg": Format("GPKG", offered=True, container=True),
    "shp": Format("ESRI Shapefile", offered=True, options=("ENCODING=UTF-8",), parts=_SHAPEFILE_PARTS),
    "csv": Format("CSV", offered=True, options=("GEOMETRY=AS_WKT", "CREATE_CSVT=YES"), parts=(".csvt", ".prj")),
    "fgb": Format("FlatGeobuf", offered=True, options=("SPATIAL_INDEX=NO",)),  # that index would reorder the ranks
    "geojson": _GEOJSON,
    "json": _GEOJSON,
    "gml": Format("GML", offered=True, parts=(".xsd", ".gfs"), container=True, epsg_only=True),
    "kml": Format("LIBKML", offered=True, container=True, degrees_only=True),
    "sqlite": Format("SQLite", offered=True, container=True),
    "db": Format("SQLite", container=True),
    "dbf": Format("ESRI Shapefile", parts=_SHAPEFILE_PARTS),
    "gdb": Format("OpenFileGDB", container=True),
    "geojsonl": _GEOJSON_LINES,
    "geojsons": _GEOJSON_LINES,
    "jml": Format("JML", epsg_only=True),
    "kmz": Format("LIBKML", container=True, degrees_only=True),
    "mif": Format("MapInfo File", parts=(".mid",)),
    "shz": Format("ESRI Shapefile"),
    "tab": Format("MapInfo File", parts=(".dat", ".id", ".map", ".ind")),
}


def format_of(path: str, formats: Mapping[str, Format]) -> Format | None:
    """None if the extension is not among `formats`, or if this build of GDAL cannot write it."""
    found = formats.get(os.path.splitext(path)[1][1:].lower())
    driver = gdal.GetDriverByName(found.driver) if found else None
    writes = driver and (driver.GetMetadataItem(gdal.DCAP_CREATE) or driver.GetMetadataItem(gdal.DCAP_CREATECOPY))
    return found if writes else None


def offered_extensions(formats: Mapping[str, Format]) -> list[str]:
    """The default comes first."""
    return [extension for extension, each in formats.items() if each.offered and format_of(f"x.{extension}", formats)]
