"""The options that say what kind of file a raster is delivered as, and checking them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from .. import options
from ..blend.render import mosaic_nodata
from ..errors import SeamweaveError
from ..files.bands import Bands, Meaning
from ..files.input import Input
from ..files.storage.encoding import Encoding, Options, parse_options
from ..files.storage.format import TAG, RasterFormat
from ..files.storage.trial import try_format
from ..grid.grid import Grid
from ..options import Choice
from ..runtime.job import Job, open_job
from ..scenes.block import Block
from ..scenes.common_bands import as_part_of, choose_bands, in_one_band_order
from ..scenes.preparing import read_headers, without_misfit_blanks
from ..scenes.reading import Reading
from . import capacity

COMPRESSIONS = ("DEFLATE", "ZSTD", "JPEG", "LZW", "NONE")
#: GDAL's names with numpy's, in the order of QGIS's own GDAL algorithms.
TYPES = {"Byte": "uint8"} | {
    name: name.lower() for name in ("Int16", "UInt16", "UInt32", "Int32", "Float32", "Float64")
}
FLOAT32_LIMIT = 3.403e38
JPEG_BANDS = 4


class Format(IntEnum):
    #: A GeoTIFF, or tiles if the name ends in .vrt.
    GEOTIFF = 0
    COG = 1
    TILES = 2


def overviews() -> Any:
    return options.flag(
        "Build overviews", "Pyramids make the map draw faster.", True, advanced=True
    )


@dataclass(frozen=True)
class Delivery:
    overviews: bool = overviews()
    format: Format = options.choice(
        "Format",
        "Tiles go to a folder beside the VRT, and an interrupted run resumes from them. An output "
        "name that ends in .vrt also asks for tiles.",
        options.members(Format, "GeoTIFF", "Cloud Optimized GeoTIFF", "Tiles with a VRT"),
        advanced=True,
    )
    tile_file_size: int = options.number(
        "Tile size (pixels)",
        "The side of each file behind a VRT, rounded up to a multiple of 512.",
        4096,
        (512, 65_536),
        keyword="tile_size",
        advanced=True,
    )
    compression: str = options.choice(
        "Compression",
        "JPEG makes by far the smallest files, but changes the values a little, and is only for "
        "8-bit pictures. The others lose nothing.",
        [Choice(name.lower(), name.replace("NONE", "None"), name) for name in COMPRESSIONS],
        advanced=True,
    )
    quality: int = options.number(
        "JPEG quality",
        "Higher keeps more detail, in a larger file. The other compressions do not use it.",
        Encoding.quality,
        (1, 100),
        advanced=True,
    )
    output_type: str = options.choice(
        "Output data type",
        "Values are not rescaled, so a type that cannot hold them is refused.",
        [
            Choice("automatic", "As the scenes", ""),
            *(Choice(t.lower(), t, TYPES[t]) for t in TYPES),
        ],
        advanced=True,
    )
    nodata: float | None = options.number(
        "No-data value",
        "What empty pixels hold. If not set, the scenes' own value is kept where it can be, and "
        "otherwise NaN or a mask marks them.",
        None,
        (-FLOAT32_LIMIT, FLOAT32_LIMIT),
        takes_nan=True,
        advanced=True,
    )
    creation_options: Options = options.text(
        "Creation options",
        "GDAL's options for a GeoTIFF or a COG, such as ZLEVEL=9|BIGTIFF=YES.",
        (),
        keyword="options",
        parse=parse_options,
        advanced=True,
    )

    @property
    def encoding(self) -> Encoding:
        return Encoding(self.compression, self.quality, self.creation_options)

    @property
    def may_change_values(self) -> bool:
        return bool(self.output_type or self.nodata is not None or self.encoding.number("NBITS"))

    def check(self, inputs: Sequence[Input], reading: Reading, whole: bool) -> None:
        """Refuse what the files' headers, or a sample of their values, show to be impossible.

        Values are sampled only if the `whole` of each scene is wanted.
        """
        self.encoding.check(self.format == Format.COG)
        if self.encoding.lossy and self.nodata is not None:
            raise SeamweaveError(
                "JPEG cannot keep a no-data value exact, so a mask marks the empty pixels. Leave "
                "the no-data value unset, or choose another compression."
            )
        if self.encoding == Encoding() and not self.may_change_values:
            return
        with open_job(threads=1) as quiet:
            sources = read_headers(inputs, reading, quiet)
            sources = without_misfit_blanks(sources, reading, quiet.scratch, quiet)
            sources = in_one_band_order(sources, quiet)
            bands = choose_bands(sources, quiet, reading)
            layout = self._format(sources[0].grid, bands, self.nodata, 512)
            try_format(layout, self.format == Format.COG, quiet)
        sources = [as_part_of(source, bands) for source in sources]
        as_stored = [s for s in sources if not (bands.converts(s.bands) or s.bands.palette)]
        if self.may_change_values and whole and as_stored:
            for source, spread in capacity.sampled(as_stored, layout):
                capacity.check_range(spread, source.origin, bands, layout)
                capacity.check_clashes(spread, source.origin, bands, layout)

    def layout(self, block: Block, tile_size: int, job: Job) -> RasterFormat:
        """How a mosaic of this block is stored. Refuses a choice that cannot hold its values."""
        nodata = mosaic_nodata(block) if self.nodata is None else self.nodata
        layout = self._format(block.grid, block.bands, nodata, tile_size)
        if not self.may_change_values:
            return layout
        spreads = capacity.scanned(block, layout, replace(job, end=job.start))
        for path, spread in spreads.items():
            capacity.check_range(spread, path, block.bands, layout)
            if self.nodata is not None:
                capacity.check_clashes(spread, path, block.bands, layout)
        spread, dtype = capacity.total(list(spreads.values())), layout.bands.dtype
        capacity.check_fractions(spread, layout)
        if self.nodata is None and spread.clashing:
            layout = self._format(block.grid, block.bands, None, tile_size)
        if spread.gaps and layout.nodata is None:
            raise SeamweaveError(
                f"Some pixels lack only some of their bands, which {dtype} can show only by a "
                "no-data value. Give one, or choose Float32."
            )
        if spread.fractions and dtype.kind != "f":
            job.warn(f"The values have fractions, and are rounded to whole numbers for {dtype}.")
        elif spread.fractions and dtype.itemsize < block.bands.dtype.itemsize:
            job.info(f"The values are rounded to about 7 digits for {dtype}.")
        return layout

    def _format(self, grid: Grid, bands: Bands, nodata: float | None, size: int) -> RasterFormat:
        """`nodata` is the user's, or else the scenes', which gives way if it does not fit."""
        encoding, dtype = self.encoding, np.dtype(self.output_type or bands.dtype)
        depth = encoding.number("NBITS")
        stored = replace(bands, dtype=dtype, bits=depth or bands.bits * (dtype == bands.dtype))
        _check_bands(bands, stored, encoding)
        nodata = None if encoding.lossy else _as_stored(nodata, dtype)
        if self.nodata is not None and nodata is None:
            raise SeamweaveError(
                f"The no-data value {self.nodata:.10g} does not fit the mosaic's type, {dtype}. "
                "Choose another value, or another output type."
            )
        if self.nodata is None and depth and (nodata or 0) >= 2**depth:
            nodata = None
        if nodata is None and dtype.kind == "f":
            nodata = np.nan
        # A block of the file is written once, so it must lie within one painted tile.
        size = max(size, encoding.number("BLOCKXSIZE", "BLOCKYSIZE"))
        layout = RasterFormat(grid, stored, nodata, size, self.overviews, {TAG: "mosaic"}, encoding)
        if depth and depth != (layout.bits or 8 * dtype.itemsize):
            raise SeamweaveError(
                f"The creation option NBITS={depth} does not go with {dtype}, or is too few for "
                "the no-data value or the palette. Byte takes 1 to 8, and UInt16 takes 9 to 16."
            )
        return layout


def _as_stored(value: float | None, dtype: np.dtype) -> float | None:
    """A no-data value as this type holds it, or None if it cannot."""
    if value is None:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            stored = float(dtype.type(value))
        return None if np.isinf(stored) and np.isfinite(value) else stored
    return value if np.iinfo(dtype).min <= value <= np.iinfo(dtype).max and value % 1 == 0 else None


def _check_bands(bands: Bands, stored: Bands, encoding: Encoding) -> None:
    if bands.palette and stored.dtype not in (np.uint8, np.uint16):
        raise SeamweaveError(f"{stored.dtype} cannot have the scenes' palette. Choose Byte.")
    if (
        bands.palette
        and stored.dtype == np.uint8
        and any(map(any, (c[:3] for c in bands.palette[256:])))
    ):
        raise SeamweaveError("The scenes' palette has over 256 colours. Choose UInt16.")
    if not encoding.lossy:
        return
    others = [meaning for meaning in bands.meanings if meaning is not Meaning.PICTURE]
    if stored.dtype != np.uint8:
        fault = f"holds only 8-bit values, and the mosaic's type is {stored.dtype}"
    elif bands.palette:
        fault = "cannot hold a palette"
    elif others:
        fault = f'changes values, and these are {others[0].value} (see "Values")'
    elif len(bands) > JPEG_BANDS:
        fault = f"holds at most {JPEG_BANDS} bands, and the scenes have {len(bands)}"
    else:
        return
    raise SeamweaveError(f"JPEG {fault}. Choose DEFLATE or ZSTD, which lose nothing.")
