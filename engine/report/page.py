"""The frame of a report, and the only way to make markup: whatever is not an `Html` is escaped."""

from __future__ import annotations

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence

from ..version import VERSION

Facts = Sequence[tuple[str, str]]  # label and value

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1d2530; background: #fff; max-width: 1000px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere; print-color-adjust: exact }
h1 { margin: 0 0 .3em } h2 { margin: 1.6em 0 .5em; font-size: 1.2em; border-bottom: 1px solid #d5dae0 }
figure { margin: 0 } figcaption, footer, dt, .note { color: #56616e } footer { margin-top: 3em }
dl { display: grid; grid-template-columns: fit-content(50%) 1fr; gap: .15em 1em; margin: 0 } dd { margin: 0 }
.figures { display: flex; flex-wrap: wrap; gap: .6em; margin: 1.2em 0 }
.figures div { flex: 1 0 5em; background: #f0f3f6; border-radius: 6px; padding: .6em .9em }
.figures b { display: block; font-size: 1.5em; white-space: nowrap }
.warning { background: #fff4d6; border-left: 4px solid #e0a100; padding: .5em .9em }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(320px, 100%), 1fr)); gap: 0 2em }
.map { position: relative; margin: .6em auto; background: #c8ccd0; user-select: none }
.map img { display: block; width: 100%; image-rendering: pixelated }
.map img + img { position: absolute; inset: 0 }
"""


class Html(str):
    """Text that is markup already."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element. In the names of attributes, a trailing underscore is dropped and the others become hyphens."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"' for key, value in attributes.items()
    )
    if name in ("img", "input", "meta"):
        return Html(f"<{opening}>")
    content = "".join(child if isinstance(child, Html) else html.escape(str(child)) for child in children)
    return Html(f"<{opening}>{content}</{name}>")


def facts(rows: Facts) -> Html:
    return tag("dl", *(part for label, value in rows for part in (tag("dt", label), tag("dd", value))))


def figures(rows: Facts) -> Html:
    """The few numbers that a reader came for."""
    return tag("div", *(tag("div", tag("b", value), label) for label, value in rows), class_="figures")


def section(title: str, *children: object) -> Html:
    return tag("section", tag("h2", title), *children)


def warnings(messages: Iterable[str]) -> Html:
    return tag("div", *(tag("p", message, class_="warning") for message in messages))


def map_frame(shape: tuple[int, ...], *children: Html, **attributes: object) -> Html:
    """Stacked pictures of `shape` (rows, columns), as wide as fits without outgrowing the window's height."""
    return tag("div", *children, class_="map", style=f"max-width: {85 * shape[1] / shape[0]:.2f}vh", **attributes)


def document(title: str, *body: Html, style: str = "", script: str = "") -> str:
    """A whole page. Its policy lets the browser load nothing and run no script but `script`."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", Html(STYLE + style)),
    )
    ending = tag("footer", f"Made by ChangeScope {VERSION}."), tag("script", Html(script))
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("h1", title), *body, *ending), lang="en") + "\n"
