"""Building the virtual raster, a VRT in memory, through which a view or an excerpt is read."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from osgeo import gdal

from ...grid.grid import Grid
from ...grid.window import Window
from ..gdal_calls import required
from ..georeference import georeference
from ..input import Part, View

DATE = "ACQUISITION_DATE"
COLOURS = {
    "": gdal.GCI_Undefined,
    "red": gdal.GCI_RedBand,
    "green": gdal.GCI_GreenBand,
    "blue": gdal.GCI_BlueBand,
    "alpha": gdal.GCI_AlphaBand,
}


def of_one_file(
    dataset: Any, path: str, numbers: Sequence[int] | None = None, window: Window | None = None
) -> Any:
    """Some bands or a window of an open file, which must stay open for as long as the result."""
    shared_mask = dataset.GetRasterBand(1).GetMaskFlags() == gdal.GMF_PER_DATASET | gdal.GMF_NODATA
    virtual = gdal.Translate(
        "",
        dataset,
        format="VRT",
        bandList=numbers,
        maskBand="mask,1" if shared_mask else None,
        srcWin=window and [window.left, window.top, window.width, window.height],
    )
    # Collars and alpha bands are read with more care if the file's coding is lossy.
    structure = dataset.GetMetadata("IMAGE_STRUCTURE")
    structure["COMPRESSION"] = f"{dataset.GetDriver().ShortName} {structure.get('COMPRESSION', '')}"
    required(virtual).SetMetadata(structure, "IMAGE_STRUCTURE")
    grid, control_points, fault = georeference(dataset, path)
    if not (control_points or fault):
        # We read world files that GDAL misreads.
        virtual.SetGeoTransform((grid.cut(window) if window else grid).transform)
    return virtual


def of_several_files(parts: Sequence[Part], datasets: Sequence[Any]) -> Any:
    """A band from each open file, on the finest grid. Coarser pixels are repeated, unchanged."""
    grids = [georeference(dataset, part.path)[0] for part, dataset in zip(parts, datasets)]
    grid = min(grids, key=lambda one: one.pixel_area)
    driver = gdal.GetDriverByName("VRT")
    virtual = required(driver.Create("", grid.width, grid.height, 0))
    virtual.SetGeoTransform(grid.transform)
    virtual.SetProjection(grid.crs)
    notes = [dataset.GetMetadata().items() for dataset in datasets]
    virtual.SetMetadata(
        {key: text for key, text in notes[0] if all((key, text) in n for n in notes)}
    )
    masked = False
    for number, (part, dataset, own) in enumerate(zip(parts, datasets, grids), 1):
        source = dataset.GetRasterBand(part.number)
        virtual.AddBand(source.DataType)
        band = virtual.GetRasterBand(number)
        _add_source(band, dataset, str(part.number), own, grid)
        _copy_description(source, band)
        if not masked and source.GetMaskFlags() & gdal.GMF_PER_DATASET:
            masked = True
            virtual.CreateMaskBand(gdal.GMF_PER_DATASET)
            _add_source(band.GetMaskBand(), dataset, f"mask,{part.number}", own, grid)
    return virtual


def annotate(virtual: Any, view: View) -> None:
    """Add what the view knows, and its files do not say."""
    if view.date:
        virtual.SetMetadataItem(DATE, view.date)
    for number, part in enumerate(view.parts, 1):
        band = virtual.GetRasterBand(number)
        if part.name is not None:
            band.SetDescription(part.name)
        if part.colour is not None:
            band.SetColorInterpretation(COLOURS[part.colour])
        if part.scaling:
            band.SetScale(part.scaling[0])
            band.SetOffset(part.scaling[1])
        if part.unit is not None:
            band.SetUnitType(part.unit)
        if part.nodata is not None:
            band.SetNoDataValue(part.nodata)
        elif part.untagged:
            band.DeleteNoDataValue()


def _add_source(band: Any, dataset: Any, number: str, own: Grid, grid: Grid) -> None:
    corners = grid.to_pixels(own.to_map(np.array([(0, 0), (own.width, own.height)], float)))
    (left, top), (right, bottom) = corners.round(3).tolist()
    # Not shared, because an open file belongs to one thread.
    source = f"""<SimpleSource>
        <SourceFilename shared="0">{escape(dataset.GetDescription(), False)}</SourceFilename>
        <SourceBand>{number}</SourceBand>
        <SrcRect xOff="0" yOff="0" xSize="{own.width}" ySize="{own.height}"/>
        <DstRect xOff="{left}" yOff="{top}" xSize="{right - left}" ySize="{bottom - top}"/>
    </SimpleSource>"""
    band.SetMetadataItem("source_0", source, "new_vrt_sources")


def _copy_description(source: Any, band: Any) -> None:
    band.SetDescription(source.GetDescription())
    band.SetMetadata(source.GetMetadata())
    band.SetScale(source.GetScale() or 1.0)
    band.SetOffset(source.GetOffset() or 0.0)
    band.SetUnitType(source.GetUnitType())
    if (nodata := source.GetNoDataValue()) is not None:
        band.SetNoDataValue(nodata)
