"""The algorithms that the provider offers."""

from .base import Algorithm
from .classic import ClassicAlgorithm
from .detect import DetectAlgorithm
from .gradient import GradientAlgorithm
from .regions import RegionsAlgorithm

ALGORITHMS: tuple[type[Algorithm], ...] = (
    DetectAlgorithm,
    ClassicAlgorithm,
    GradientAlgorithm,
    RegionsAlgorithm,
)
