"""The report on a layer of regions: the ordered list that Lisani and Morel propose to give a photo-interpreter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..kinds import OTHER
from . import page
from .legend import UNNAMED, colour_of, label_of
from .page import Facts, Html, tag
from .pictures import embedded, outline, resized
from .totals import Totals

TITLE = "Change report"
LISTED_REGIONS = 50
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
table { border-collapse: collapse; font-variant-numeric: tabular-nums } th { color: #56616e; font-weight: normal }
th, td { padding: .25em 0 .25em 2em; text-align: right; border-bottom: 1px solid #e6e9ed }
tr > :first-child { padding-left: 0; text-align: left }
.swatch { display: inline-block; width: .8em; height: .8em; margin-right: .45em; border: 1px solid #1d2530;
  border-radius: 2px }
"""

SCRIPT = """
const slider = document.getElementById("slider");
const follow = () => document.getElementById("swipe").style.setProperty("--split", slider.value + "%");
slider.addEventListener("input", follow);
follow();
"""


@dataclass(frozen=True, eq=False)
class Mark:
    """Where one kind of change is. The mask covers the same ground as the pictures, at any size."""

    mask: np.ndarray
    kind: str
    is_dashed: bool = False


@dataclass(frozen=True, eq=False)
class Views:
    """One place: two pictures, and what changed."""

    before: np.ndarray
    after: np.ndarray
    marks: Sequence[Mark]

    def outlines(self, shape: tuple[int, ...], fill: int = 0) -> np.ndarray:
        picture = np.zeros((*shape[:2], 4), np.uint8)
        for mark in self.marks:
            drawn = outline(
                mark.mask, shape, colour_of(mark.kind), fill=fill * (not mark.is_dashed), dashed=mark.is_dashed
            )
            picture = np.where(drawn[..., 3:] > picture[..., 3:], drawn, picture)
        return picture


@dataclass(frozen=True, eq=False)
class ListedRegion:
    rank: int | None  # one that was drawn by hand may have none
    kind: str
    position: tuple[float, float]  # in the overview, as shares of its width and height
    facts: Facts
    views: Views


@dataclass(frozen=True, eq=False)
class ChangeReport:
    title: str
    inputs: Facts
    figures: Facts
    totals: Totals
    overview: Views
    regions: Sequence[ListedRegion]  # the strongest
    region_count: int  # of all, listed or not
    details: Mapping[str, Facts] = field(default_factory=dict)  # by heading
    is_reviewed: bool = False  # unreviewed regions are then dashed, and listed last


def render(report: ChangeReport) -> str:
    order = "Regions, real ones first" if report.is_reviewed else "Regions, strongest first"
    entries = (_entry(region, number) for number, region in enumerate(report.regions, 1))
    return page.document(
        report.title,
        page.facts(report.inputs),
        page.figures(report.figures),
        page.section("Before and after", *_swipe(report.overview, report.regions), *_key(report)),
        *(
            [page.section("Totals by kind", _totals(report.totals))]
            if set(report.totals.by_kind) - {UNNAMED, OTHER}
            else []
        ),
        tag("div", *(page.section(name, page.facts(rows)) for name, rows in report.details.items()), class_="columns"),
        page.section(order, tag("p", _extent_of_list(report)), *entries),
        style=STYLE,
        script=SCRIPT,
    )


def _key(report: ChangeReport) -> Iterator[Html]:
    if report.is_reviewed and report.totals.overall.unreviewed.count:
        yield tag("p", "Solid outlines are reviewed as real. Dashed ones are unreviewed.", class_="note")


def _totals(totals: Totals) -> Html:
    heading, *body = totals.table()
    swatches = [*map(_swatch, totals.by_kind), Html()]
    rows = (
        tag("tr", tag("td", swatch, label), *(tag("td", cell) for cell in cells))
        for swatch, (label, *cells) in zip(swatches, body)
    )
    return tag("table", tag("tr", *(tag("th", cell) for cell in heading)), *rows)


def _swatch(kind: str) -> Html:
    return tag("span", class_="swatch", style=f"background: {colour_of(kind)}")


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
        embedded(views.outlines(before.shape, fill=40), "Outlines of the changes", class_="mark"),
        tag("span", "Before", class_="date", style="left: 8px"),
        tag("span", "After", class_="date", style="right: 8px"),
        tag("div", id="divider"),
        tag("input", id="slider", type="range", min=0, max=100, step=0.5, value=50, aria_label="Swipe"),
        *reversed([_pin(region, number) for number, region in enumerate(regions, 1)]),  # the strongest on top
        id="swipe",
    )
    return [
        tag("input", id="marks", type="checkbox", checked=""),
        tag("label", " Show the changes. ", for_="marks"),
        tag("span", "Drag across the picture to swipe; click a number to see its region.", class_="note"),
        frame,
    ]


def _pin(region: ListedRegion, number: int) -> Html:
    x, y = region.position
    place = f"left: min({x:.2%}, 100% - 30px); top: max({y:.2%}, 22px)"  # never outside the picture
    return tag("a", region.rank or "+", href=f"#region-{number}", class_="mark", style=place)


def _entry(region: ListedRegion, number: int) -> Html:
    before, after = resized(region.views.before, CHIP_SIDE), resized(region.views.after, CHIP_SIDE)
    later = embedded(after, "After")
    chips = {
        "Before": [embedded(before, "Before")],
        "After": [later],
        "Outline": [later, embedded(region.views.outlines(after.shape), "Outline")],
    }
    framed = (tag("figure", tag("div", *chip, class_="map"), tag("figcaption", name)) for name, chip in chips.items())
    name = f"Region {region.rank}" if region.rank else "Added region"
    kind = [] if region.kind == UNNAMED else [tag("div", _swatch(region.kind), label_of(region.kind))]
    return tag(
        "article",
        tag("div", tag("h3", name), *kind, page.facts(region.facts)),
        tag("div", *framed, class_="chips"),
        id=f"region-{number}",
    )
