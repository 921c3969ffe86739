"""The steps that jobs share: opening, common grid, alignment, learning, scoring, regions, writing, reporting."""
