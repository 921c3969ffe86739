"""Line plots as inline SVG."""

from __future__ import annotations

import numpy as np

from .page import Html, tag

STYLE = """
svg { width: 100%; max-width: 480px; font-size: 11px; fill: #56616e; text-anchor: middle }
svg path { fill: none; stroke: #e0e4e8 } svg circle { fill: #d55e00; stroke: #fff }
svg .baseline { stroke: #888; stroke-dasharray: 4 } svg polyline { fill: none; stroke: #0072b2; stroke-width: 2 }
"""


def line_plot(
    x: np.ndarray,
    y: np.ndarray,
    *,
    labels: tuple[str, str],
    dot: tuple[float, float],
    size: tuple[int, int],
    limits: tuple[float, float] = (1, 1),
    x_format: str = "g",
    baseline: tuple[float, float] | None = None,
) -> Html:
    """A line through the points (`x`, `y`), with one `dot`. The page needs STYLE.

    labels, size, limits: of the x and the y axis: its title, its length in pixels, and its end. Both start at 0.
    baseline: y at the two ends of a dashed straight line.
    """
    (width, height), ticks = size, np.linspace(0, 1, 6)

    def in_pixels(across: np.ndarray, up: np.ndarray) -> np.ndarray:
        return np.column_stack([width * across / limits[0], height * (1 - up / limits[1])])

    dashes = [] if baseline is None else [in_pixels(np.array([0, limits[0]]), np.array(baseline))]
    dot_x, dot_y = in_pixels(np.array(dot[0]), np.array(dot[1]))[0]
    return tag(
        "svg",
        tag("path", d="".join(f"M0 {height * tick:g}H{width}M{width * tick:g} 0V{height}" for tick in ticks)),
        *(tag("text", format(limits[0] * tick, x_format), x=f"{width * tick:g}", y=height + 15) for tick in ticks),
        *(tag("text", f"{limits[1] * tick:g}", x=-15, y=f"{height * (1 - tick) + 4:g}") for tick in ticks),
        tag("text", labels[0], x=width / 2, y=height + 32),
        tag("text", labels[1], transform=f"translate(-34 {height / 2}) rotate(-90)"),
        *(tag("path", d=f"M{_listed(line)}", class_="baseline") for line in dashes),
        tag("polyline", points=_listed(in_pixels(x, y))),
        tag("circle", cx=f"{dot_x:.1f}", cy=f"{dot_y:.1f}", r=5),
        viewBox=f"-48 -10 {width + 70} {height + 50}",
        role="img",
        aria_label=f"{labels[1]} against {labels[0].lower()}",
    )


def _listed(points: np.ndarray) -> str:
    """The points, less those that fall on the same half pixel as the one before."""
    points = np.rint(points * 2) / 2
    moved = np.append(True, np.diff(points, axis=0).any(1))
    return " ".join(f"{across:g},{down:g}" for across, down in points[moved])
