"""Decodes large, slow images once, into the run's working folder.

Clouds, alignment and tiles each read the whole scene, in windows much smaller than the blocks of a vendor's product.
"""

from __future__ import annotations

import shutil
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..raster.unpacking import groups, planned_copy, read_from, unpack
from ..raster.view import View, enclosing, outline
from ..window import Window
from .learning import GridScene

LEAST_BYTES = 32 << 20  # a smaller image stays in the cache
MOST_BYTES, FREE_SHARE = 16 << 30, 0.25  # for all dates; and of the disk's free space, which the results need too
THREADS = 4  # each keeps two rows of blocks


def with_images_unpacked(scene: GridScene, scratch: Path, stack: ExitStack) -> GridScene:
    """The same pixels, quicker to read until `stack` ends. Without room on the disk, the files are read as they are."""
    reader, room = scene.reader, min(MOST_BYTES, FREE_SHARE * shutil.disk_usage(scratch).free)
    copies = {}
    for index, view in enumerate(reader.views):
        if view.source.is_slow and not view.source.reads_overviews(np.hypot(*view.jacobian.T) + 0.01):
            copy = planned_copy(view.source, scratch / f"date{index}", _needed(view))
            if LEAST_BYTES < copy.size <= room:
                copies[index], room = (view.source, copy), room - copy.size
    if not copies:
        return scene
    size = sum(copy.size for _, copy in copies.values())
    scene.feedback.info(f"Decoding the images once, into {size / 1e6:,.0f} MB of working files.")
    tasks = [(source, copy, group) for source, copy in copies.values() for group in groups(source, copy)]
    with scene.runner.capped(THREADS) as runner:
        list(runner.stream(lambda task: unpack(*task, scene.feedback), tasks, (0, 0.04)))
    for index, (source, copy) in copies.items():
        source.close()
        reader = reader.with_view(
            index, replace(reader.views[index], source=stack.enter_context(read_from(source, copy)))
        )
    return replace(scene, reader=reader)


def _needed(view: View) -> Window:
    """The source's pixels that clouds and alignment may read."""
    return enclosing(*view.to_source(*outline(view.bounds)))
