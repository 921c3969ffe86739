"""A generated town at two dates, with the truth: the demo, and the tests' known answer."""

from .town import PIXEL_SIZE, Town, TownSettings, generate_town

__all__ = ["PIXEL_SIZE", "Town", "TownSettings", "generate_town"]
