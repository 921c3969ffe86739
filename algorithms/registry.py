"""The algorithms that the provider offers."""

from .assess import AssessAlgorithm
from .base import Algorithm
from .classic import ClassicAlgorithm
from .dependencies import DependenciesAlgorithm
from .detect import DetectAlgorithm
from .gradient import GradientAlgorithm
from .keypoints import KeypointsAlgorithm
from .regions import RegionsAlgorithm
from .sample import SampleAlgorithm

ALGORITHMS: tuple[type[Algorithm], ...] = (
    DetectAlgorithm,
    ClassicAlgorithm,
    GradientAlgorithm,
    KeypointsAlgorithm,
    RegionsAlgorithm,
    DependenciesAlgorithm,
    AssessAlgorithm,
    SampleAlgorithm,
)
