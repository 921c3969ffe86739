"""Clean outlines from pixel edges. A ring is a (corners, 2) array of x and y in pixels, and is not closed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .lazy import cv2

SMOOTH_TOLERANCE = 0.7  # pixels that a smoothed outline may stray
SHORTEST_WALL = 2.0  # pixels
WALL_SHARE = 0.11  # of a building's width: a shorter wall is taken for noise, up to LONGEST_JOG pixels
LONGEST_JOG = 5.0
_TURNS = np.radians(np.arange(-8, 8.5, 1))


def joined_at_corners(polygons: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    """The outer ring and then the holes of one region, traced so that pixels which touch at a corner are joined.

    polygons: its valid parts, each an outer ring and its holes along pixel edges.
    """
    rings = [ring if (area(ring) > 0) == (i == 0) else ring[::-1] for part in polygons for i, ring in enumerate(part)]
    corners, ends = np.concatenate(rings), np.cumsum([len(ring) for ring in rings])
    following = np.arange(1, len(corners) + 1)
    following[ends - 1] = 0, *ends[:-1]
    leaving, arriving = corners[following] - corners, np.empty_like(corners)
    arriving[following] = leaving
    # Two rings meet at such a corner. If they turn towards their own pixels there, they swap their ways on.
    order = np.lexsort(corners.T)
    twice = np.flatnonzero((corners[order[1:]] == corners[order[:-1]]).all(1))
    first, second = order[twice], order[twice + 1]
    inwards = arriving[first, 0] * leaving[first, 1] > arriving[first, 1] * leaving[first, 0]
    first, second = first[inwards], second[inwards]
    following[first], following[second] = following[second], following[first]

    ways, traced = following.tolist(), []
    for corner in range(len(ways)):
        ring = []
        while ways[corner] >= 0:
            ring.append(corner)
            ways[corner], corner = -1, ways[corner]
        if ring:
            traced.append(corners[ring])
    return sorted(traced, key=area, reverse=True)


def smoothed(ring: np.ndarray) -> np.ndarray:
    """The ring without its stairs. One of a few pixels stays as it is."""
    if np.abs(_rolled(ring, 1) - ring).sum() < 14:
        return ring
    points = _edge_middles(ring)
    points = 0.5 * points + 0.25 * (_rolled(points, 1) + _rolled(points, -1))
    origin = points[0]  # OpenCV works in float32
    kept = cv2.approxPolyDP((points - origin).astype(np.float32), SMOOTH_TOLERANCE, True)[:, 0] + origin
    return kept if len(kept) >= 4 else ring


def squared(ring: np.ndarray, angle: float) -> np.ndarray | None:
    """The ring as walls along `angle` (radians) and across it, or None if it has no four of them."""
    points = _edge_middles(ring)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    origin, upright = points[0], (points - points[0]) @ turn
    axis = np.abs(_tangents(upright)).argmin(1)  # the coordinate that stays the same along each wall
    starts = np.flatnonzero(axis != _rolled(axis, 1))
    if len(starts) < 4:
        return None
    across = _rolled(upright[np.arange(len(axis)), axis], -starts[0])
    cuts = [*(starts - starts[0]).tolist(), len(across)]
    walls = [across[start:stop].tolist() for start, stop in zip(cuts, cuts[1:])]
    shortest = min(max(WALL_SHARE * abs(area(ring)) ** 0.5, SHORTEST_WALL), LONGEST_JOG)
    levels, first_axis = _without_jogs(walls, int(axis[starts[0]]), shortest)
    corners = np.column_stack([levels, levels[1:] + levels[:1]])
    corners[1 - first_axis :: 2] = corners[1 - first_axis :: 2, ::-1].copy()
    return corners @ turn.T + origin


def wall_angle(ring: np.ndarray) -> float:
    """The direction, in radians, along and across which most of the ring runs."""
    points = _edge_middles(ring)
    points = points - points[0]
    rough = np.angle(((_tangents(points) @ [1, 1j]) ** 4).sum()) / 4
    angles = rough + _TURNS
    upright = (points @ [1, 1j]) * np.exp(-1j * angles)[:, None]
    places = np.concatenate([upright.real, upright.imag])
    # Seen along a wall, its points fall together. Each row counts them in quarters of a pixel, with room for the blur.
    bins = (4 * (places - places.min(1, keepdims=True))).astype(np.intp)
    width = int(bins.max()) + 7
    counts = np.bincount((bins + width * np.arange(len(bins))[:, None]).ravel(), minlength=width * len(bins))
    blurred = np.convolve(counts.astype(float), [1.0, 2, 3, 4, 3, 2, 1])[: len(counts)].reshape(2, len(angles), width)
    return float(angles[np.einsum("ijk,ijk->j", blurred, blurred).argmax()])


def area(ring: np.ndarray) -> float:
    """Signed, in square pixels."""
    x, y = (ring - ring[0]).T
    return float(x @ _rolled(y, -1) - y @ _rolled(x, -1)) / 2


def _rolled(rows: np.ndarray, steps: int) -> np.ndarray:
    """`np.roll` along the first axis, which for so few rows takes five times as long."""
    return np.concatenate([rows[-steps:], rows[:-steps]])


def _edge_middles(ring: np.ndarray) -> np.ndarray:
    """The middle of each pixel edge, in an order that does not depend on how the ring was traced."""
    ring = ring if area(ring) > 0 else ring[::-1]
    steps = _rolled(ring, -1) - ring
    lengths = np.abs(steps).sum(1).round().astype(np.intp)
    units = np.repeat(np.sign(steps), lengths, 0)
    points = ring[0] + np.cumsum(units, 0) - units / 2
    return _rolled(points, -np.lexsort(points.T)[0])


def _tangents(points: np.ndarray) -> np.ndarray:
    reach = min(max(len(points) // 24, 1), 3)
    return _rolled(points, -reach) - _rolled(points, reach)


def _without_jogs(walls: list[list[float]], first_axis: int, shortest: float) -> tuple[list[float], int]:
    """Each wall's level, after the two walls at the ends of each short one have been made one."""

    def level(wall: list[float]) -> float:
        return sorted(wall)[len(wall) // 2]  # a median, since rounded corners pull a mean inwards

    levels = [level(wall) for wall in walls]
    while len(walls) > 4:
        count = len(walls)
        length, jog = min((abs(levels[(index + 1) % count] - levels[index - 1]), index) for index in range(count))
        if length >= shortest:
            break
        start = (jog - 1) % count
        walls, levels = walls[start:] + walls[:start], levels[start:] + levels[:start]
        first_axis = (first_axis + start) % 2
        walls[:3] = [walls[0] + walls[2]]
        levels[:3] = [level(walls[0])]
    return levels, first_axis
