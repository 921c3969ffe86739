"""Joins a vendor's product into one image that says what it holds."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from ..bands import UNKNOWN, Description, Unit
from ..errors import OutputError
from ..feedback import Feedback, stop_if_cancelled
from ..pipeline.outputs import PathLike, staged_raster
from ..raster.inputs import open_source
from ..raster.products import Product, find_product
from ..raster.products.virtual import VirtualStack, in_memory
from ..staging import Staging
from ..version import VERSION


def stack_product(given: PathLike, output: PathLike, *, feedback: Feedback | None = None) -> Description:
    """`given` is a product's folder, archive, metadata file or any one band. `output` is a .vrt or a .tif."""
    feedback = feedback or Feedback()
    name, extension = os.path.basename(output), os.path.splitext(output)[1].lower()
    if extension not in (".vrt", ".tif", ".tiff"):
        raise OutputError(f"The format of '{name}' cannot record what the bands are: end its name in .vrt or .tif.")
    product = find_product(os.fspath(given))
    stack = _with_inferred_scale(VirtualStack(product), feedback)
    metadata = {"CHANGESCOPE_METHOD": "stack", "CHANGESCOPE_VERSION": VERSION, **_metadata(product)}
    description = _described(stack)

    def progress(share: float) -> bool:
        feedback.progress(share)
        return not feedback.cancelled()

    with Staging(feedback) as staging:
        staging.protect([os.fspath(given), *(member.path for member in product.members), *product.masks])
        if extension == ".vrt":
            Path(staging.path(output)).write_text(stack.xml(metadata), encoding="utf-8")
        elif path := staged_raster(staging, output, stack.dtype.type, len(product.members)):
            try:
                stack.write_tiff(path, metadata, progress)
            finally:
                stop_if_cancelled(feedback)  # which GDAL reports as a failure
        stop_if_cancelled(feedback)
    feedback.info(f"Stacked {description.summary()}.")
    if stack.mask:
        feedback.info(f"What '{os.path.basename(stack.mask.path)}' flags as cloud, shadow or missing is nodata.")
    elif description.kind == "optical":
        feedback.info("The product has no cloud mask, so clouds are left for the detector to find.")
    if any(not member.role for member in product.members) and (
        UNKNOWN in description.roles or not all(band.role_declared for band in description.bands)
    ):
        feedback.warn(
            f"The files' names do not say what the bands are, so they are in this order: {', '.join(stack.names)}. "
            "Give their roles to the detector, as BAND_NAMES."
        )
    return description


def _metadata(product: Product) -> dict[str, str]:
    known = {"SENSOR": product.sensor, "ACQUISITION_DATE": product.date.isoformat() if product.date else None}
    return {**product.metadata, **{key: value for key, value in known.items() if value}}


def _described(stack: VirtualStack) -> Description:
    with in_memory(stack.xml(_metadata(stack.product))) as path, open_source(path) as source:
        return source.description


def _with_inferred_scale(stack: VirtualStack, feedback: Feedback) -> VirtualStack:
    members = stack.product.members
    if any(member.scale_offset for member in members) or not all(member.role for member in members):
        return stack
    bands = _described(stack).bands
    scaled = [band for band in bands if band.unit is Unit.REFLECTANCE and band.scale != 1]
    if len(bands) != len(members) or not scaled:
        return stack
    if not scaled[0].unit_declared:
        feedback.info(
            f"No metadata gives the scale, so it is inferred: reflectance = value x {scaled[0].scale:g} "
            f"{scaled[0].offset + 0:+g}."
        )
    members = tuple(
        replace(member, scale_offset=(band.scale, band.offset)) if band in scaled else member
        for member, band in zip(members, bands)
    )
    return VirtualStack(replace(stack.product, members=members))
