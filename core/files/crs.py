"""Coordinate reference systems (CRSs), held as WKT: comparing them, and reprojecting points."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache

import numpy as np
from osgeo import osr

from ..errors import SeamweaveError
from .gdal_calls import quietly, required


def spatial_reference(crs: str) -> osr.SpatialReference:
    reference = osr.SpatialReference()
    reference.SetFromUserInput(crs)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


@lru_cache(maxsize=256)
def horizontal(crs: str) -> str:
    """A CRS without its vertical part, for which GDAL would change the pixels' values."""
    reference = spatial_reference(crs)
    if not reference.IsCompound():
        return crs
    # StripVertical came in GDAL 3.6.
    if hasattr(reference, "StripVertical"):
        reference.StripVertical()
    else:
        reference.DemoteTo2D()
    return reference.ExportToWkt(["FORMAT=WKT2_2018"])


@lru_cache(maxsize=256)
def same_crs(first: str, second: str) -> bool:
    """Whether two spellings place points alike. A vertical part makes no difference."""
    if first == second or not (first and second):
        return first == second
    a, b = (spatial_reference(horizontal(crs)) for crs in (first, second))
    return bool(a.IsSame(b, ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES"]))


def crs_name(crs: str) -> str:
    return spatial_reference(crs).GetName() if crs else "no CRS"


@lru_cache(maxsize=256)
def period(crs: str) -> float:
    """The map's width in x if it repeats round the globe (360 for degrees), and otherwise 0."""
    if not crs:
        return 0.0
    reference = spatial_reference(horizontal(crs))
    if reference.IsGeographic():
        return round(2 * np.pi / reference.GetAngularUnits(), 6)
    method = reference.GetAttrValue("PROJECTION") or ""
    if not method.startswith(("Mercator", "Equirectangular", "Popular", "Cylindrical", "Miller")):
        return 0.0
    centre = reference.GetNormProjParm("central_meridian")
    points = np.array([(centre, 0), (centre + 90, 0)])
    x = reproject(points, reference.CloneGeogCS().ExportToWkt(), crs)[:, 0]
    return float(4 * (x[1] - x[0]))


def reproject(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Transform rows of (x, y). With no CRS on either side, they stay as they are."""
    moved = reproject_where_possible(points, source, target)
    if moved is not points and np.isnan(moved).any():
        raise SeamweaveError(
            f"Cannot transform from {crs_name(source)} to {crs_name(target)}. Check that each "
            "layer has the right CRS."
        )
    return moved


def reproject_where_possible(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Like `reproject`, but points that have no place in `target` become NaN."""
    if not (source and target and len(points)) or same_crs(source, target):
        return points
    moved = np.full((len(points), 2), np.nan)
    with quietly():
        ends = (spatial_reference(horizontal(crs)) for crs in (source, target))
        transform = required(osr.CreateCoordinateTransformation(*ends))
        try:
            moved[:] = np.array(transform.TransformPoints(points.tolist()))[:, :2]
        except RuntimeError:
            # With exceptions on, one bad point fails them all.
            for row, point in zip(moved, points.tolist()):
                with suppress(RuntimeError):
                    row[:] = transform.TransformPoint(*point)[:2]
    moved[~np.isfinite(moved).all(1)] = np.nan
    return moved
