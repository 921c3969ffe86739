"""Turns a click or a traced outline on the map into a real region."""

from __future__ import annotations

from qgis.core import QgsCoordinateReferenceSystem, QgsFeatureRequest, QgsGeometry, QgsPointXY

from ...engine.errors import InputError
from ...engine.verdicts import FALSE_ALARM, REAL
from .map_tools import reprojected
from .pictures import Pictures
from .review import Review


def mark_click(
    review: Review, pictures: Pictures | None, point: QgsPointXY, crs: QgsCoordinateReferenceSystem, kind: str
) -> None:
    """A click on a region says that it is real. Elsewhere, what lies under the click is outlined."""
    place = reprojected(QgsGeometry.fromPointXY(point), crs, review.layer.crs())
    for feature in review.layer.getFeatures(QgsFeatureRequest(place.boundingBox())):
        if feature.geometry().contains(place):
            review.go_to(feature.id())
            review.judge(REAL)
            review.go_to(feature.id())
            return
    if pictures is None or pictures.viewing is None:
        problem = "Choose the two images under Start." if pictures is None else pictures.problem
        raise InputError(problem or "The images are still being prepared: click again in a moment.")
    grid_crs = QgsCoordinateReferenceSystem.fromWkt(pictures.viewing.crs)
    middle = reprojected(QgsGeometry.fromPointXY(point), crs, grid_crs).boundingBox().center()
    ring = pictures.viewing.outline_at(middle.x(), middle.y(), pictures.composite_for(kind))
    if ring is None:
        raise InputError("That is outside the ground that was compared.")
    mark_outline(review, QgsGeometry.fromPolygonXY([[QgsPointXY(x, y) for x, y in ring]]), grid_crs, kind)


def mark_outline(review: Review, shape: QgsGeometry, crs: QgsCoordinateReferenceSystem, kind: str) -> None:
    """Without the ground of other regions, which would count twice. A false alarm's does not count."""
    shape = reprojected(shape, crs, review.layer.crs()).makeValid()
    for feature in review.layer.getFeatures(QgsFeatureRequest(shape.boundingBox())):
        if feature["review"] != FALSE_ALARM:
            shape = shape.difference(feature.geometry().makeValid())
    if not shape.area() > 0:
        raise InputError("That outline encloses no ground outside the regions: drag all the way around the change.")
    review.add(shape.buffer(0, 1), kind)
