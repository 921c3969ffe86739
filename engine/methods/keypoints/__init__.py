"""Liu, Delon, Gousseau and Tupin's method: local descriptors, compared wherever parallax has moved them."""

from .method import Keypoints

__all__ = ["Keypoints"]
