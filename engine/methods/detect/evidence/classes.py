"""Two class maps: a pixel has changed if its class has. Wide changes rank above thin ones, which may be misfits."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ....kinds import CLASS_LIMIT
from ...sampling import sample_pixels
from ..imagery import Imagery
from ..pair import Pair
from .protocol import Evidence, Finding, around

CHANGED, UNCHANGED = 2.0, -8.0
SAME_LEGEND = 0.3  # with less of the ground in the same class, the codes probably mean other things
SAMPLE = 50_000
# What a class is, by a word of its name, and the kinds of change to it and from it.
MEANINGS = {
    r"water|lake|river|flood": ("water gained", "water lost"),
    r"built|building|urban|developed": ("building gained", "building lost"),
    r"burn": ("burn", "other"),
    r"tree|forest|wood|mangrove": ("vegetation gained", "vegetation lost"),
}


@dataclass(frozen=True)
class Classes(Evidence):
    meanings: tuple[tuple[tuple[str, str], tuple[int, ...]], ...]  # the kinds, and the codes that have that meaning
    doubt: str = ""

    @classmethod
    def suits(cls, imagery: Imagery) -> bool:
        return imagery.sensors == "classes"

    @classmethod
    def learn(cls, imagery: Imagery, sample: list[Pair]) -> Classes:
        names = {code: name for date in imagery.dates for code, name in date.class_names}
        meanings = tuple(
            (kinds, tuple(code for code, name in names.items() if re.search(words, name, re.IGNORECASE)))
            for words, kinds in MEANINGS.items()
        )
        same = sample_pixels(sample, lambda pair: pair.before.values[:1] == pair.after.values[:1], SAMPLE).mean()
        doubt = f"Only {same:.0%} of the ground keeps its class code: check that the maps share a legend."
        return cls(meanings, doubt if same < SAME_LEGEND else "")

    def describe(self) -> str:
        return "a change of class"

    def weigh(self, pair: Pair) -> Finding:
        before, after = (image.values[0].astype(np.int32) for image in (pair.before, pair.after))
        changed = before != after
        plane = np.where(changed, CHANGED + 4 * around(changed.astype(np.float32), pair), np.float32(UNCHANGED))
        kinds = []
        for (gained, lost), codes in self.meanings:
            was, is_now = np.isin(before, codes), np.isin(after, codes)
            kinds += [(gained, is_now & ~was), (lost, was & ~is_now)]
        transition = before.clip(0, CLASS_LIMIT - 1) * CLASS_LIMIT + after.clip(0, CLASS_LIMIT - 1)
        return Finding({"class": plane}, kinds, {"transition": transition})
