"""The jobs that QGIS, the Python API and the command all offer: their options, and how to run them.

Each of the three only turns what the user gave into `Values`, has `gather` find the scenes among
them, and writes the layers that come back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any, NamedTuple

from .. import options
from ..balance.solve import Balance
from ..blend.width import blend_width
from ..controls.preference import Prefer
from ..controls.steering import Controls, Steering
from ..files.crs import crs_name
from ..files.outputs import Outputs, write_text
from ..options import Kind, Option, Values, build, chosen, listed, without
from ..register.registration import Aligning
from ..register.stitching import Stitching, stitched
from ..runtime.job import Job, Resources
from ..scenes.products.gathering import Gathering
from ..scenes.reading import Reading
from ..seams.voronoi import Voronoi
from .aligned_copies import Registering, write_aligned
from .balanced_copies import Balancing, write_balanced
from .mosaic import make_mosaic
from .project.first_run import REUSE, with_first_settings
from .project.own_mosaics import without_own_mosaics
from .project.update import Update, Updated, update
from .settings import Result, Settings, Wanted


class Recipe(NamedTuple):
    options: Sequence[Option]
    #: Its result has an attribute for each layer output.
    run: Callable[[Values, Outputs, Job], Any]
    #: Whether it can run on a Dask cluster.
    distributed: bool = False
    #: Whether it takes photos that have no georeferencing.
    takes_photos: bool = False

    @property
    def all_options(self) -> list[Option]:
        """With those for threads, memory and the like, which every job has."""
        return [
            *self.options,
            *without(listed(Resources()), "" if self.distributed else "scheduler"),
        ]

    def changed(self, keyword: str, **changes: Any) -> Recipe:
        """The same, but for one option that is presented in another way."""
        return self._replace(
            options=[
                replace(one, **changes) if one.keyword == keyword else one for one in self.options
            ]
        )

    def without(self, *unwanted: Any) -> Recipe:
        # That option means nothing without regions.
        also = [REUSE.keyword] * ("along" in unwanted)
        return self._replace(options=without(self.options, *unwanted, *also))


def scenes(
    label: str = "Scenes",
    help: str = "Overlapping georeferenced rasters. Their order does not matter.",
) -> Option:
    return options.rasters(
        label, help, keyword="scenes", parameter="INPUT", required=True, instead="input_folder"
    )


def recipe_of(settings: Any, work: Callable[..., Any], inputs: Option | None = None) -> Recipe:
    """The recipe for a function of the inputs, one settings object, the outputs and the job.

    `inputs` is given by the jobs that take photos too, to say so.
    """

    def run(values: Values, outputs: Outputs, job: Job) -> Any:
        return work(values["scenes"], build(settings, values), outputs, job)

    return Recipe(
        [inputs or scenes(), *listed(Gathering(), settings)], run, takes_photos=bool(inputs)
    )


def run_mosaic(values: Values, outputs: Outputs, job: Job) -> Result:
    inputs = without_own_mosaics(values["scenes"], replace(job, end=job.start))
    values = with_first_settings({**values, "scenes": inputs}, job)
    return make_mosaic(inputs, *_asked(values), outputs, job)


def run_update(values: Values, outputs: Outputs, job: Job) -> Updated:
    return update(build(Update(), values), outputs.viewer, job)


def run_stitch(values: Values, outputs: Outputs, job: Job) -> Result:
    stitching = build(Stitching(), values)
    if stitching.preview:
        balance = values.get("balance") or Balance.GAIN_OFFSET
        quick = {"seam_method": Voronoi(), "balance": balance, "find_clouds": False}
        values = {**values, **quick, "prefer": values.get("prefer") or Prefer.NO_PREFERENCE}
    (settings, wanted), path = _asked(values), values.get("transforms")
    draft = outputs.draft(path) if path else None
    outputs.check(wanted.output)
    aligning, mosaicking = job.split(3, 2)
    placed, transforms = stitched(values["scenes"], stitching, aligning)
    if draft and path:
        write_text(draft, path, transforms)
    # The user's order counts if the first listed is preferred.
    order = {given.origin or given.path: k for k, given in enumerate(values["scenes"])}
    placed.sort(key=lambda scene: order.get(scene.origin, len(order)))
    wanted = replace(wanted, kept={**wanted.kept, "stitched": True})
    return make_mosaic(placed, settings, wanted, outputs, mosaicking)


def _asked(values: Values) -> tuple[Settings, Wanted]:
    if values.get("blend_width") == 0 and values.get("margin") is None:
        # A width of 0 promises unchanged pixels, so tie point seams bend nothing either.
        values = {**values, "margin": 0}
    settings = build(Settings(), values)
    shown = [scenes(), *without(listed(Gathering()), "input_folder")]
    shown += listed(settings, settings.seams, settings.blend)
    shown += [option for option in listed(build(Stitching(), values)) if option.keyword in values]
    rows = [(one.label, _in_words(one, values.get(one.keyword, one.default))) for one in shown]
    described = [row for row in rows if row[1] and not (settings.along and row[0] == "Seam method")]
    wanted = build(Wanted(), values)
    kept = chosen(replace(build(Gathering(), values), input_folder=""))
    kept["place_count"] = wanted.checks.place_count
    project = values.get("project") or ""
    return settings, replace(wanted, described=described, project=project, kept=kept)


def _in_words(option: Option, value: Any) -> str:
    """For the report. Files are given by name alone, as a full source may hold a password."""
    if option.kind is Kind.CHOICE:
        return option.choice_of(value).title
    if option.kind is Kind.FLAG:
        return "yes" if value else "no"
    if not value:
        return "0" if value == 0 and not option.blank else ""
    if option.kind in (Kind.RASTER, Kind.RASTERS):
        files = value if option.kind is Kind.RASTERS else [value]
        return ", ".join(sorted(PurePath(given.path).name for given in files))
    if option.kind is Kind.EXTENT:
        return ", ".join(f"{side:.9g}" for side in value[:4])
    return crs_name(value) if option.kind is Kind.CRS else str(getattr(value, "name", value))


TRANSFORMS = options.file_output(
    "Transforms",
    "Each photo's matrix to the mosaic's pixels, and why any photo was left out.",
    keyword="transforms",
    pattern="JSON files (*.json)",
)
PROJECT = options.folder_output(
    "Project",
    "A small folder with all that is needed to move seams and add scenes later, without making "
    "the mosaic again. If it is left out in a QGIS dialog, it is saved beside the mosaic.",
    keyword="project",
)
#: All the options of a mosaic but the inputs, and those of the seam method and blend it chooses.
MOSAIC_OPTIONS = [
    shown
    for option in listed(Settings(), Wanted())
    for shown in ([option, blend_width(None)] if option.keyword == "blend" else [option])
]
#: The seam methods and the blends are made from this one, and have no option for a project.
MOSAIC = Recipe(
    [scenes(), *listed(Gathering()), *MOSAIC_OPTIONS, REUSE], run_mosaic, distributed=True
)
SAVED_MOSAIC = MOSAIC._replace(options=[*MOSAIC.options, PROJECT])
UPDATE = Recipe(listed(Update()), run_update)
STITCH = Recipe(
    [
        scenes("Photos", "Overlapping photos of fairly flat ground, in any order."),
        *without(listed(Gathering()), "find_products"),
        *listed(Stitching()),
        # These mean nothing before the photos have a place on the map.
        *without(
            without(MOSAIC_OPTIONS, "along", "reference", "reference_strength", "ignore_areas"),
            Aligning(),
            Steering(),
            Controls(),
            Reading(),
        ),
        TRANSFORMS,
        PROJECT,
    ],
    run_stitch,
    distributed=True,
    takes_photos=True,
)
REGISTER = recipe_of(Registering(), write_aligned).without("extent")
BALANCE = recipe_of(Balancing(), write_balanced).changed("reference", advanced=False)
