"""The methods, by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from .classic import Classic
from .detect.method import Detect
from .gradient import Gradient
from .keypoints import Keypoints
from .network import Network
from .protocol import Method
from .reconstruction import Reconstruction, Series
from .siftflow import SiftFlow

METHODS: tuple[type[Method], ...] = (
    Detect,
    Classic,
    Gradient,
    Keypoints,
    Network,
    SiftFlow,
    Reconstruction,
    Series,
)


def method_named(name: str, settings: Mapping[str, Any]) -> Method:
    known = {method.name: method for method in METHODS}
    if name not in known:
        raise InputError(f"There is no method '{name}': choose one of {', '.join(known)}.")
    allowed = [setting for setting, _, _ in known[name].specs()]
    for setting in settings:
        if setting not in allowed:
            raise InputError(f"The method '{name}' has no setting '{setting}': choose from {', '.join(allowed)}.")
    return known[name](**settings)
