"""Replaces a layer's untouched regions with new ones, in one transaction. The others are not even rewritten."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from functools import partial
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
PROGRESS_STEP = 1000  # regions

# The regions as they were written: from a fingerprint to the outline as WKB, or to b"" while a commit is in doubt.
Ledger = dict[bytes, bytes]


def entries(layer: ogr.Layer) -> Ledger:
    return dict(map(partial(_entry, _own_fields(layer)), layer))


def replace_untouched(
    layer: ogr.Layer,
    fresh: ogr.Layer,
    ledger: Ledger,
    pixel: float,
    save: Callable[[Ledger], None],
    feedback: Feedback,
) -> tuple[int, int]:
    """Counts the regions that are kept, and the new ones. `pixel` is a pixel's side in map units."""
    fields = _own_fields(layer)
    written: Ledger = {}
    _succeed(layer.StartTransaction())
    try:
        kept, untouched = _delete_untouched(layer, ledger, feedback)
        # Ground that the analyst has deleted, or cut from an outline, is decided too.
        touched = {key: outline for key, outline in ledger.items() if outline and key not in untouched}
        decided = dict.fromkeys([*(_entry(fields, feature)[1] for feature in kept), *touched.values()])
        taken = {feature["rank"] for feature in kept}  # they stay, since a report may have named them
        ranks = (rank for rank in count(1) if rank not in taken)
        definition, total = layer.GetLayerDefn(), fresh.GetFeatureCount()
        for feature, rank in zip(_clear_of(fresh, decided, pixel, feedback), ranks):
            copy = ogr.Feature(definition)
            copy.SetFrom(feature)
            copy.SetField("rank", rank)
            _succeed(layer.CreateFeature(copy))
            written.update([_entry(fields, copy)])
            if len(written) % PROGRESS_STEP == 0:
                feedback.progress(len(written) / total)
        stop_if_cancelled(feedback)
        save({**touched, **dict.fromkeys([*untouched, *written], b"")})  # it fits whether or not the commit happens
    except BaseException:
        layer.RollbackTransaction()
        raise
    _succeed(layer.CommitTransaction())
    save({**touched, **written})
    return len(kept), len(written)


def _own_fields(layer: ogr.Layer) -> list[tuple[str, int]]:
    """The name and index of each field that tells of an edit."""
    names = [field.GetName() for field in layer.schema]
    return sorted((name, index) for index, name in enumerate(names) if name not in DERIVED_FIELDS)


def _entry(fields: list[tuple[str, int]], feature: ogr.Feature) -> tuple[bytes, bytes]:
    """A verdict, a note or a moved corner changes the fingerprint. A new field that is empty does not."""
    values = [(name, value) for name, index in fields if (value := feature.GetFieldAsString(index))]
    shape = feature.GetGeometryRef()
    outline = bytes(shape.ExportToIsoWkb(ogr.wkbNDR)) if shape is not None else b""
    return hashlib.blake2b(ascii(values).encode() + outline, digest_size=FINGERPRINT_BYTES).digest(), outline


def _delete_untouched(layer: ogr.Layer, ledger: Ledger, feedback: Feedback) -> tuple[list[ogr.Feature], set[bytes]]:
    """Gives the regions that are left, and the fingerprints of the others."""
    fields, kept, stale = _own_fields(layer), [], []
    for feature in layer:
        stop_if_cancelled(feedback)
        if (key := _entry(fields, feature)[0]) in ledger:
            stale.append((feature.GetFID(), key))
        else:
            kept.append(feature)
    for fid, _ in stale:
        _succeed(layer.DeleteFeature(fid))
    return kept, {key for _, key in stale}


def _clear_of(fresh: ogr.Layer, decided: Iterable[bytes], pixel: float, feedback: Feedback) -> Iterator[ogr.Feature]:
    """The new regions, less the ground within those outlines."""
    shapes = [shape for outline in decided if outline and (shape := valid_polygon(ogr.CreateGeometryFromWkb(outline)))]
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
