"""Awad and Erer's method."""

from ..engine.methods.siftflow import SiftFlow
from .detector import Detector, ExtraOutput


class SiftFlowAlgorithm(Detector):
    identifier = "siftflow"
    title = "SIFT flow (Awad and Erer)"
    keywords = "dense SIFT, optical flow, displacement, belief propagation, buildings, urban"
    help_text = (
        "Finds the ground whose best match on the later date lies far away.\n"
        "Use it to locate new districts and other large changes in high-resolution images whose lighting differs, or "
        "that are a few pixels out of line. It marks areas, not outlines, misses changes under about 30 pixels "
        "across, and can mark water and bare fields, which offer nothing to match."
    )
    method = SiftFlow
    extras = (
        ExtraOutput(
            "FLOW",
            "flow",
            "SIFT flow",
            "Where each pixel of the earlier image lies in the later one, in pixels: band 1 to the right, band 2 down.",
        ),
    )
