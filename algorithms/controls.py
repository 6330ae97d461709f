"""The parameters that give the user a say in which pixels are used and where seams go."""

from __future__ import annotations

from ..core.controls.masks import Masks, parse_ranges
from ..core.controls.steering import Controls
from . import parameters as p
from .call import Call


def mask_parameters() -> list[p.Parameter]:
    return [
        p.rasters(
            "MASKS",
            "Cloud or defect masks",
            "Each mask's file name starts with its scene's. Non-zero is bad. Masked pixels stay "
            "out of the colour statistics, and are used only where no scene is clear.",
            optional=True,
        ),
        *map(
            p.advanced,
            (
                p.text(
                    "MASK_VALUES",
                    "Bad mask values",
                    "Instead of all but 0. For Sentinel-2 SCL: 3, 8-10.",
                ),
                p.text(
                    "MASK_BITS",
                    "Bad mask bits",
                    "Counted from 0; any one marks a pixel as bad. For Landsat QA_PIXEL: 1-4.",
                ),
                p.number("MASK_BUFFER", "Mask buffer (pixels)", "Grows the masks.", 0, 0, 512),
            ),
        ),
    ]


def pixel_parameters() -> list[p.Parameter]:
    """What may appear in the mosaic. A blend needs the same values to reproduce it."""
    help_text = "The mosaic is cut to these polygons, in any CRS."
    return [*mask_parameters(), p.advanced(p.features("CLIP", "Clip to", help_text, p.POLYGONS))]


def force() -> p.Parameter:
    help_text = (
        'Each polygon comes from the scene that its field "source" names, where that is clear.'
    )
    return p.advanced(p.features("FORCE", "Force a scene", help_text, p.POLYGONS))


def avoid() -> p.Parameter:
    help_text = "Polygons in any CRS, such as buildings. A seam that must cross one is reported."
    return p.features("AVOID", "Areas to avoid", help_text, p.POLYGONS)


def obstacle_parameters() -> list[p.Parameter]:
    return [
        avoid(),
        p.advanced(p.raster("SURFACE", "Surface model", "Heights that keep seams on the ground.")),
        p.advanced(
            p.number(
                "SURFACE_HEIGHT",
                "Height to avoid",
                "Seams keep off what stands this far above the ground, in the model's units.",
                Controls.surface_height,
                0.0,
                1e6,
            )
        ),
    ]


def controls(call: Call) -> Controls:
    return Controls(
        masks=Masks(
            tuple(call.rasters("MASKS")),
            parse_ranges(call.text("MASK_VALUES"), "the bad mask values"),
            parse_ranges(call.text("MASK_BITS"), "the bad mask bits"),
            call.integer("MASK_BUFFER"),
        ),
        clip=call.polygons("CLIP"),
        forced=call.polygons("FORCE", with_sources=True),
        avoid=call.polygons("AVOID"),
        surface=next(iter(call.rasters("SURFACE")), None),
        surface_height=call.number("SURFACE_HEIGHT"),
    )
