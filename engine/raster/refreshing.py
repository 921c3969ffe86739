"""Replaces a layer's untouched regions with new ones, in one transaction. The others are not even rewritten."""

from __future__ import annotations

import hashlib
from collections.abc import Container, Iterator
from itertools import count
from typing import Callable

import numpy as np
from osgeo import ogr

from ..feedback import Feedback, stop_if_cancelled
from .features import valid_polygon

FINGERPRINT_BYTES = 12
DERIVED_FIELDS = ("area_m2", "volume_m3")  # QGIS works them out again at any edit
RIM = 2.5  # pixels: half the width of what is only a kept region's rim
LEAST_REST, AMPLE_REST = 30, 400  # pixels
REST_SHARE = 0.25  # of the kept regions beside it, for a rest that is less than ample


def fingerprint(feature: ogr.Feature) -> bytes:
    """A verdict, a note or a moved corner changes it. A new field that is empty does not."""
    values = [item for item in feature.items().items() if item[1] is not None and item[0] not in DERIVED_FIELDS]
    shape = feature.GetGeometryRef()
    outline = bytes(shape.ExportToIsoWkb(ogr.wkbNDR)) if shape is not None else b""
    return hashlib.blake2b(ascii(sorted(values)).encode() + outline, digest_size=FINGERPRINT_BYTES).digest()


def replace_untouched(
    layer: ogr.Layer,
    fresh: ogr.Layer,
    untouched: Container[bytes],
    pixel: float,
    before_commit: Callable[[list[bytes]], None],
    feedback: Feedback,
) -> tuple[int, list[bytes]]:
    """Gives the number of regions kept, and the new ones' fingerprints. `pixel` is a pixel's side in map units."""
    _succeed(layer.StartTransaction())
    try:
        kept, stale = [], []
        for feature in layer:
            if fingerprint(feature) in untouched:
                stale.append(feature.GetFID())
            else:
                kept.append(feature)
        for fid in stale:
            _succeed(layer.DeleteFeature(fid))
        taken = {feature["rank"] for feature in kept}  # they stay, since a report may have named them
        ranks, written = (rank for rank in count(1) if rank not in taken), []
        for feature, rank in zip(_clear_of(fresh, kept, pixel, feedback), ranks):
            copy = ogr.Feature(layer.GetLayerDefn())
            copy.SetFrom(feature)
            copy["rank"] = rank
            _succeed(layer.CreateFeature(copy))
            written.append(fingerprint(copy))
        stop_if_cancelled(feedback)
        before_commit(written)
    except BaseException:
        layer.RollbackTransaction()
        raise
    _succeed(layer.CommitTransaction())
    return len(kept), written


def _clear_of(fresh: ogr.Layer, kept: list[ogr.Feature], pixel: float, feedback: Feedback) -> Iterator[ogr.Feature]:
    """The new regions, less the ground of the kept ones."""
    shapes = [shape for feature in kept if (shape := valid_polygon(feature.GetGeometryRef()))]
    west, east, south, north = np.array([shape.GetEnvelope() for shape in shapes]).reshape(-1, 4).T
    for feature in fresh:
        stop_if_cancelled(feedback)
        whole = feature.GetGeometryRef().Clone()
        left, right, bottom, top = whole.GetEnvelope()
        near = np.flatnonzero((west < right) & (east > left) & (south < top) & (north > bottom))
        if others := [shapes[i] for i in near if whole.Intersects(shapes[i]) and not whole.Touches(shapes[i])]:
            rest = _rest(whole, others, pixel)
            if rest.IsEmpty():
                continue
            feature.SetGeometry(rest)
            for name in DERIVED_FIELDS:
                if feature.GetFieldIndex(name) >= 0 and feature[name] is not None:
                    feature[name] *= rest.GetArea() / whole.GetArea()
        yield feature


def _rest(whole: ogr.Geometry, others: list[ogr.Geometry], pixel: float) -> ogr.Geometry:
    """What is a change of its own beside `others`: not the rim by which two outlines of one thing differ."""
    beside = sum(other.GetArea() for other in others)
    least = float(np.clip(REST_SHARE * beside, LEAST_REST * pixel**2, AMPLE_REST * pixel**2))
    rest, parts = whole, ogr.Geometry(ogr.wkbMultiPolygon)
    for other in others:
        rest = rest.Difference(other)
    if (outside := valid_polygon(rest)) is not None and outside.GetArea() >= least:
        thick = outside.Buffer(-RIM * pixel, 2).Buffer(1.5 * RIM * pixel, 2).Intersection(outside)
        for part in valid_polygon(thick) or ():
            if part.GetArea() >= least:
                parts.AddGeometry(part)
    return parts


def _succeed(error_code: int) -> None:
    if error_code:
        raise RuntimeError("the layer cannot be changed")
