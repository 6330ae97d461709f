"""Cloud and defect masks. A masked pixel is used only where no scene is clear."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import takewhile
from operator import or_
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from .. import options
from ..errors import SeamweaveError
from ..files.ancillary import Ancillary
from ..files.bands import Band, Bands
from ..files.crs import reproject_where_possible
from ..files.input import Input, Move, files_of
from ..grid.distance import distance_to
from ..grid.grid import Grid
from ..grid.tilemap import TileMap
from ..grid.window import Window
from ..register.resampling import resample
from ..runtime.job import Job, checkpoint
from ..scenes.block import Block
from ..scenes.scan import with_clear_pixels
from ..scenes.scene import Scene
from .restrict import restrict

# A pixel's rank. Where no scene is clear, one that is only near a cloud beats one that is in it.
CLEAR, BUFFER, MASKED = 0, 1, 2
MOST_SUBPIXELS = 4
#: A mask as a raster that can be resampled.
FLAGS = Bands(np.dtype(np.uint8), (Band(),), classes=True)

Ranges = tuple[tuple[int, int], ...]


def parse_ranges(text: str) -> Ranges:
    """Read a list such as "3, 8-10"."""
    ranges = []
    for word in filter(None, re.split(r"[\s,;]+", re.sub(r"\s*[-\u2013]\s*", "-", text))):
        found = re.fullmatch(r"(\d+)(?:-(\d+))?", word)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise SeamweaveError(
                f'"{word}" in the bad mask values or bits is not a whole number or a range. '
                "Write, for example, 3, 8-10."
            )
        ranges.append((int(found[1]), int(found[2] or found[1])))
    return tuple(ranges)


@dataclass(frozen=True)
class Masks:
    """With neither `values` nor `bits`, any value but 0 and no-data is bad."""

    rasters: tuple[Input, ...] = options.rasters(
        "Cloud or defect masks",
        "Each mask's file name starts with its scene's. Non-zero is bad. Masked pixels stay "
        "out of the colour statistics, and are used only where no scene is clear.",
        keyword="masks",
    )
    values: Ranges = options.text(
        "Bad mask values",
        "Instead of all but 0. For Sentinel-2 SCL: 3, 8-10.",
        (),
        keyword="mask_values",
        parse=parse_ranges,
        advanced=True,
    )
    bits: Ranges = options.text(
        "Bad mask bits",
        "Counted from 0; any one marks a pixel as bad. For Landsat QA_PIXEL: 1-4.",
        (),
        keyword="mask_bits",
        parse=parse_ranges,
        advanced=True,
    )
    buffer: int = options.number(
        "Mask buffer (pixels)",
        "Grows the masks.",
        0,
        (0, 512),
        keyword="mask_buffer",
        advanced=True,
    )

    of_products: bool = options.flag(
        "Use the products' cloud masks",
        "For Sentinel-2 and Landsat scenes that are given no other mask.",
        True,
        keyword="product_masks",
        advanced=True,
    )

    def is_bad(self, mask: np.ndarray) -> np.ndarray:
        known = ~np.isnan(mask)
        if not (self.values or self.bits):
            return known & (mask != 0)
        flags = sum({1 << bit for low, high in self.bits for bit in range(low, min(high, 62) + 1)})
        bad = np.nan_to_num(mask).astype(np.int64) & flags != 0
        for low, high in self.values:
            bad |= (low <= mask) & (mask <= high)
        return bad


class _Mask(NamedTuple):
    raster: Ancillary
    #: Says which of its values are bad.
    rule: Masks


def read_masks(block: Block, masks: Masks, job: Job) -> Block:
    """Rank each scene's pixels, and take the masked ones out of its statistics."""
    paired = _given_masks(block, masks, job)
    for label, scene in block.scenes.items():
        own = block.inputs[scene.path].mask
        if own and masks.of_products and label not in paired:
            # With no masks of the user's, the values and bits that were set are meant for these.
            is_set = (masks.values or masks.bits) and not masks.rasters
            rule = masks if is_set else Masks((), own.values, own.bits)
            paired[label] = [_Mask(Ancillary.on(block.grid, Input(own.path)), rule)]
            job.info(f"Mask of {scene.name}, from the product: {own.path}")
    scenes = [block.scenes[label] for label in paired]
    tasks = [
        (scene, own, masks.buffer, block.inputs[scene.path].move)
        for scene, own in zip(scenes, paired.values())
    ]
    ranked = dict(zip(paired, list(job.map(_read_ranks, tasks))))
    return replace(block, scenes={**block.scenes, **ranked}, with_masks=frozenset(paired))


def _given_masks(block: Block, masks: Masks, job: Job) -> dict[int, list[_Mask]]:
    paired: dict[int, list[_Mask]] = {}
    for given in masks.rasters:
        labels = _scenes_of(given.path, block)
        if not labels:
            job.warn(f"{given.path} is not used: its name does not start with that of one scene.")
        for label in labels:
            paired.setdefault(label, []).append(_Mask(Ancillary.on(block.grid, given), masks))
            job.info(f"Mask of {block.scenes[label].name}: {given.path}")
    if masks.rasters and not paired:
        raise SeamweaveError(
            f"No mask belongs to a scene. Name each after its scene: {masks.rasters[0].path} "
            f"could be {block.scenes[1].name}_mask.tif."
        )
    return paired


def prefer_clear(block: Block, job: Job) -> Block:
    """Take out of each footprint the pixels that another scene shows more clearly."""
    rivals = {
        label: (scene.masked, list(block.near(scene.frame).values()))
        for label, scene in block.scenes.items()
        if scene.masked
    }
    return restrict(block, _is_clearest, rivals, job)


def _is_clearest(context: tuple[TileMap, Sequence[Scene]], window: Window) -> np.ndarray:
    own, kept = context[0].read(window), np.ones(window.shape, bool)
    for scene in context[1] if own.any() else ():
        rank = scene.masked.read(window) if scene.masked else CLEAR
        kept &= ~scene.footprint.mask(window) | (own <= rank)
    return kept


def _scenes_of(path: str, block: Block) -> list[int]:
    """The scenes whose names fit a mask's best. Of namesakes, those in the nearest folder."""
    mask = PurePath(path)
    scores = {}
    for label, scene in block.scenes.items():
        # A product also answers to the names of its band files.
        given = block.inputs[scene.path]
        names = {scene.name, *(PurePath(f).stem for f in files_of(given.origin or given.path))}
        if fit := max(_fit(name.casefold(), mask.stem.casefold()) for name in names):
            folders = zip(PurePath(scene.path).parts[:-1], mask.parts[:-1])
            scores[label] = fit, len(list(takewhile(lambda pair: pair[0] == pair[1], folders)))
    return [label for label, score in scores.items() if score == max(scores.values())]


def _fit(scene: str, mask: str) -> int:
    """The length of the start that a mask's name shares with a scene's, or 0 if it is another's."""
    if mask.startswith(scene):
        return 0 if (scene[-1] + mask[len(scene) :][:1] + " ")[:2].isdigit() else len(scene) + 1
    # Products name their files alike up to a last part: ..._T1_SR and ..._T1_QA_PIXEL.
    own, other = (re.split(r"[_\-. ]", name) for name in (scene, mask))
    shared = len(list(takewhile(lambda pair: pair[0] == pair[1], zip(own, other))))
    start, rest = "_".join(own[:shared]), own[shared:]
    is_product = re.search(r"\d{6}", start) and not any(re.search(r"^\d+$|\d{3}", w) for w in rest)
    return len(start) if is_product else 0


def _read_ranks(task: tuple[Scene, Sequence[_Mask], int, Move | None]) -> Scene:
    scene, masks, buffer, move = task
    ranks, frame = TileMap(np.uint8), reduce(or_, (mask.raster.frame for mask in masks))

    def read(window: Window) -> np.ndarray:
        return np.any([_bad_pixels(*mask, window) for mask in masks], 0)

    for window in scene.footprint.levels[1].windows():
        checkpoint()
        around = window.grown(buffer)
        bad = _moved(read, move, scene.placement.grid, frame, around) if move else read(around)
        near = distance_to(bad, buffer + 1) <= buffer if buffer else bad
        rank = window.crop(np.where(bad, MASKED, near * BUFFER), around)
        ranks.write(window, np.maximum(rank, scene.masked.read(window)) if scene.masked else rank)
    return with_clear_pixels(scene, ranks)


def _moved(
    read: Callable[[Window], np.ndarray], move: Move, grid: Grid, frame: Window, window: Window
) -> np.ndarray:
    """The bad pixels of a registered scene: each is looked up where it was before it moved.

    `frame` is the part of the grid that the masks cover.
    """

    def backward(points: np.ndarray) -> np.ndarray:
        now = reproject_where_possible(grid.to_map(points), grid.crs, move.crs)
        before = reproject_where_possible(move.backward(now), move.crs, grid.crs)
        return np.nan_to_num(grid.to_pixels(before), nan=-1e7).clip(-1e7, 1e7)

    def as_band(at: Window) -> tuple[np.ndarray, np.ndarray]:
        return read(at)[None].astype(np.uint8), np.ones(at.shape, bool)

    return resample(window, backward, as_band, frame, FLAGS, "near").pixels[0] > 0


def _bad_pixels(raster: Ancillary, masks: Masks, window: Window) -> np.ndarray:
    """A finer mask is sampled several times in each pixel, and any bad sample counts."""
    fine = int(np.clip(np.ceil(1 / raster.pixel - 0.05), 1, MOST_SUBPIXELS))
    # A value that the user names is bad even if the file tags it as no-data.
    values = raster.read(window.finer(fine), 1 / fine, "near", empty=not masks.values)
    return masks.is_bad(values).any(0).reshape(window.height, fine, window.width, fine).any((1, 3))
