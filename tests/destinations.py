"""A quick job to deliver results with, files for it to meet, and an imitation of Windows' rules for open files."""

import errno
import os
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from osgeo import ogr
from support import Recorder, crs, write

from changescope.engine.jobs.regions import regions_from_score
from changescope.engine.staging import area


def score_raster(folder, **place):
    """Five squares that score 1 to 5, so a threshold of 5.5 - n gives n regions. The strongest has a hole."""
    score = np.zeros((40, 60), "f4")
    for index in range(5):
        score[10:18, 2 + 11 * index : 10 + 11 * index] = index + 1
    score[12:14, 48:50] = 0
    score[:3] = np.nan
    folder.mkdir(exist_ok=True)
    return write(folder / "score.tif", score, nodata=np.nan, **place)


def deliver(score, count, feedback=None, **outputs):
    """Write `count` regions, and return the warnings."""
    feedback = feedback or Recorder()
    assert regions_from_score(score, threshold=5.5 - count, feedback=feedback, **outputs).region_count == count
    return feedback.warnings


class Midway(Recorder):
    """Calls `action` once, when the destinations have been checked and the work is under way."""

    def __init__(self, action):
        super().__init__()
        self.action = action

    def progress(self, share):
        action, self.action = self.action, None
        if action:
            action()


def add_layer(path, name, driver="GPKG"):
    """A layer of the user's, with one parcel."""
    source = ogr.Open(str(path), 1) if os.path.exists(path) else ogr.GetDriverByName(driver).CreateDataSource(str(path))
    layer = source.CreateLayer(name, crs(4326), ogr.wkbPolygon)
    layer.CreateField(ogr.FieldDefn("owner", ogr.OFTString))
    feature = ogr.Feature(layer.GetLayerDefn())
    feature.SetField("owner", "Zoë")
    feature.SetGeometry(ogr.CreateGeometryFromWkt("POLYGON ((0 0, 1 0, 1 1, 0 0))"))
    layer.CreateFeature(feature)


def edit(path, change, name=None):
    """Call `change(layer, its first feature)`, and save."""
    source = ogr.Open(str(path), 1)
    layer = source.GetLayerByName(name) if name else source.GetLayer(0)
    first = layer.GetNextFeature()
    layer.ResetReading()
    change(layer, first)


def give_verdict(layer, feature):
    feature.SetField("review", "real")
    layer.SetFeature(feature)


def layers(path):
    """Each layer's number of features, in the file's order."""
    source = ogr.Open(str(path))
    return {layer.GetName(): len(list(layer)) for layer in source}


def verdicts(path):
    source = ogr.Open(str(path))
    return [feature["review"] for feature in source.GetLayer(0)]


def content(path):
    """The bytes, or for a GeoPackage all that it holds: a rolled-back transaction may change its free pages."""
    if path.suffix != ".gpkg":
        return path.read_bytes()
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return list(database.iterdump())


def snapshot(folder):
    return {path.name: content(path) if path.is_file() else None for path in sorted(folder.iterdir()) if path.exists()}


def be_impatient(monkeypatch):
    monkeypatch.setattr(area, "PAUSES_BEFORE_WORK", ())
    monkeypatch.setattr(area, "PAUSES_AFTER_WORK", ())


def open_files():
    found = set()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found.add(os.readlink(link))
    return found


def imitate_windows(monkeypatch):
    """No file that this process has open can be renamed, replaced or deleted, nor the folder that holds it renamed."""

    def guarded(function):
        def call(*paths, **options):
            for path in paths if not options.get("dir_fd") else ():
                name = os.path.realpath(path)
                if any(each == name or each.startswith(name + os.sep) for each in open_files()):
                    raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
            return function(*paths, **options)

        return call

    for name in ("rename", "replace", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
