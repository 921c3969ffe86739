"""The algorithms that the provider offers."""

from .align import AlignAlgorithm
from .assess import AssessAlgorithm
from .base import Algorithm
from .classic import ClassicAlgorithm
from .dependencies import DependenciesAlgorithm
from .detect import DetectAlgorithm
from .gradient import GradientAlgorithm
from .keypoints import KeypointsAlgorithm
from .network import NetworkAlgorithm
from .reconstruction import ReconstructionAlgorithm
from .regions import RegionsAlgorithm
from .report import ReportAlgorithm
from .sample import SampleAlgorithm
from .series import SeriesAlgorithm
from .siftflow import SiftFlowAlgorithm
from .stack import StackAlgorithm
from .train import TrainAlgorithm

ALGORITHMS: tuple[type[Algorithm], ...] = (
    DetectAlgorithm,
    ClassicAlgorithm,
    GradientAlgorithm,
    KeypointsAlgorithm,
    NetworkAlgorithm,
    SiftFlowAlgorithm,
    ReconstructionAlgorithm,
    SeriesAlgorithm,
    StackAlgorithm,
    AlignAlgorithm,
    TrainAlgorithm,
    RegionsAlgorithm,
    ReportAlgorithm,
    DependenciesAlgorithm,
    AssessAlgorithm,
    SampleAlgorithm,
)
