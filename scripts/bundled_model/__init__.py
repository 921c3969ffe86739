"""What the bundled model is shown. Images are (rows, columns, bands), float32, 0 to 255."""
