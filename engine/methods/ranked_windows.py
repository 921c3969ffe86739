"""A list of a scene's most meaningful squares, which a method may give among its points."""

from __future__ import annotations

import numpy as np

LISTED = 1000  # the length of the list
# `x` and `y` are the square's centre.
RANKED_WINDOW = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("log10_nfa", "f8"),
        ("side_px", "i4"),
        ("angle", "f8"),
        ("observable", "i4"),
        ("changed", "i4"),
    ]
)


def most_meaningful(windows: np.ndarray) -> np.ndarray:
    """The first `LISTED` in order of NFA. Ties go by size and place, so that the tiling has no say."""
    return windows[np.lexsort([windows[name] for name in ("x", "y", "side_px", "log10_nfa")])[:LISTED]]
