"""The parts of `fit_fusion.py`."""
