"""What the bundled model is shown. Images are (rows, columns, bands) on a scale of 0 to 255; lengths are in metres.

This town generator shares nothing with `engine/sample`, so that the model never trains on the town that tests it.
"""
