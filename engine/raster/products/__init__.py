"""Vendors' products as they are downloaded: which files are their bands, and what their values mean."""

from .finding import find_product, is_band_of_product, is_product
from .product import Product

__all__ = ["Product", "find_product", "is_band_of_product", "is_product"]
