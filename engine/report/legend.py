"""The colour and the name of each kind of change, the same on the map, the page and the PDF."""

from __future__ import annotations

from ..kinds import OTHER

# Light enough to show on imagery, and far from the colour that the kind itself has there.
COLOURS = {
    "building gained": "#ffe100",
    "building lost": "#d27dff",
    "building changed": "#fff3b8",
    "water gained": "#00e0ff",
    "water lost": "#c9b79c",
    "vegetation lost": "#ff8a00",
    "vegetation gained": "#7dff4f",
    "burn": "#ffc46b",
    "height gained": "#8fb4ff",
    "height lost": "#3dffc5",
    OTHER: "#ff7d9c",
}
UNNAMED = "change"  # the kind of a region whose layer does not say
UNNAMED_COLOUR = "#ffe600"


def colour_of(kind: str) -> str:
    """A kind of the user's own looks like "other"."""
    return UNNAMED_COLOUR if kind == UNNAMED else COLOURS.get(kind, COLOURS[OTHER])


def label_of(kind: str) -> str:
    return "Other change" if kind == OTHER else kind[:1].upper() + kind[1:]


def kind_of(value: object) -> str:
    """From the field `kind`, which may be null or absent."""
    return value if isinstance(value, str) and value else UNNAMED
