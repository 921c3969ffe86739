"""Lisani and Morel 2003, "Detection of major changes in satellite images": windows where edges have turned."""

from .method import Gradient, GradientScorer

__all__ = ["Gradient", "GradientScorer"]
