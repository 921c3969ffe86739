"""The algorithms that the provider offers."""

from .assess import AssessAlgorithm
from .base import Algorithm
from .classic import ClassicAlgorithm
from .dependencies import DependenciesAlgorithm
from .detect import DetectAlgorithm
from .gradient import GradientAlgorithm
from .keypoints import KeypointsAlgorithm
from .reconstruction import ReconstructionAlgorithm
from .regions import RegionsAlgorithm
from .sample import SampleAlgorithm
from .series import SeriesAlgorithm
from .siftflow import SiftFlowAlgorithm

ALGORITHMS: tuple[type[Algorithm], ...] = (
    DetectAlgorithm,
    ClassicAlgorithm,
    GradientAlgorithm,
    KeypointsAlgorithm,
    SiftFlowAlgorithm,
    ReconstructionAlgorithm,
    SeriesAlgorithm,
    RegionsAlgorithm,
    DependenciesAlgorithm,
    AssessAlgorithm,
    SampleAlgorithm,
)
