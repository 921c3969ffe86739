"""The manual as web pages in the user's profile, which a browser shows without a network."""

from __future__ import annotations

import html
import re
import shutil
from functools import cache
from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QTextDocument

ROOT = Path(__file__).resolve().parents[1]
PAGES = {  # by algorithm. The others have a page in docs/methods, or a section of the parameter reference
    "dependencies": "install",
    "train": "training",
    "assess": "assessing",
    "sample": "tutorial",
    "report": "review",
    "regions": "results",
    "stack": "recipes",
}
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2530; max-width: 54em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; margin: 1em 0 } thead { font-weight: bold } td p { margin: 0 }
td { border-bottom: 1px solid #d5dae0; padding: .3em .8em .3em 0; vertical-align: top }
pre { background: #f0f3f6; margin: 0; padding: .1em .8em; white-space: pre-wrap } img { max-width: 100% }
"""


def algorithm_url(identifier: str) -> str:
    if (ROOT / "docs" / "methods" / f"{identifier}.md").is_file():
        return page_url(f"methods/{identifier}")
    return page_url(PAGES[identifier]) if identifier in PAGES else f"{page_url('parameters')}#{identifier}"


def page_url(name: str) -> str:
    """`name` is a path within docs, without its extension."""
    folder = _converted()
    path = folder / "docs" / f"{name}.html" if folder else ROOT / "docs" / f"{name}.md"
    return str(QUrl.fromLocalFile(str(path)).toString(QUrl.ComponentFormattingOption.FullyEncoded))


@cache
def _converted() -> Path | None:
    """The pages' folder, or None where they cannot be made: Qt reads Markdown from 5.14."""
    folder = Path(QgsApplication.qgisSettingsDirPath(), "changescope-manual")
    if not hasattr(QTextDocument, "setMarkdown"):
        return None
    try:
        for source in (ROOT / "README.md", *(ROOT / "docs").rglob("*.*")):
            copy = folder / source.relative_to(ROOT)
            target = copy.with_suffix(".html") if source.suffix == ".md" else copy
            if target.exists() and target.stat().st_mtime > max(source.stat().st_mtime, source.stat().st_ctime):
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
            if source.suffix == ".md":
                home = "../" * (len(source.relative_to(ROOT).parts) - 1) + "README.html"
                target.write_text(_page(source.read_text("utf-8"), home), "utf-8")
            else:
                shutil.copyfile(source, target)
    except OSError:
        return None
    return folder


def _page(markdown: str, home: str) -> str:
    document = QTextDocument()
    document.setMarkdown(re.sub(r"<!--.*?-->", "", markdown).replace("<br>", "; "))  # Qt drops what follows raw HTML
    body = document.toHtml().partition("<body")[2].partition(">")[2].rpartition("</body>")[0]
    body = re.sub(r"<(p|h\d|ul|ol|li|pre|table)\s[^>]*>", r"<\1>", body)  # Qt's own spacing
    body = re.sub(r"<td[^>]*>", "<td>", body)
    body = re.sub(r" font-size:[^;]*;", "", body)
    body = re.sub(r'(href="[^":]*)\.md\b', r"\1.html", body)
    body = re.sub(r"<(h\d)>(.*?)</h\d>", _with_anchor, body)
    title = html.escape(markdown.partition("\n")[0].lstrip("# "))
    head = f'<meta charset="utf-8"><title>{title}</title><style>{STYLE}</style>'
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body><a href="{home}">Manual</a>{body}</body></html>\n'
    )


def _with_anchor(heading: re.Match[str]) -> str:
    words = re.sub(r"<[^>]*>|[^\w\s<-]", "", heading[2]).lower().split()
    return f'<{heading[1]} id="{"-".join(words)}">{heading[2]}</{heading[1]}>'
