"""Thin Processing algorithms: declare parameters, read them, call the engine."""
