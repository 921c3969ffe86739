"""Vidal and Moisan's method, for two images."""

from ..engine.methods.reconstruction import Reconstruction
from .detector import Detector, ExtraOutput

RECONSTRUCTED = ExtraOutput(
    "RECONSTRUCTED",
    "reconstructed",
    "Reconstructed later image",
    "The later image as it would look had nothing changed. A place is marked where the real one differs from it.",
)


class ReconstructionAlgorithm(Detector):
    identifier = "reconstruction"
    title = "Cross-reconstruction (Vidal and Moisan)"
    keywords = "multisensor, heterogeneous, radar, thermal, patches, self-similarity, a contrario"
    help_text = (
        "Finds the places that resembled others on one date and no longer do.\n"
        "Use it for images that cannot be compared directly: other sensors, wavelengths or numbers of bands. It "
        "misses a change that strikes all ground of one kind alike, such as a wide flood or fire, and marks shadows "
        "that have moved."
    )
    method = Reconstruction
    extras = (
        RECONSTRUCTED,
        ExtraOutput(
            "RECONSTRUCTED_BEFORE",
            "reconstructed_before",
            "Reconstructed earlier image",
            "The earlier image as the later one implies it. The test runs in both directions.",
        ),
    )
