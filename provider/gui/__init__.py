"""The panel: widgets and map tools. Algorithms and the engine's jobs do the work."""
