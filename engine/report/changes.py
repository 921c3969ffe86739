"""A detector's report: the ordered list of regions that Lisani and Morel propose to give a photo-interpreter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import page
from .page import Facts, Html, tag
from .pictures import embedded, outline, resized

OVERVIEW_SIDE = 1200  # pixels
CHIP_SIDE = 240

STYLE = """
#swipe { --split: 50% }
#after { clip-path: inset(0 0 0 var(--split)) }
#divider { position: absolute; top: 0; bottom: 0; left: var(--split); border-left: 2px solid #fff; margin-left: -1px;
  box-shadow: 0 0 4px #000 }
#divider::after { content: "\\2194"; position: absolute; top: 50%; transform: translate(-50%, -50%); width: 30px;
  line-height: 30px; text-align: center; border-radius: 50%; background: #fff }
#swipe:focus-within #divider::after { outline: 3px solid #1f6fd0 }
#slider { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0; opacity: 0; cursor: ew-resize }
#swipe img, .chips img { image-rendering: auto }
#marks:not(:checked) ~ #swipe .mark { display: none }
a.mark { position: absolute; transform: translate(20%, -120%); padding: 0 .35em; border-radius: 3px; font-size: 12px;
  white-space: nowrap; background: #1d2530d0; color: #fff; text-decoration: none }
.date { position: absolute; top: 8px; padding: 0 .5em; border-radius: 3px; background: #fffd }
article { display: flex; flex-wrap: wrap; gap: .5em 1em; padding: .7em 0; border-bottom: 1px solid #e6e9ed;
  break-inside: avoid }
article:target { background: #fff9d9 } article > div { flex: 1 1 250px } h3 { margin: 0 0 .2em }
article > .chips { flex: 3 1 500px; display: grid; grid-template-columns: repeat(3, 1fr); gap: 6px }
.chips .map { margin: 0 }
"""

SCRIPT = """
const slider = document.getElementById("slider");
const follow = () => document.getElementById("swipe").style.setProperty("--split", slider.value + "%");
slider.addEventListener("input", follow);
follow();
"""


@dataclass(frozen=True, eq=False)
class Views:
    """One place: two pictures, and the mask of what changed."""

    before: np.ndarray
    after: np.ndarray
    changed: np.ndarray


@dataclass(frozen=True, eq=False)
class ListedRegion:
    rank: int
    position: tuple[float, float]  # in the overview, as shares of its width and height
    facts: Facts
    views: Views


@dataclass(frozen=True, eq=False)
class ChangeReport:
    inputs: Facts
    totals: Facts
    alignment: Facts
    settings: Facts
    overview: Views
    regions: Sequence[ListedRegion]  # the strongest
    region_count: int  # of all, listed or not


def render(report: ChangeReport) -> str:
    return page.document(
        "Change report",
        page.facts(report.inputs),
        page.figures(report.totals),
        page.section("Before and after", *_swipe(report.overview, report.regions)),
        tag(
            "div",
            page.section("Alignment", page.facts(report.alignment)),
            page.section("Settings", page.facts(report.settings)),
            class_="columns",
        ),
        page.section("Regions, strongest first", tag("p", _extent_of_list(report)), *map(_entry, report.regions)),
        style=STYLE,
        script=SCRIPT,
    )


def _extent_of_list(report: ChangeReport) -> str:
    if not report.region_count:
        return "No change was found."
    if len(report.regions) < report.region_count:
        return f"The first {len(report.regions)} of {report.region_count:,}. The regions layer holds them all."
    return "Every region is listed."


def _swipe(views: Views, regions: Sequence[ListedRegion]) -> list[Html]:
    before, after = resized(views.before, OVERVIEW_SIDE), resized(views.after, OVERVIEW_SIDE)
    frame = page.map_frame(
        before.shape,
        embedded(before, "The earlier image"),
        embedded(after, "The later image", id="after"),
        embedded(outline(views.changed, before.shape, fill=40), "Outlines of the changes", class_="mark"),
        tag("span", "Before", class_="date", style="left: 8px"),
        tag("span", "After", class_="date", style="right: 8px"),
        tag("div", id="divider"),
        tag("input", id="slider", type="range", min=0, max=100, step=0.5, value=50, aria_label="Swipe"),
        *map(_pin, reversed(regions)),  # the strongest on top
        id="swipe",
    )
    return [
        tag("input", id="marks", type="checkbox", checked=""),
        tag("label", " Show the changes. ", for_="marks"),
        tag("span", "Drag across the picture to swipe; click a number to see its region.", class_="note"),
        frame,
    ]


def _pin(region: ListedRegion) -> Html:
    x, y = region.position
    place = f"left: min({x:.2%}, 100% - 30px); top: max({y:.2%}, 22px)"  # never outside the picture
    return tag("a", region.rank, href=f"#region-{region.rank}", class_="mark", style=place)


def _entry(region: ListedRegion) -> Html:
    before, after = resized(region.views.before, CHIP_SIDE), resized(region.views.after, CHIP_SIDE)
    later = embedded(after, "After")
    chips = {
        "Before": [embedded(before, "Before")],
        "After": [later],
        "Outline": [later, embedded(outline(region.views.changed, after.shape), "Outline")],
    }
    framed = (tag("figure", tag("div", *chip, class_="map"), tag("figcaption", name)) for name, chip in chips.items())
    return tag(
        "article",
        tag("div", tag("h3", f"Region {region.rank}"), page.facts(region.facts)),
        tag("div", *framed, class_="chips"),
        id=f"region-{region.rank}",
    )
