"""ChangeScope: change detection for QGIS. Importing this package does not import QGIS."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """The entry point that QGIS calls."""
    from .provider.plugin import Plugin

    return Plugin()
