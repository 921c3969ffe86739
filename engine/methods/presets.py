"""The choice between our settings and a paper's own, which is the same in every method that has a paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Callable, ClassVar

from ..feedback import Feedback
from ..settings import Spec, setting
from .protocol import Method, Scene

PRESETS = {"given": "As given in the other parameters", "paper": "The paper's own"}


@dataclass(frozen=True)
class PublishedMethod(Method):
    """A method from a paper. With the preset "paper", its fields hold the paper's values from the start."""

    paper_settings: ClassVar[Mapping[str, Any]]  # a setting that the paper leaves open stays the user's
    paper_rules: ClassVar[tuple[str, ...]] = ()  # sentences on what else `as_published` changes

    preset: str = setting(
        "given",
        "Settings",
        "The paper's own settings run the method as it was published, for a study. That is slower, and usually less "
        "accurate. The log lists each parameter that they override.",
        choices=PRESETS,
        advanced=False,
        optional=True,
    )
    overridden: dict[str, Any] = field(default_factory=dict, init=False, repr=False, compare=False)  # as given

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.as_published:
            for name, value in self.paper_settings.items():
                if getattr(self, name) != value:
                    self.overridden[name] = getattr(self, name)
                    object.__setattr__(self, name, value)

    @property
    def as_published(self) -> bool:
        return self.preset == "paper"

    def register(self, scene: Scene, align: Callable[[], Scene] | None) -> Scene:
        """A subclass that registers in its own way calls `log_preset` itself."""
        self.log_preset(scene.feedback)
        return super().register(scene, align)

    def log_preset(self, feedback: Feedback) -> None:
        """Say what the paper's settings override: as a warning, where the user had chosen another value."""
        if not self.as_published:
            return
        for name, default, spec in self.specs():
            if name in self.overridden:
                given = self.overridden[name]
                say = feedback.info if given == default else feedback.warn
                say(
                    f"The paper's settings: {name.upper()} is {_shown(getattr(self, name), spec)}, "
                    f"in place of {_shown(given, spec)}."
                )
        for rule in self.paper_rules:
            feedback.info(f"The paper's settings: {rule}")


def _shown(value: Any, spec: Spec) -> str:
    if value is None:
        return "empty"
    if spec.choices is not None:
        return f"'{spec.choices[value]}'"
    if spec.kind is bool:
        return "on" if value else "off"
    return f"{value:g}" if spec.kind is float else str(value)
