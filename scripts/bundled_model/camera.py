"""Crops of a scene through random cameras, labelled for each of the network's outputs."""

from __future__ import annotations

import cv2
import numpy as np

from changescope.engine.training.examples import GAP, UNKNOWN, Example

from . import textures as t
from .scenes import DOUBTFUL, FIRST_NUMBER, Scene
from .textures import Random

CROP = 160
SEPARABLE_PIXEL = 1.0  # metres: in coarser pixels, houses that touch stay joined


def random_crop(scene: Scene, random: Random) -> Example:
    side = len(scene.structure)
    zoom = t.log_uniform(*scene.zooms, random) * (random.uniform(1.3, 3.2) if random.random() < 0.11 else 1)
    angle, mirror = random.uniform(0, 2 * np.pi), random.choice((-1, 1))
    if CROP / zoom * 1.3 > side:
        angle = random.integers(4) * np.pi / 2 + random.normal(0, 0.05)
    turn = np.column_stack([t.direction(angle) * mirror, t.direction(angle + np.pi / 2)]) / zoom
    reach = min(np.abs(turn[0]).sum() * CROP / 2, side / 2)
    centre = random.uniform(reach, side - reach, 2)
    slip = random.normal(0, t.pick((0.3, 1, 1, 2.5), random) * min((0.5 * zoom / scene.pixel) ** 0.4, 1.5), 2) / zoom

    def cut(plane: np.ndarray, shift: np.ndarray, interpolation: int = cv2.INTER_NEAREST) -> np.ndarray:
        matrix = np.column_stack([turn, centre + shift - turn @ np.full(2, CROP / 2)])
        flags = interpolation | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(plane, matrix, (CROP, CROP), flags=flags, borderMode=cv2.BORDER_REFLECT)

    shifts, grey = (slip / 2, -slip / 2), random.random() < 0.04
    # Many images are delivered with smaller pixels than their optics resolve.
    shared_softness = random.uniform(0.6, 1.4) * max(zoom, 1) ** 0.6 if random.random() < 0.15 * max(zoom, 1) else 0
    images = []
    for image, shift in zip(scene.images, shifts):
        sharp = cv2.GaussianBlur(image, (0, 0), 0.4 / zoom) if zoom < 1 else image
        crop = _stretched(cut(sharp, shift, cv2.INTER_CUBIC).astype(np.float32), image, random)
        images.append(_developed(crop, grey or random.random() < 0.03, shared_softness, random))
    if random.random() < 0.08:  # false colour
        order = random.permutation(3)
        images = [np.ascontiguousarray(image[..., order]) for image in images]

    numbers = [cut(plane, shift) for plane, shift in zip(scene.buildings, shifts)]
    structure, flood = cut(scene.structure, np.zeros(2)), cut(scene.flood, np.zeros(2))
    separable = scene.pixel / zoom < SEPARABLE_PIXEL
    roofs = [np.where(plane == DOUBTFUL, UNKNOWN, _footprints(plane, separable)) for plane in numbers]
    altered = [_footprints(plane * scene.altered[plane], separable) for plane in numbers]
    change = np.where((altered[0] == 1) | (altered[1] == 1), 1, np.maximum(*altered))
    change[(change != 1) & (structure != 0) & ((roofs[0] == UNKNOWN) | (roofs[1] == UNKNOWN))] = UNKNOWN
    structure[change == 1] = 1
    return Example(*images, np.dstack([structure, change, flood, *roofs]).astype(np.uint8))


def _footprints(numbers: np.ndarray, separable: bool) -> np.ndarray:
    """1 on buildings, and GAP on the ground between close ones. Those that touch are cut apart."""
    roofs = numbers >= FIRST_NUMBER
    label = roofs.astype(np.uint8)
    if separable:
        high, low = numbers * roofs, np.where(roofs, numbers, np.uint16(65535))
        for side, where in ((7, ~roofs), (3, True)):
            square = np.ones((side, side), np.uint8)
            label[(cv2.dilate(high, square) > cv2.erode(low, square)) & where] = GAP
    return label


def _stretched(crop: np.ndarray, whole: np.ndarray, random: Random) -> np.ndarray:
    """As the engine stretches a large scene, of which this one is a part with less contrast."""
    alone = random.random() < 0.12  # or the crop is all that there is
    low, high = np.percentile((crop[::4, ::4] if alone else whole[::10, ::10]).reshape(-1, 3), (1, 99), axis=0)
    elsewhere = 0 if alone else random.uniform(0, 1) ** 0.8
    low = low + elsewhere * (np.minimum(low, 22) - low)
    high = high + elsewhere * (np.maximum(high, random.uniform(150, 235)) - high)
    gain = 255 / np.maximum(high - low, 30) * (random.uniform(0.55, 1) if random.random() < 0.3 else 1)
    return cv2.transform(crop, np.column_stack([np.diag(gain), -low * gain]))


def _developed(image: np.ndarray, grey: bool, softness: float, random: Random) -> np.ndarray:
    """Haze, tone curve, colour, focus, grain and compression."""
    if random.random() < 0.15:
        haze = (random.uniform(0, 0.15) * (1 + t.noise(36, random)[:CROP, :CROP])).clip(0, 0.5)
        image = t.blend(image, np.full_like(image, 200), haze)
    inside = image.clip(0, 255)
    image = image + inside * (255 - inside) * float(np.clip(random.normal(0, 0.35), -0.8, 0.8) / 255)
    saturation = 0 if grey else np.exp(random.normal(-0.05, 0.35))
    twist = random.normal(0, 0.12 * (not grey), (3, 3))
    mixing = saturation * np.eye(3) + (1 - saturation) / 3 + twist - twist.mean(1, keepdims=True)
    gain = np.exp(random.normal(0, 0.12) + random.normal(0, 0.04 * (not grey), 3))
    offset = random.normal(0, 8) + random.normal(0, 4 * (not grey), 3)
    image = cv2.transform(image, np.column_stack([mixing * gain[:, None], offset]))
    softness = max(softness, t.pick((0, 0, 0, 0, 0.5, 0.7, 1.2), random))
    if softness:
        image = cv2.GaussianBlur(image, (0, 0), softness)
    image += cv2.merge([t.noise(0.5 + softness / 2, random)[:CROP, :CROP] * random.uniform(0, 4)] * 3)
    if random.random() < 0.4:
        amount = random.uniform(0.3, 1.3)
        image = cv2.addWeighted(image, 1 + amount, cv2.GaussianBlur(image, (0, 0), 1 + softness), -amount, 0)
    if random.random() < 0.4:
        packed = (image * 0.7 + 15).clip(0, 255).astype(np.uint8)
        data = cv2.imencode(".jpg", packed, [cv2.IMWRITE_JPEG_QUALITY, int(random.integers(65, 96))])[1]
        image = (cv2.imdecode(data, cv2.IMREAD_COLOR).astype(np.float32) - 15) / 0.7
    return image
