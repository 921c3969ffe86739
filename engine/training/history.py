"""How a training run went, for the log and as an HTML report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..report import page, plots
from ..report.page import Facts, Html, tag

PLOT_SIZE = 360, 220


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
    sections = [_section("Training loss", steps, np.array([evaluation.loss for evaluation in evaluations]), kept)]
    if best.f1 is not None:
        figures = [("Validation F1", f"{best.f1:.3f}"), ("Threshold", f"{best.threshold:g}"), *figures]
        sections.append(_section("Validation F1", steps, np.array([evaluation.f1 for evaluation in evaluations]), kept))
    advice = (
        "The dot marks the weights that were kept. If F1 still rises at the end, train for longer; "
        "if it stalls while the loss falls, label more ground."
    )
    return page.document(
        "Training report",
        page.facts(inputs),
        page.figures(figures),
        page.warnings(warnings),
        tag("div", *sections, class_="columns"),
        tag("p", advice),
        style=plots.STYLE,
    )


def _section(title: str, steps: np.ndarray, values: np.ndarray, marked: int) -> Html:
    values = np.nan_to_num(values)
    limits = steps[-1], max(np.ceil(2 * values.max()) / 2, 1)
    dot = steps[marked], values[marked]
    plot = plots.line_plot(
        steps, values, labels=("Step", title), dot=dot, size=PLOT_SIZE, limits=limits, x_format=",.0f"
    )
    return page.section(title, plot)
