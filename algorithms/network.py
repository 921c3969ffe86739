"""Jin, Lim and Kim's method."""

from ..engine.methods.network import Network
from .detector import Detector


class NetworkAlgorithm(Detector):
    identifier = "network"
    title = "Neural network (Jin et al.)"
    keywords = "deep learning, CNN, ONNX, model, buildings, AI"
    help_text = (
        "Finds change with a trained neural network.\n"
        "Use it with a model from 'Train a model' to find the one kind of change that you care about. Without a "
        "model it uses the bundled one, which finds new and demolished buildings and groundwork in aerial and "
        "high-resolution satellite images, and ignores seasons, crops and shadows. It does not need PyTorch."
    )
    method = Network
