"""Lisani and Morel's method."""

from ..engine.methods.gradient import Gradient
from .detector import Detector


class GradientAlgorithm(Detector):
    identifier = "gradient"
    title = "Gradient orientation (Lisani and Morel)"
    keywords = "edges, a contrario, urban, damage, contrast"
    help_text = (
        "Finds the places where edges no longer point the same way.\n"
        "Use it for major changes in built-up ground, such as an explosion or redevelopment, when the images differ "
        "in lighting or spectral channel: contrast does not affect it. It marks squares, not outlines, and misses "
        "change in smooth ground unless it counts edges that appear or vanish."
    )
    method = Gradient
