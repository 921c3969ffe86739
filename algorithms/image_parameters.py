"""The advanced parameters that say how images are read, shared by the detectors, `align` and `train`."""

from __future__ import annotations

from qgis.core import (
    QgsProcessingParameterBand,
    QgsProcessingParameterEnum,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .base import Algorithm


def add_bands(algorithm: Algorithm, help: str, *, earlier: str = "BEFORE") -> None:
    """`earlier` is the parameter whose layer offers the earlier image's bands."""
    for name, date, parent in (("BANDS_BEFORE", "earlier", earlier), ("BANDS_AFTER", "later", "AFTER")):
        bands = QgsProcessingParameterBand(name, f"Bands of the {date} image", None, parent, True, True)
        algorithm.add(bands, help, advanced=True)


def add_band_names(algorithm: Algorithm) -> None:
    algorithm.add(
        QgsProcessingParameterString("BAND_NAMES", "What the bands are", optional=True),
        "Each band's role in order, such as 'blue, green, red, nir' or 'vv, vh', if the log shows that they were "
        "misread. 'skip' leaves one out. Where the images differ, put '|' between the earlier one's and the later's.",
        advanced=True,
    )


def add_alignment(algorithm: Algorithm, help: str) -> None:
    choices = ["Trust the georeferencing", "Automatic"]
    algorithm.add(QgsProcessingParameterEnum("ALIGN", "Alignment", choices, defaultValue=1), help, advanced=True)


def add_fill_value(algorithm: Algorithm) -> None:
    algorithm.add(
        QgsProcessingParameterNumber("NODATA", "Fill value", QgsProcessingParameterNumber.Type.Double, optional=True),
        "A pixel value that means no data, where the files do not declare it.",
        advanced=True,
    )
