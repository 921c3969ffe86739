"""Liu, Delon, Gousseau and Tupin's method."""

from ..engine.methods.keypoints import Keypoints
from .detector import Detector, ExtraOutput


class KeypointsAlgorithm(Detector):
    identifier = "keypoints"
    title = "Keypoints (Liu et al.)"
    keywords = "SIFT, descriptors, parallax, tall buildings, urban, unregistered, a contrario"
    help_text = (
        "Finds groups of corners and spots that have no counterpart on the other date.\n"
        "Use it for large changes in high-resolution cities seen from different angles: roofs and ground are matched "
        "separately, so buildings may lean. It lines the images up itself, even when alignment is off. It misses "
        "changes under about 30 pixels across, and can mark long shadows and towers at the edge of an image."
    )
    method = Keypoints
    extras = (
        ExtraOutput(
            "KEYPOINTS",
            "keypoints",
            "Keypoints",
            "Every point that was compared, with its shift between the dates in pixels and whether it changed.",
        ),
    )
