"""The classic pixel methods."""

from ..engine.methods.classic import Classic
from .detector import Detector


class ClassicAlgorithm(Detector):
    identifier = "classic"
    title = "Classic methods (IR-MAD, change vector, ratio…)"
    keywords = "MAD, IR-MAD, CVA, PCA, k-means, difference, log-ratio, correlation, radar"
    help_text = (
        "Compares the images pixel by pixel, with one of seven textbook methods.\n"
        "Use it for land cover at 10 to 30 m (IR-MAD), for radar (log-ratio, with some smoothing), or when a study "
        "calls for a known method. On sharp aerial images it also marks shadows, seasons and leaning buildings."
    )
    method = Classic
