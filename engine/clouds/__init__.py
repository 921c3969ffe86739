"""Finds clouds and their shadows on one date by holding it against another: arrays in, a mask out.

It works on cells of 10 to 20 m, or on the pixels where those are larger. Distances here are in cells.
"""

from .finding import find_clouds, may_hold_clouds
from .light import Calibration, Light, Pair, light_of, usable_roles

__all__ = ["Calibration", "Light", "Pair", "find_clouds", "light_of", "may_hold_clouds", "usable_roles"]
