"""The automatic detector."""

from ..engine.kinds import KINDS_RASTER
from ..engine.methods.detect.method import Detect
from .detector import Detector, ExtraOutput


class DetectAlgorithm(Detector):
    identifier = "detect"
    title = "Detect changes"
    section = "start"
    keywords = "automatic, compare, before, after, buildings, flood, fire, land cover, radar"
    help_text = (
        "Finds what changed between two images of one place.\n"
        "Use it first. Choose the two images and run: it aligns them, works out what kind of imagery they are, and "
        "combines the evidence that suits them. The log says what it decided.\n"
        "Open the regions from rank 1 down. If it marks too much or too little, change the sensitivity."
    )
    method = Detect
    extras = (
        ExtraOutput(
            "KINDS",
            KINDS_RASTER,
            "Kinds of change",
            "Band 1 is the kind that a change at each pixel would have. Keep it with the score, for 'Regions from a "
            "score', which also reads the other bands.",
        ),
    )
