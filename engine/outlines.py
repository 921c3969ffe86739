"""Clean outlines from pixel edges. A ring is a (corners, 2) array of x and y in pixels, and is not closed."""

from __future__ import annotations

import numpy as np

from .lazy import cv2

SMOOTH_TOLERANCE = 0.7  # pixels that a smoothed outline may stray
SHORTEST_WALL = 2.0  # pixels
WALL_SHARE = 0.11  # of a building's width: a shorter wall is taken for noise, up to LONGEST_JOG pixels
LONGEST_JOG = 5.0
_TURNS = np.radians(np.arange(-8, 8.5, 1))


def smoothed(ring: np.ndarray) -> np.ndarray:
    """The ring without its stairs. One of a few pixels stays as it is."""
    points = _edge_middles(ring)
    if len(points) < 14:
        return ring
    points = 0.5 * points + 0.25 * (np.roll(points, 1, 0) + np.roll(points, -1, 0))
    origin = points[0]  # OpenCV works in float32
    kept = cv2.approxPolyDP((points - origin).astype(np.float32), SMOOTH_TOLERANCE, True)[:, 0] + origin
    return kept if len(kept) >= 4 else ring


def squared(ring: np.ndarray, angle: float) -> np.ndarray | None:
    """The ring as walls along `angle` (radians) and across it, or None if it has no four of them."""
    points = _edge_middles(ring)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    origin, upright = points[0], (points - points[0]) @ turn
    axis = np.abs(_tangents(upright)).argmin(1)  # the coordinate that stays the same along each wall
    starts = np.flatnonzero(axis != np.roll(axis, 1))
    if len(starts) < 4:
        return None
    across = np.roll(upright[np.arange(len(axis)), axis], -starts[0])
    walls = np.split(across, starts[1:] - starts[0])
    shortest = np.clip(WALL_SHARE * np.sqrt(abs(area(ring))), SHORTEST_WALL, LONGEST_JOG)
    levels, first_axis = _without_jogs([wall.tolist() for wall in walls], int(axis[starts[0]]), float(shortest))
    corners = np.column_stack([levels, np.roll(levels, -1)])
    corners[1 - first_axis :: 2] = corners[1 - first_axis :: 2, ::-1].copy()
    return corners @ turn.T + origin


def wall_angle(ring: np.ndarray) -> float:
    """The direction, in radians, along and across which most of the ring runs."""
    points = _edge_middles(ring)
    points = points - points[0]
    rough = np.angle(((_tangents(points) @ [1, 1j]) ** 4).sum()) / 4

    def crowding(angle: float) -> float:
        """Seen along a wall, its points fall together."""
        upright = (points @ [1, 1j]) * np.exp(-1j * angle)
        total = 0.0
        for place in (upright.real - upright.real.min(), upright.imag - upright.imag.min()):
            counts = np.convolve(np.bincount((4 * place).astype(np.intp)), [1, 2, 3, 4, 3, 2, 1])
            total += float(counts @ counts)
        return total

    return float(max(rough + _TURNS, key=crowding))


def area(ring: np.ndarray) -> float:
    """Signed, in square pixels."""
    x, y = (ring - ring[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def _edge_middles(ring: np.ndarray) -> np.ndarray:
    """The middle of each pixel edge, in an order that does not depend on how the ring was traced."""
    ring = ring if area(ring) > 0 else ring[::-1]
    steps = np.roll(ring, -1, 0) - ring
    lengths = np.abs(steps).sum(1).round().astype(np.intp)
    units = np.repeat(np.sign(steps), lengths, 0)
    points = ring[0] + np.cumsum(units, 0) - units / 2
    return np.roll(points, -np.lexsort(points.T)[0], 0)


def _tangents(points: np.ndarray) -> np.ndarray:
    reach = int(np.clip(len(points) // 24, 1, 3))
    return np.roll(points, -reach, 0) - np.roll(points, reach, 0)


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
