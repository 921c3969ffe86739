"""What a detector can say of a changed pixel beyond its score, and a region's fields for it."""

# The order is each kind's number in a raster of kinds, and is public.
KINDS = (
    "other",
    "building gained",
    "building lost",
    "building changed",
    "water gained",
    "water lost",
    "vegetation lost",
    "vegetation gained",
    "burn",
    "height gained",
    "height lost",
)
OTHER = KINDS[0]
BUILDING_KINDS = KINDS[1:4]
KINDS_RASTER, NO_KIND = "kinds", 255  # its name among a method's extra rasters, and its nodata

# The planes of `Scores.attributes`. A region takes the commonest value of a category, and the mean of an amount.
CATEGORIES = ("kind", "transition")
AMOUNTS = ("height_m", "dnbr", "dndvi")
CLASS_LIMIT = 4096  # a transition is the earlier class times this, plus the later
