"""The values of a region's `review` field."""

from __future__ import annotations

VERDICTS = UNREVIEWED, REAL, FALSE_ALARM = "unreviewed", "real", "false alarm"


def verdict_of(value: object) -> str:
    """Anything but the two verdicts, such as a null, counts as unreviewed."""
    return next((verdict for verdict in (REAL, FALSE_ALARM) if value == verdict), UNREVIEWED)
