"""Which keypoints changed: the first a contrario test (section III-A)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .cemd import MAX_DISTANCE, cemd, quantised
from .mapping import Correspondences

BACKGROUND_SIZE = 128  # descriptors of each date that stand for unrelated ground

_STEPS = 512  # of a sector's distance histogram
# Counted in every step, as a tile may hold distances that the sample did not. Any more would fatten the far tail.
_UNSEEN = 1e-25

# A keypoint and its verdict. These are the fields of the point layer.
POINT = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("found_in", "i4"),
        ("scale_px", "f4"),
        ("shift_x", "f4"),
        ("shift_y", "f4"),
        ("distance", "f4"),
        ("log10_nfa", "f4"),
        ("changed", "i4"),
        ("occluded", "i4"),
    ]
)


@dataclass(frozen=True, eq=False)
class ChangeTest:
    """What a scene's corresponding descriptors are like."""

    log10_tail: np.ndarray  # eq. 2, for each total of quantised distances
    count: float  # the paper's N: keypoints in the whole scene
    epsilon: float
    background: Correspondences
    resemblance: float
    skip_occluded: bool = False

    @classmethod
    def learn(
        cls, sample: Correspondences, count: float, epsilon: float, resemblance: float, *, skip_occluded: bool = False
    ) -> ChangeTest:
        distributions = [
            np.bincount(sector, minlength=_STEPS) + _UNSEEN for sector in quantised(sample.distances(), _STEPS)
        ]
        background = sample[np.arange(0, len(sample), len(sample) // BACKGROUND_SIZE + 1)]
        return cls(
            log10_tail_of_sum([distribution / distribution.sum() for distribution in distributions]),
            max(count, 1),
            epsilon,
            background,
            resemblance,
            skip_occluded,
        )

    def classify(self, correspondences: Correspondences) -> np.ndarray:
        """A POINT for each keypoint."""
        distances = correspondences.distances()
        points = np.zeros(len(correspondences), POINT)
        points["x"], points["y"] = correspondences.x, correspondences.y
        points["shift_x"], points["shift_y"] = correspondences.shift
        points["found_in"], points["scale_px"] = correspondences.date, correspondences.sigma
        points["distance"] = distances.mean(0) / MAX_DISTANCE
        points["log10_nfa"] = self.log10_nfa(distances)
        points["occluded"] = correspondences.occluded
        excused = correspondences.occluded & self.skip_occluded
        suspects = np.flatnonzero((points["log10_nfa"] <= np.log10(self.epsilon)) & ~excused)
        for some in np.array_split(suspects, len(suspects) // 64 + 1):
            points["changed"][some] = self._background_rank(correspondences[some]) >= self.resemblance
        return points

    def log10_nfa(self, distances: np.ndarray) -> np.ndarray:
        """Eq. 3: log10 of N x P(z >= D), from (sectors, keypoints) distances."""
        return np.log10(self.count) + self.log10_tail[quantised(distances, _STEPS).sum(0)]

    @property
    def least_changed_distance(self) -> float:
        """About the `distance` from which eq. 3 holds."""
        return float((self.log10_tail > np.log10(self.epsilon / self.count)).mean())

    def _background_rank(self, correspondences: Correspondences) -> np.ndarray:
        """How much unrelated ground resembles a keypoint more than its own counterpart does.

        In a quiet scene eq. 3 flags any disturbance, such as the wall of a leaning tower at a descriptor's edge.
        Such a keypoint is still recognisable, whereas real change is as unlike it as any other ground.
        """
        own = correspondences.distances().sum(0)[:, None]
        pairs = (correspondences.before, self.background.after), (correspondences.after, self.background.before)
        nearer = [(cemd(ours[..., None], theirs[:, :, None]).sum(0) < own).sum(1) for ours, theirs in pairs]
        return np.maximum(*nearer) / max(len(self.background), 1)


def log10_tail_of_sum(distributions: list[np.ndarray]) -> np.ndarray:
    """Eq. 2: log10 P(z >= d) for each d. Direct convolution keeps the far tail, which an FFT would drown."""
    return np.log10(reduce(np.convolve, distributions)[::-1].cumsum()[::-1])
