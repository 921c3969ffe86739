"""The automatic detector."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from ..classic import Classic
from ..protocol import Method, Scene, Scorer


@dataclass(frozen=True)
class Detect(Method):
    name: ClassVar[str] = "detect"

    def learn(self, scene: Scene) -> Scorer:
        return Classic(smoothing=2.0).learn(scene)
