"""Numbers as an analyst writes them: in the unit that fits, with few digits and no exponent."""

from __future__ import annotations

import math

HECTARE, SQUARE_KILOMETRE = 1e4, 1e6  # square metres
MOST_DECIMALS = 9


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, without trailing zeros: 0.5, 12.3, 3,000."""
    if not value or not math.isfinite(value):
        return f"{abs(value):g}" if not value else str(value)
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), MOST_DECIMALS)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def area(size: float, has_crs: bool = True) -> str:
    """`size` is in square metres, or in pixels without a CRS."""
    if not has_crs:
        return f"{size:,.0f} pixels"
    if size >= 10 * SQUARE_KILOMETRE:
        return f"{number(size / SQUARE_KILOMETRE)} km²"
    return f"{number(size / HECTARE)} ha" if size >= HECTARE else f"{number(size)} m²"


def length(metres: float) -> str:
    return f"{number(metres / 1000)} km" if metres >= 999.5 else f"{number(metres)} m"


def counted(count: int, noun: str) -> str:
    """Such as "1 region" and "1,200 regions"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
