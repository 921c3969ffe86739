"""Generated countryside on two dates: parcels, crops, bare patches, tracks and trees. Seasons are no change."""

from __future__ import annotations

import cv2
import numpy as np

from .canvas import COLUMNS, ROWS, SIDE, Canvas, Random, direction, mottled, noise, shifted, tint

GRASS = [(80, 105, 65), (100, 115, 75), (65, 85, 60), (115, 115, 85), (125, 115, 90), (90, 90, 70), (100, 85, 72)]
SOIL = [(170, 150, 120), (140, 115, 95), (200, 190, 170), (110, 95, 85), (150, 145, 135), (215, 205, 190)]
LEAVES = [(45, 65, 42), (55, 75, 50), (38, 50, 42), (70, 85, 55), (72, 70, 58), (90, 92, 70)]


def parcels(count: int, random: Random) -> np.ndarray:
    """Numbers each pixel's parcel, from splitting the largest one `count` times, mostly along two axes."""
    labels, heading = np.zeros((SIDE, SIDE), np.uint8), random.uniform(0, np.pi)
    turn = np.array([direction(heading), direction(heading + np.pi / 2 + random.normal(0, 0.15))])
    boxes = [np.array([[-0.75, -0.75], [0.75, 0.75]]) * SIDE]
    for _ in range(count - 1):
        boxes.sort(key=lambda box: np.prod(box[1] - box[0]))
        first, axis = boxes[-1], random.integers(2)
        second = first.copy()
        first[1, axis] = second[0, axis] = first[0, axis] + random.uniform(0.25, 0.75) * np.ptp(first[:, axis])
        boxes.append(second)
    for number, ((left, top), (right, bottom)) in enumerate(boxes):
        corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)]) @ turn + SIDE / 2
        cv2.fillConvexPoly(labels, corners.astype(np.int32), number)
    return labels


def _per_parcel(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return cv2.LUT(labels, np.resize(values, 256).astype(np.float32))


def fields(dates: list[Canvas], mask: np.ndarray, scale: float, random: Random) -> None:
    """Cover `mask` on both dates. `scale` is pixels per 0.6 m."""
    count = 1 + int(random.integers(7) / scale**1.4)
    labels = parcels(count, random)
    colours = np.array([tint(GRASS + SOIL, random) for _ in range(count)])
    lasting = mottled(np.ones(3, np.float32), random, random.uniform(0.02, 0.1))
    bare, sown = noise(random.uniform(3, 14), random) + 0.4 * noise(1.6, random), random.random() < 0.35
    bareness, sharpness = random.uniform(0, 2.5), random.uniform(0.5, 3)
    tracks, track_date = _tracks(labels, scale, random), random.integers(6)
    heading = random.uniform(0, np.pi)
    for number, canvas in enumerate(dates):
        seasonal = [tint(GRASS + SOIL[:4], random) if random.random() < 0.35 else own for own in colours]
        seasonal = np.array(seasonal) * np.exp(random.normal(0, 0.08, (count, 1)))
        ground = cv2.merge([_per_parcel(labels, seasonal[:, band]) for band in range(3)])
        if sown:
            along = direction(heading + random.choice((0, 0, np.pi / 2))).astype(np.float32)
            furrows = np.resize(noise(random.uniform(0.5, 2), random), 4 * SIDE)
            rows = furrows[(COLUMNS * along[0] + ROWS * along[1] + 2 * SIDE).astype(np.int32)]
            ground *= (1 + rows * _per_parcel(labels, random.uniform(-0.08, 0.12, count).clip(0)))[..., None]
        patches = (bare + 0.5 * noise(7, random) - np.float32(bareness + random.normal(0, 0.4))) * sharpness
        weight = np.maximum(patches.clip(0, 1), tracks * (track_date != number)) * np.float32(random.uniform(0.4, 1))
        ground = cv2.blendLinear(mottled(tint(SOIL, random), random, 0.06), ground, weight, 1 - weight)
        canvas.cover(mask, mottled(ground * lasting, random, random.uniform(0.01, 0.06)))
    if random.random() < 0.8:
        density = _per_parcel(labels, random.uniform(-3, 1.2, count) - (1 if scale < 1 else 0))
        trees(dates, [mask > 127] * 2, density + random.uniform(0, 1) * noise(24, random), scale, random)


def _tracks(labels: np.ndarray, scale: float, random: Random) -> np.ndarray:
    lines = np.zeros((SIDE, SIDE), np.uint8)
    if random.random() < 0.4:
        lines[cv2.morphologyEx(labels, cv2.MORPH_GRADIENT, np.ones((2, 2))) > 0] = random.integers(80, 255)
    for _ in range(random.integers(4)):
        width = max(1, round(random.uniform(1, 7) * scale))
        cv2.polylines(lines, [curve(random, 0.05).astype(np.int32)], False, 255, width, cv2.LINE_AA)
    return cv2.blur(lines, (2, 2)).astype(np.float32) / 255


def curve(random: Random, bend: float) -> np.ndarray:
    """Points 4 pixels apart along a line that crosses the scene."""
    headings = random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, bend / 3) + random.normal(0, bend, 100))
    points = np.cumsum(4 * direction(headings).T, 0)
    return points - points[50] + random.uniform(20, SIDE - 20, 2)


def trees(
    dates: list[Canvas], allowed: list[np.ndarray], density: np.ndarray | float, scale: float, random: Random
) -> None:
    """The same crowns on both dates, a little grown or shrunk. `density` runs from -3 (none) to 2 (forest)."""
    crowns = noise(random.uniform(1.5, 5) * scale, random) + random.uniform(0.2, 0.5) * noise(1, random) + density
    tall, kinds = random.uniform(3, 9) * scale, 1 + 0.12 * noise(4, random)
    for canvas, where in zip(dates, allowed):
        canopy = (crowns + 0.2 * noise(1.6, random) + np.float32(random.normal(0, 0.2))) * where
        height = np.sqrt(canopy.clip(0, 3)) * np.float32(tall)
        lit = kinds + np.float32(0.35) * (canopy - shifted(canopy, -1.5 * canvas.sun)).clip(-1, 1)
        leaves = mottled(tint(LEAVES, random), random, random.uniform(0.06, 0.28)) * lit[..., None]
        canvas.cover(((canopy * 4).clip(0, 1) * 255 * (height > canvas.height)).astype(np.uint8), leaves, height)
