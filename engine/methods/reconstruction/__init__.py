"""Vidal and Moisan: rebuild one image from the self-similarities of another, and test what is left."""

from .method import Reconstruction, Series

__all__ = ["Reconstruction", "Series"]
