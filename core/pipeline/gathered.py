"""Turning the rasters that the user chose into those that a recipe runs on."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from ..options import Kind, Values, build
from ..runtime.job import Feedback, Resources, open_job
from ..scenes.products.gathering import Gatherer, Gathering
from .recipes import Recipe

#: The options that name one of the scenes, or a raster with the same bands.
LIKE_SCENES = ("reference", "register_to", "patch_scene")


class Gathered(NamedTuple):
    values: dict[str, Any]
    #: Every raster, list and archive that was chosen or found. No output may replace one.
    files: list[str]


def gather(
    recipe: Recipe, values: Values, resources: Resources, feedback: Feedback | None
) -> Gathered:
    """This comes before the outputs are checked, so that they are checked against all it finds."""
    given = dict(values)
    if all(option.keyword != "scenes" for option in recipe.options):
        # An update gathers its scenes by the options that its project holds.
        return Gathered({**given, "scenes": ()}, [])
    kinds = {option.keyword: option.kind for option in recipe.options if given.get(option.keyword)}
    with open_job(feedback, resources.threads, resources.temp_folder) as job:
        settings, alpha_is_data = build(Gathering(), given), bool(given.get("alpha_is_data"))
        gatherer = Gatherer(settings, recipe.takes_photos, replace(job, end=0), alpha_is_data)
        for keyword, kind in kinds.items():
            if kind is Kind.RASTERS and keyword != "scenes":
                given[keyword] = tuple(gatherer.helpers(given[keyword]))
            elif kind is Kind.RASTER and keyword not in LIKE_SCENES:
                given[keyword] = gatherer.helpers([given[keyword]])[0]
        given["scenes"] = tuple(gatherer.scenes(given.get("scenes") or ()))
        for keyword in filter(kinds.__contains__, LIKE_SCENES):
            given[keyword] = gatherer.like_a_scene(given[keyword])
    return Gathered(given, gatherer.files)
