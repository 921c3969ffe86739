"""Lets each kind of evidence learn a scene, in the order in which they depend on one another."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...lazy import cv2
from ..protocol import Scene
from .edges import square
from .evidence.network import Network
from .evidence.protocol import Evidence, Finding
from .imagery import Imagery
from .pair import Pair
from .reduction import reduced_sample

MIN_UNCHANGED = 0.03  # of the sample: with less, relative evidence has nothing to learn from


def learnt(
    kinds: list[type[Evidence]], imagery: Imagery, scene: Scene
) -> tuple[tuple[Evidence, ...], tuple[Finding, ...]]:
    """The evidence, and if the sample is the whole scene, its findings too: no core then waits."""
    sample = [Pair.of(tile) for tile in reduced_sample(scene, imagery.reduction)]
    apart = [kind for kind in kinds if kind is Network]  # it tells the rest nothing, so it learns beside them
    groups = apart, [kind for kind in kinds if kind not in apart]
    first, second = scene.map(partial(_learnt_together, imagery, sample, _is_whole(scene)), groups)
    findings = first | second
    if len(findings) < len(kinds):
        scene.feedback.warn("Nearly all the ground has changed, so only water, burns and felling are looked for.")
    evidence = tuple(sorted(findings, key=lambda each: kinds.index(type(each))))
    return evidence, tuple(filter(None, map(findings.get, evidence)))


def _is_whole(scene: Scene) -> bool:
    return scene.sample()[0].window == scene.bounds


def _learnt_together(
    imagery: Imagery, sample: list[Pair], is_whole: bool, kinds: list[type[Evidence]]
) -> dict[Evidence, Finding | None]:
    """Evidence that judges each date alone comes first, and tells the rest which ground to learn from."""

    def learn(is_relative: bool, pairs: list[Pair]) -> dict[Evidence, Finding | None]:
        evidence = (kind.learn(imagery, pairs) for kind in kinds if kind.is_relative == is_relative)
        return {each: each.weigh(sample[0]) if is_whole else None for each in evidence}

    findings = learn(False, sample)
    if len(findings) < len(kinds):
        judged = [_with_events(pair, findings) for pair in sample]
        if sum(pair.unchanged.sum() for pair in judged) > MIN_UNCHANGED * sum(pair.valid.sum() for pair in judged):
            findings |= learn(True, judged)
    return findings


def _with_events(pair: Pair, findings: dict[Evidence, Finding | None]) -> Pair:
    found = np.zeros(pair.valid.shape, np.uint8)
    for evidence, known in findings.items():
        planes = (known or evidence.weigh(pair)).planes if evidence.events else {}
        for name in set(evidence.events) & set(planes):
            found |= planes[name] > 0
    return replace(pair, found=cv2.dilate(found, square(3)) > 0)
