"""Frozen, range-checked settings. A field's declaration also makes its Processing parameter and its help."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from .errors import InputError


@dataclass(frozen=True)
class Spec:
    """What a setting means and may hold."""

    kind: type  # bool, int, float or str
    label: str
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: Mapping[str, str] | None = None  # value to label; the order is public
    file_filter: str | None = None
    advanced: bool = True
    optional: bool = False  # for one added after a release: else QGIS calls a saved model that lacks it invalid


def setting(default: Any, label: str, help: str, *, kind: type | None = None, **limits: Any) -> Any:
    """Declare a field. A default of None makes it optional, and needs `kind`. `limits` are fields of `Spec`."""
    return dataclasses.field(default=default, metadata={"spec": Spec(kind or type(default), label, help, **limits)})


@dataclass(frozen=True)
class Settings:
    """Base of the dataclasses whose fields come from `setting`."""

    @classmethod
    def specs(cls) -> list[tuple[str, Any, Spec]]:
        """Name, default and meaning of each setting."""
        return [(f.name, f.default, f.metadata["spec"]) for f in dataclasses.fields(cls) if "spec" in f.metadata]

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name, _, _ in self.specs()}

    def __post_init__(self) -> None:
        for name, default, spec in self.specs():
            value = getattr(self, name)
            if value is None and default is None:
                continue
            if wanted := _violated_rule(value, spec):
                raise InputError(f"The setting '{name}' ({spec.label}) must be {wanted}, not {value!r}.")


def _violated_rule(value: Any, spec: Spec) -> str | None:
    if spec.choices is not None:
        return None if value in spec.choices else "one of " + ", ".join(spec.choices)
    if spec.kind is bool:
        return None if value in (True, False) else "true or false"
    if spec.kind in (int, float):
        number: Any = value
        if not isinstance(value, Integral if spec.kind is int else Real) or not spec.low <= number <= spec.high:
            return f"a {'whole ' if spec.kind is int else ''}number from {spec.low:g} to {spec.high:g}"
    return None
