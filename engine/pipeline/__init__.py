"""The one pipeline: open, common grid, align, learn, score tiles, decide, regions, write."""
