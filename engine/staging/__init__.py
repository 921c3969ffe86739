"""Atomic outputs: files are written aside, and take their places only when all are complete."""

from .area import Staging
from .failures import unwritable

__all__ = ["Staging", "unwritable"]
