"""The project: a folder that holds all that was decided for a mosaic, so that it can be changed.

docs/projects.md describes the folder. This is what an editor needs, and none of it needs QGIS:

    project_beside(mosaic)    the usual folder for a mosaic's project: town.tif has town.seamweave
    project_of(mosaic)        the folder of a mosaic's project, or None
    view(project)             a `View`: the mosaic's path, the scenes, `can_undo`, `can_redo`, and
                              `layers`, the source of each of "regions", "seamlines" and "places"
    candidates(project, shape, side)
                              a `Candidate` for each scene that covers a polygon or a point, best
                              first: `source`, `name`, `share` covered, and a PNG `thumbnail`
    review(project)           a `Review`: the view, the seams, the places, and which are ticked off
    dragged_regions(project, old, new)
                              the regions with a stretch of a seam moved, for REGIONS

These only read. `save_ticks` notes the places that the user has looked at, and `copy_for` copies
a project for a mosaic of another name. Every change goes through `seamweave:updatemosaic`, which is
`update.py` here:

    PROJECT           the folder
    FORCE, AVOID      polygons that add to the earlier edits. FORCE has the field "source", which
                      takes a candidate's `source`. The new seam finds good ground around them.
    REGIONS           an edited copy of the layer "regions"
    ADD, REMOVE       rasters
    UNDO, REDO        booleans. The history is in the project.

It returns OUTPUT, the mosaic's path, and PROJECT. It closes and reloads the QGIS layers that show
the mosaic or the project's layers.
"""

from .candidates import Candidate, Channel, candidates
from .dragging import dragged_regions
from .folder import View, project_beside, project_of, view
from .review import Line, ListedPlace, Review, review, save_ticks
from .saving import copy_for

__all__ = [
    "Candidate",
    "Channel",
    "Line",
    "ListedPlace",
    "Review",
    "View",
    "candidates",
    "copy_for",
    "dragged_regions",
    "project_beside",
    "project_of",
    "review",
    "save_ticks",
    "view",
]
