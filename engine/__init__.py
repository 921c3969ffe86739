"""The ChangeScope engine. It never imports QGIS or Qt."""
