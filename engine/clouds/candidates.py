"""Patches that are newly bright and white, and what tells the clouds among them from roofs, sand and snow."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..lazy import cv2
from .light import Pair

BRIGHT, PEAK = 0.06, 0.10  # reflectance that a cloud adds: all over its body, and somewhere in it
WHITENESS = {"red": 0.75, "swir1": 0.6}  # the least that it adds to the shortest wave, over what it adds to this one
SNOW_INDEX = 0.55  # NDSI. Fmask lets ice clouds reach 0.8 and takes snow from 0.15
SNOW_REACH, THICK = 51, 0.35  # within this width around snow, a cloud must be as bright as this in the infrared
MIN_CELLS = 6


@dataclass(frozen=True, eq=False)
class Candidates:
    """`labels` numbers the patches from 1. Each other array has an entry for each number, and for 0."""

    labels: np.ndarray
    boxes: np.ndarray  # left, top, columns, rows
    areas: np.ndarray
    softness: np.ndarray  # the width of its edges: 1 to 2 for a roof, more for a cloud
    persistence: np.ndarray  # how well its edges follow the other date's, -1 to 1: snow and crops keep to the ground's

    @classmethod
    def of(cls, pair: Pair) -> Candidates | None:
        labels, stats = bright_patches(pair)
        if len(stats) == 1:
            return None
        owners = cv2.dilate(labels.astype(np.float32), np.ones((3, 3), np.uint8)).astype(np.intp)
        where = (owners > 0) & (cv2.erode(pair.valid.view(np.uint8), np.ones((3, 3), np.uint8)) > 0)
        owners = owners[where]

        def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
            return np.bincount(owners, above, len(stats)) / np.maximum(np.bincount(owners, below, len(stats)), 1e-12)

        plane = np.pad(pair.light[pair.shortest], ((0, 1), (0, 1)), "edge")
        slope = np.hypot((plane[:-1, 1:] - plane[:-1, :-1])[where], (plane[1:, :-1] - plane[:-1, :-1])[where])
        lift = (pair.lift * (labels > 0))[where]
        softness = ratio(lift * lift, lift) / np.maximum(ratio(slope * slope, slope), 1e-6)
        persistence = ratio(*_edge_agreement(pair, where)) if pair.has_other else np.zeros(len(stats))
        return cls(labels, stats[:, :4], stats[:, 4], softness, persistence)

    def cells(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of one patch."""
        left, top, columns, rows = self.boxes[number]
        down, across = np.nonzero(self.labels[top : top + rows, left : left + columns] == number)
        return down + top, across + left

    def is_rectangle(self, number: int) -> bool:
        points = np.column_stack(self.cells(number)).astype(np.float32)
        _, (length, width), _ = cv2.minAreaRect(points)
        return bool(len(points) > 0.87 * (length + 1) * (width + 1))


def is_white(pair: Pair) -> np.ndarray:
    """Where the added light has a cloud's colour. Soil, sand and silt add far more red than blue."""
    return pair.rise(pair.shortest) >= WHITENESS[_longer(pair)] * pair.rise(_longer(pair))


def _longer(pair: Pair) -> str:
    return "red" if "red" in pair.light else "swir1"


def may_be_cloud(pair: Pair) -> np.ndarray:
    """Water and snow are dark in the infrared, where clouds stay bright."""
    light, possible = pair.light, pair.valid.copy()
    if "nir" in light:
        possible &= light["nir"] > 0.8 * light[pair.shortest]
    if "swir1" in light and "green" in light:
        icy = light["green"] - light["swir1"] > SNOW_INDEX * (light["green"] + light["swir1"])
        # Where snow thins out, the ground shows through and lowers the index.
        snow = cv2.blur((icy & possible & (pair.lift > BRIGHT)).astype(np.float32), (SNOW_REACH,) * 2)
        possible &= ~icy & ((snow < 0.01) | (light["swir1"] > THICK))
    return possible


def bright_patches(pair: Pair) -> tuple[np.ndarray, np.ndarray]:
    """Labels, and OpenCV's statistics of each."""
    body = pair.veil > BRIGHT
    if body.any():
        body &= is_white(pair) & may_be_cloud(pair)
    count, labels, stats, _ = cv2.connectedComponentsWithStats(body.view(np.uint8))
    # Roads and rows of houses are too narrow to hold a square of cells.
    heart = (cv2.erode(body.view(np.uint8), np.ones((2, 2), np.uint8)) > 0) & (pair.veil > PEAK)
    heart &= pair.light[pair.shortest] >= WHITENESS[_longer(pair)] * pair.light[_longer(pair)]
    kept = (np.bincount(labels[heart], minlength=count) > 0) & (stats[:, 4] >= MIN_CELLS)
    kept[0] = True
    return ((np.cumsum(kept) - 1) * kept).astype(np.int32)[labels], stats[kept]


def _edge_agreement(pair: Pair, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine of twice the angle between the dates' gradients, times a weight; and that weight."""
    (ax, ay), (bx, by) = (
        [cv2.Sobel(light[pair.shortest], -1, across, 1 - across)[where] for across in (0, 1)]
        for light in (pair.light, pair.expected)
    )
    along, across = ax * bx + ay * by, ax * by - ay * bx
    product = np.hypot(along, across)
    weight = np.sqrt(product)
    return weight * (along * along - across * across) / np.maximum(product * product, 1e-20), weight
