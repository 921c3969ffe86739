"""Reads roles and units from the names of bands and files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

from ..errors import InputError
from .description import INDICES, RADAR, UNKNOWN, Band, Unit
from .sensors import BAND_ROLES, band_number, sensor_of_names

# Whole words of a name; the first line that matches wins. A band called "cloud_mask" or "red_qa" holds no light.
_ROLES = (
    ("angle", r"angles?|incidence|incidenceangle\w*|inc|zenith|azimuth|[sv][az]a|(?:sun|solar) elevation"),
    (
        "quality",
        r"qa\d*|bqa|qc|quality|scl|fmask|udm\d?|clm|clp|msk|cldprb|snwprb|mask|datamask|flags?|clouds?|clear|"
        r"confidence|aot|wvp|radsat|cs|cs cdf|st (?:atran|cdist|drad|emis|emsd|trad|urad)|atmos opacity|alpha",
    ),
    *((index, index) for index in INDICES[:-1]),
    *((polarisation, rf"(?:sigma0|gamma0|beta0)?{polarisation}(?:db)?") for polarisation in RADAR[:-1]),
    ("radar", r"radar|sar|backscatter|(?:sigma|gamma|beta) ?(?:0|nought)"),
    ("height", r"heights?|elevation|elev|altitude|n?dsm|dem|dtm|chm|dgm|mnt|mns|srtm\w*"),
    ("class", r"class|classes|classification|land ?cover|land ?use|lulc|worldcover|nlcd"),
    ("coastal", r"coastal\w*|aerosol|ultra ?blue|deep ?blue"),
    ("rededge", r"red ?edge ?\d?|re\d?"),
    ("vapour", r"vapou?r|nir09"),
    ("cirrus", r"cirrus"),
    ("swir2", r"swir ?2|swir22|short ?wave ?infra ?red ?2"),
    ("swir1", r"swir ?1?|swir16|short ?wave ?infra ?red ?1?"),
    ("thermal", r"thermal\w*|tirs? ?\d?|lwir\d*|lst|temperature"),
    ("nir", r"nir ?\d*|near ?ir\d?|(?:near ?)?infra ?red"),
    ("pan", r"pan|panchromatic"),
    (UNKNOWN, r"green i"),  # PlanetScope's second green
    *((colour, colour) for colour in ("blue", "green", "yellow", "red")),
    ("index", r"index"),
)
_LETTERS = {"r": "red", "g": "green", "b": "blue", "n": "nir", "ir": "nir"}
_FIXED_UNITS = {"angle": Unit.ANGLE, "quality": Unit.QUALITY, "height": Unit.HEIGHT, "class": Unit.CLASS}
_RADAR_UNITS = (
    (Unit.DECIBELS, r"db|decibels?|[vh][vh]db"),
    (Unit.AMPLITUDE, r"amp|amplitude"),
    (Unit.POWER, r"power|pow|pwr|intensity"),
)
_HEIGHT_UNITS = (("ft", r"ft|ftus|foot|feet"), ("cm", r"cm|centimet(?:re|er)s?"), ("m", r"m|met(?:re|er)s?"))
_NO_IMAGERY = ("angle", "quality")
_SKIPPED = ("skip", "ignore", "-")
_UNNAMED = (UNKNOWN, "other", "grey", "gray", "?")


def words(name: str) -> str:
    """In lower case, with a space between words."""
    return " ".join(re.findall(r"[a-z0-9]+", name.lower()))


def has_word(name: str, pattern: str) -> bool:
    return bool(re.search(rf"\b(?:{pattern})\b", words(name)))


def role_named(name: str) -> str:
    """The role that a name spells out. Numbers such as B4 need a sensor: see `named_bands`."""
    return _LETTERS.get(words(name)) or next((role for role, sign in _ROLES if has_word(name, sign)), UNKNOWN)


def with_role(band: Band, role: str, *, declared: bool) -> Band:
    """The band, with that role and the unit that follows from it."""
    if unit := Unit.INDEX if role in INDICES else _FIXED_UNITS.get(role):
        band = replace(band, unit=unit, unit_declared=declared)
    return replace(band, role=role, role_declared=declared and role != UNKNOWN)


def named_bands(names: Sequence[str], sensor: str | None) -> tuple[list[Band], str | None]:
    """The bands that `names` describe, and the sensor if it is known by now."""
    guess, certain = sensor_of_names(names)
    if sensor in BAND_ROLES and not certain:
        guess, certain = sensor, True
    numbered = BAND_ROLES.get(guess or "", {})
    bands = []
    for name in names:
        role, declared = role_named(name), True
        if role == UNKNOWN:
            role, declared = numbered.get(band_number(name) or "", UNKNOWN), certain
        bands.append(with_role(Band(name=name), role, declared=declared))
    return bands, guess if certain else sensor


def radar_unit_named(*texts: str) -> Unit | None:
    return next((unit for text in texts for unit, sign in _RADAR_UNITS if has_word(text, sign)), None)


def height_unit_named(*texts: str) -> str | None:
    return next((unit for text in texts for unit, sign in _HEIGHT_UNITS if has_word(text, sign)), None)


def band_name_in(stem: str) -> str:
    """The part of a one-band file's name that names the band, or nothing.

    Names hold places too, so "red_river" and "cloud_free" name no band: an everyday word must come last.
    """
    parts = [part for part in words(stem).split() if not re.fullmatch(r"\d+m?|r\d|raw|clip(?:ped)?|cog", part)]
    if found := re.search(r"\b(?:qa (?:pixel|radsat|aerosol)|s[rt] (?:b\d+|qa)|msk \w+)\b", " ".join(parts)):
        return found[0].replace(" ", "_")
    for start in range(max(len(parts) - 2, 0), len(parts)):
        tail = " ".join(parts[start:])
        if len(tail) > 2 and any(re.fullmatch(sign, tail) for role, sign in _ROLES if role not in _NO_IMAGERY):
            return tail
    technical = r"[vh][vh]|n?dsm|dem|dtm|chm|srtm\w*|lulc|worldcover|nlcd|landcover|scl|fmask|udm\d?|clm|"
    technical += "|".join(INDICES[:-1])
    return next((part for part in reversed(parts) if re.fullmatch(technical, part) or band_number(part)), "")


def typed_names(given: str | Sequence[str]) -> list[list[str]]:
    """A user's band names: one list for all dates, or two, parted by "|", for the earlier and the later."""
    text = given if isinstance(given, str) else ",".join(given)
    text = re.sub(r"(?i)\b(red|near|swir)[ -](edge|infrared|ir|[12])\b", r"\1\2", text)
    lists = [re.findall(r"[^\s,;/'\"\[\]()\ufeff，、]+", part) for part in text.split("|")]
    if len(lists) > 2:
        raise InputError("The band names have more than one '|': put one between the earlier and the later image's.")
    for name in (name for names in lists for name in names):
        if role_named(name) == UNKNOWN and not band_number(name) and name.lower() not in (*_SKIPPED, *_UNNAMED):
            raise InputError(
                f"The band name '{name[:40]}' is not known: use blue, green, red, rededge, nir, swir1, swir2, pan, "
                "thermal, vv, vh, hh, hv, an index such as ndvi, height, class, a number such as B08, other, or skip."
            )
    return [["quality" if name.lower() in _SKIPPED else name for name in names] for names in lists]
