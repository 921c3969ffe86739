"""Vendors' quality bands: which of their values mean cloud, shadow or no data. Snow, water and light haze stay."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .names import has_word

CLEAR, CLOUD, SHADOW, MISSING = 0, 1, 2, 3


@dataclass(frozen=True)
class Flag:
    """Set where a band holds one of `values`, or has one of `bits` set, or is at least `least`."""

    meaning: int
    values: tuple[int, ...] = ()
    bits: tuple[int, ...] = ()
    least: float | None = None
    band: int = 0

    def is_set(self, plane: np.ndarray) -> np.ndarray:
        if self.bits:
            return plane.astype(np.int64) & sum(1 << bit for bit in self.bits) > 0
        return np.isin(plane, self.values) if self.least is None else plane >= self.least


@dataclass(frozen=True)
class Coding:
    name: str
    flags: tuple[Flag, ...]  # a later one overrules an earlier

    @property
    def band_count(self) -> int:
        return max(flag.band for flag in self.flags) + 1

    def classes(self, values: np.ndarray) -> np.ndarray:
        """CLEAR, CLOUD, SHADOW or MISSING, from (bands, ...) values."""
        classes = np.zeros(values.shape[1:], np.uint8)
        for flag in self.flags:
            classes[flag.is_set(values[flag.band])] = flag.meaning
        return classes


SCL = Coding("Sentinel-2's scene classes", (Flag(SHADOW, (3,)), Flag(CLOUD, (8, 9, 10)), Flag(MISSING, (0, 1))))
QA60 = Coding("Sentinel-2's QA60", (Flag(CLOUD, bits=(10, 11)),))
QA_PIXEL = Coding(
    "Landsat's QA_PIXEL", (Flag(SHADOW, bits=(4,)), Flag(CLOUD, bits=(1, 2, 3)), Flag(MISSING, bits=(0,)))
)
HLS_FMASK = Coding("HLS's Fmask", (Flag(CLOUD, bits=(1, 2)), Flag(SHADOW, bits=(3,)), Flag(MISSING, (255,))))
FMASK = Coding("Fmask's classes", (Flag(SHADOW, (2,)), Flag(CLOUD, (4,)), Flag(MISSING, (255,))))
PYTHON_FMASK = Coding("python-fmask's classes", (Flag(SHADOW, (3,)), Flag(CLOUD, (2,)), Flag(MISSING, (0,))))
UDM2 = Coding(
    "Planet's UDM2",
    (
        *(Flag(SHADOW, least=1, band=2), Flag(CLOUD, least=1, band=4), Flag(CLOUD, least=1, band=5)),
        Flag(MISSING, bits=(0,), band=7),
    ),
)
CLEAR_MAP = Coding("a map of clear ground", (Flag(CLOUD, (0,)),))
CLOUD_MAP = Coding("a cloud mask", (Flag(CLOUD, least=0.5),))
CLOUD_PERCENT = Coding("a cloud probability", (Flag(CLOUD, least=50),))


def coding_named(name: str, values: np.ndarray) -> Coding | None:
    """Of one band, by its name or its file's. `values` are a sample, which tells apart codings of one name."""
    if has_word(name, "scl"):
        return SCL
    if has_word(name, "qa pixel"):
        return QA_PIXEL
    if has_word(name, "qa60"):
        return QA60
    if has_word(name, r"fmask\d?"):
        if has_word(name, "hls") or ((values > 5) & (values < 255)).any():
            return HLS_FMASK
        if (values == 5).any() or (values == 1).sum() > (values == 0).sum() and not (values == 4).any():
            return PYTHON_FMASK
        return FMASK
    if name.lower() == "clear":
        return CLEAR_MAP
    if has_word(name, r"cldprb|cloud prob\w*") and values.max(initial=0) > 1:
        return CLOUD_PERCENT
    return CLOUD_MAP if has_word(name, r"clm|clouds?|cloudmask") else None


def coding_of(names: Sequence[str], file_name: str, sample: np.ndarray) -> tuple[Coding, int] | None:
    """A mask file's coding, and the index of its first band. `sample` is (bands, count).

    A file that was renamed is known by values that, read as a plain mask, would hide nearly everything.
    """
    if len(sample) == 8 and np.isin(sample[:6], (0, 1)).all():
        return UDM2, 0
    for index, name in [*enumerate(names), (0, file_name)]:
        coding = coding_named(name, sample[index])
        # A plain mask that a user made of a vendor's often keeps its name.
        plain = np.isin(sample[index], (0, 1, 255)).all() and not has_word(file_name, "hls")
        if coding is CLEAR_MAP or (coding and coding is not CLOUD_MAP and not plain) or (coding is CLOUD_MAP and index):
            return coding, index
    values = sample[0][sample[0] != 0]
    if values.size <= sample.shape[1] / 2:
        return None
    if np.isin(values, range(12)).all() and np.isin(values, (4, 5, 6)).mean() > 0.1:
        return SCL, 0
    if np.isin(values, (21824, 21888, 21952, 22280, 5440, 5504, 5896)).mean() > 0.3:
        return QA_PIXEL, 0
    return (HLS_FMASK, 0) if np.isin(values, (64, 96, 192, 224, 66, 194)).mean() > 0.3 else None
