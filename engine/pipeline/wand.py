"""Outlines the thing under a click: the patch around it that looks alike on both dates, and has the sharpest edge."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..lazy import cv2
from ..raster.view import View
from ..window import Window

RADIUS = 80  # pixels searched around the click
REDUCTIONS = (1, 4)  # a lake or a burn needs a wider look than a roof
TOLERANCES = np.geomspace(6, 90, 16)  # distances from the clicked colour, on the 8-bit scale
LEAST_PIXELS = 30
MOST_SPAN = 0.5  # of the ground in the window
LEAST_STEP = 6.0  # across the edge, on the same scale
SPOT_RADIUS = 4  # pixels: what is marked where nothing stands out
KERNEL = np.ones((3, 3), np.uint8)


def outline_at(views: Sequence[View], x: float, y: float) -> np.ndarray | None:
    """The corners (count, 2) of a ring around the map point (x, y). None if the images do not both cover it."""
    for factor in REDUCTIONS:
        grid = views[0].grid.coarsened(factor)
        column, row = (round(float(place[0])) for place in grid.to_pixel(np.array([x]), np.array([y])))
        window = Window(row, column, 1, 1).grown(RADIUS)
        images = [view.read(window, factor) for view in views]
        valid = np.logical_and.reduce([image.valid for image in images])
        if not valid[RADIUS, RADIUS]:
            if factor == 1:
                return None
            break
        patch = _sharpest_patch(np.concatenate([image.rgb().clip(-30, 285) for image in images]), valid)
        if patch is not None:
            ring = _ring(patch)
            return np.column_stack(grid.to_map(ring[:, 0] + window.left, ring[:, 1] + window.top))
    angles, grid = np.linspace(0, 2 * np.pi, 16, endpoint=False), views[0].grid
    return np.column_stack(
        [x + SPOT_RADIUS * grid.width * np.cos(angles), y + SPOT_RADIUS * grid.height * np.sin(angles)]
    )


def _sharpest_patch(planes: np.ndarray, valid: np.ndarray) -> np.ndarray | None:
    smooth = np.stack([cv2.medianBlur(plane.astype(np.float32), 3) for plane in planes])
    clicked = np.median(smooth[:, RADIUS - 1 : RADIUS + 2, RADIUS - 1 : RADIUS + 2], (1, 2))
    distance = np.sqrt(((smooth - clicked[:, None, None]) ** 2).mean(0))
    best, sharpest = None, LEAST_STEP
    for tolerance in TOLERANCES:
        alike = cv2.morphologyEx(((distance < tolerance) & valid).view(np.uint8), cv2.MORPH_OPEN, KERNEL)
        labels = cv2.connectedComponents(alike, connectivity=4)[1]
        patch = (labels == labels[RADIUS, RADIUS]).view(np.uint8)
        if not alike[RADIUS, RADIUS] or patch.sum() < LEAST_PIXELS:
            continue
        if _has_run_out(patch, valid):
            break
        outside = (cv2.dilate(patch, KERNEL, iterations=2) > patch) & valid
        inside = patch > cv2.erode(patch, KERNEL, iterations=2)
        if outside.any() and (step := np.median(distance[outside]) - np.median(distance[inside])) > sharpest:
            best, sharpest = patch, step
    return best


def _has_run_out(patch: np.ndarray, valid: np.ndarray) -> bool:
    """Into its surroundings: it reaches the window's edge, or spans most of an image that ends before that."""
    span = cv2.contourArea(cv2.convexHull(cv2.findNonZero(patch)))
    return bool(patch[[0, -1]].any() or patch[:, [0, -1]].any() or span > MOST_SPAN * valid.sum())


def _ring(patch: np.ndarray) -> np.ndarray:
    """Around the pixels, not through their centres, and without their steps."""
    zoom = 4
    fine = cv2.resize(patch * np.uint8(255), None, fx=zoom, fy=zoom, interpolation=cv2.INTER_LINEAR)
    contours = cv2.findContours((fine > 96).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
    return (cv2.approxPolyDP(max(contours, key=cv2.contourArea), 0.8 * zoom, True)[:, 0] + 0.5) / zoom - 0.5
