"""The values of a region's `review` field."""

from __future__ import annotations

import numpy as np

VERDICTS = UNREVIEWED, REAL, FALSE_ALARM = "unreviewed", "real", "false alarm"
UNKNOWN = 255  # the label of a pixel without a verdict, beside 1 for changed and 0 for unchanged
# A place with a verdict, in pixels of the common grid. A polygon gives several, which share their `feature`.
EXAMPLE = np.dtype([("x", float), ("y", float), ("is_real", bool), ("feature", int)])


def verdict_of(value: object) -> str:
    """Anything but the two verdicts, such as a null, counts as unreviewed."""
    return next((verdict for verdict in (REAL, FALSE_ALARM) if value == verdict), UNREVIEWED)
