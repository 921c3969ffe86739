"""Jin, Lim and Kim (2019): change found by a trained network."""

from .method import Network

__all__ = ["Network"]
