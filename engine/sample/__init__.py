"""A generated town at two dates, with the truth: the demo, and the tests' known answer.

It shares no code with the generator in scripts/bundled_model, so that the model never trains on the test town.
"""

from .town import PIXEL_SIZE, Town, TownSettings, generate_town

__all__ = ["PIXEL_SIZE", "Town", "TownSettings", "generate_town"]
