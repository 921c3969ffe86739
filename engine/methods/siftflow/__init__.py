"""Awad and Erer: change is where the SIFT flow between the dates is long."""

from .method import SiftFlow

__all__ = ["SiftFlow"]
