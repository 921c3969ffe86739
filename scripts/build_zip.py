"""Write the plugin's ZIP into a folder, and print its path. The same files give the same bytes."""

from __future__ import annotations

import argparse
import configparser
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FILES = ("__init__.py", "metadata.txt", "LICENSE", "README.md")
FOLDERS = ("algorithms", "docs", "engine", "icons", "provider", "workflows")


def is_litter(path: Path) -> bool:
    return path.name.endswith((".pyc", ".aux.xml", "~")) or any(
        part.startswith(".") or part == "__pycache__" for part in path.parts
    )


def shipped() -> list[Path]:
    found = [ROOT / name for name in FILES] + [path for name in FOLDERS for path in (ROOT / name).rglob("*")]
    return sorted(path for path in (path.relative_to(ROOT) for path in found if path.is_file()) if not is_litter(path))


def build(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt", encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"changescope-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(target, "w") as archive:
        for path in shipped():
            entry = zipfile.ZipInfo(f"changescope/{path.as_posix()}", (2020, 1, 1, 0, 0, 0))
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, (ROOT / path).read_bytes(), zipfile.ZIP_DEFLATED)
    return target


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print(build(parser.parse_args().folder))
