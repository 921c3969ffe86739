"""Vidal and Moisan's method, for a time series."""

from ..engine.methods.reconstruction import Series
from .detector import Detector
from .reconstruction import RECONSTRUCTED


class SeriesAlgorithm(Detector):
    identifier = "series"
    title = "New in a time series (Vidal and Moisan)"
    keywords = "time series, history, monitoring, anomaly, NDVI, clouds, cross-reconstruction, a contrario"
    help_text = (
        "Finds what is new in the latest image of a series.\n"
        "Use it when you have several earlier dates, and the ground varies with the seasons.\n"
        "Places that have behaved alike on every earlier date should still look alike, whatever the season or the "
        "sensor: it marks those that do not. The earlier images may have gaps and clouds, and the results lie on the "
        "latest image's grid. Clouds are left out where the bands show them; in an index such as NDVI, exclude them."
    )
    method = Series
    extras = (RECONSTRUCTED,)
