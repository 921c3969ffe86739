"""What an image's bands are: settled once, on opening, and carried with its pixels. Nothing here reads a file."""

from .description import INDICES, OPTICAL, RADAR, UNKNOWN, Band, Description, Unit

__all__ = ["INDICES", "OPTICAL", "RADAR", "UNKNOWN", "Band", "Description", "Unit"]
