"""What QGIS needs around the algorithms: plugin entry, provider, styles, extra packages."""
