"""How a training run went, for the log and as an HTML report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..report import page
from ..report.page import Facts, Html, tag

WIDTH, HEIGHT = 360, 220
STYLE = """
svg { width: 100%; font-size: 11px; fill: #56616e; text-anchor: middle }
svg path { fill: none; stroke: #e0e4e8 } svg circle { fill: #d55e00; stroke: #fff }
svg polyline { fill: none; stroke: #0072b2; stroke-width: 2 }
"""


@dataclass(frozen=True)
class Evaluation:
    """The state of a run at one moment."""

    step: int
    minutes: float
    loss: float  # the mean since the last evaluation
    f1: float | None  # on the validation ground, if there is any
    threshold: float

    def describe(self) -> str:
        validation = "" if self.f1 is None else f", validation F1 {self.f1:.3f}"
        return f"Step {self.step:,}, {self.minutes:.1f} min: loss {self.loss:.3f}{validation}."


def render(inputs: Facts, evaluations: Sequence[Evaluation], best: Evaluation, warnings: Sequence[str]) -> str:
    steps, kept = np.array([evaluation.step for evaluation in evaluations]), evaluations.index(best)
    figures = [("Steps", f"{steps[-1]:,}"), ("Minutes", f"{evaluations[-1].minutes:.1f}")]
    plots = [
        page.section("Training loss", _plot(steps, np.array([evaluation.loss for evaluation in evaluations]), kept))
    ]
    if best.f1 is not None:
        figures = [("Validation F1", f"{best.f1:.3f}"), ("Threshold", f"{best.threshold:g}"), *figures]
        plots.append(
            page.section("Validation F1", _plot(steps, np.array([evaluation.f1 for evaluation in evaluations]), kept))
        )
    advice = (
        "The dot marks the weights that were kept. If F1 still rises at the end, train for longer; "
        "if it stalls while the loss falls, label more ground."
    )
    return page.document(
        "Training report",
        page.facts(inputs),
        page.figures(figures),
        page.warnings(warnings),
        tag("div", *plots, class_="columns"),
        tag("p", advice),
        style=STYLE,
    )


def _plot(steps: np.ndarray, values: np.ndarray, marked: int) -> Html:
    values = np.nan_to_num(values)
    top, ticks = max(np.ceil(2 * values.max()) / 2, 1), np.linspace(0, 1, 6)
    x, y = WIDTH * steps / steps[-1], HEIGHT * (1 - values / top)
    return tag(
        "svg",
        tag("path", d="".join(f"M0 {HEIGHT * tick:g}H{WIDTH}M{WIDTH * tick:g} 0V{HEIGHT}" for tick in ticks)),
        *(tag("text", f"{steps[-1] * tick:,.0f}", x=f"{WIDTH * tick:g}", y=HEIGHT + 15) for tick in ticks),
        *(tag("text", f"{top * tick:g}", x=-15, y=f"{HEIGHT * (1 - tick) + 4:g}") for tick in ticks),
        tag("text", "Step", x=WIDTH / 2, y=HEIGHT + 32),
        tag("polyline", points=" ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y))),
        tag("circle", cx=f"{x[marked]:.1f}", cy=f"{y[marked]:.1f}", r=5),
        viewBox=f"-34 -10 {WIDTH + 56} {HEIGHT + 50}",
        role="img",
    )
