"""The algorithm seamweave:flightcoverage."""

from ..core.pipeline.flight import FlightCheck, check_flight
from ..core.pipeline.recipes import recipe_of, scenes
from .bases.algorithm import Algorithm
from .bases.listing import About


class FlightCoverage(Algorithm):
    about = About(
        id="flightcoverage",
        title="Check flight coverage",
        group="Overlap",
        help="Shows where a flight has gaps, too little overlap or too much rotation, and where to "
        "fly again. It takes photos straight from the aircraft, or georeferenced scenes.",
        tags="flight,coverage,gap,overlap,endlap,sidelap,crab,drone,uav,check",
    )
    recipe = recipe_of(
        FlightCheck(),
        check_flight,
        scenes("Photos or scenes", "All the frames of one flight, in any order."),
    )
