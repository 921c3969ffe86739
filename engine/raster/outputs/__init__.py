"""How rasters and vector layers take their places. Jobs write GeoTIFF and GeoPackage; other formats are made here."""
