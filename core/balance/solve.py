"""The options of balancing, and the stage itself: from samples to each scene's correction."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from .. import options
from ..files.bands import Bands, Meaning
from ..files.input import Input
from ..grid.tilemap import TileMap
from ..overlap.samples import Samples
from ..runtime.job import Job
from ..runtime.text import listed
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.shapes import Polygons
from .corrections import Held, Solution, Solver, between
from .edges import sample_edges
from .evidence import Evidence
from .model import Balance
from .reference import find_anchor, warn_of_unlinked
from .roles import labels_of, supplies

__all__ = ["Balance", "Colour", "balance"]


@dataclass(frozen=True)
class Colour:
    balance: Balance = options.choice(
        "Colour balancing",
        "Automatic gives imagery the local correction, and leaves classes and elevation alone.",
        options.members(
            Balance,
            "Automatic",
            "None",
            "Gain and offset per scene",
            "Gain, offset and local correction",
        ),
    )
    reference: Input | None = options.raster(
        "Colour reference",
        "One of the scenes, or a coarser raster such as a satellite image, to match.",
        advanced=True,
    )
    reference_strength: float = options.number(
        "Strength of the colour reference",
        "At 1 the scenes take the reference's colours, and at 0 they only match each other.",
        1.0,
        (0.0, 1.0),
        advanced=True,
    )
    lock: Sequence[Input] = options.rasters(
        "Scenes whose colour is locked",
        "These scenes stay as they are, and the others are matched to them.",
        advanced=True,
    )
    ignore_scenes: Sequence[Input] = options.rasters(
        "Scenes to leave out of the colour statistics",
        "These scenes are matched to the others, and have no effect on them.",
        advanced=True,
    )
    ignore_areas: Polygons | None = options.polygons(
        "Areas to leave out of the colour statistics",
        "Polygons over water, snow or fields that changed. They are corrected, but not compared.",
        parse=Polygons.of,
        advanced=True,
    )


def balance(
    block: Block,
    samples: Sequence[Samples],
    partition: TileMap | None,
    colour: Colour,
    job: Job,
    held: Held | None = None,
) -> Mapping[int, Correction]:
    """Each label's correction. Scenes that need none are left out, and so pass bit for bit.

    The scenes in `held` keep the correction that it gives them, or none, and the others are matched
    to them as they then look.
    """
    locked = labels_of(block, colour.lock, "locked")
    ignored = labels_of(block, colour.ignore_scenes, "left out of the colour statistics")
    model, bands = _choose_model(colour.balance, block.bands, job)
    reference, strength = colour.reference, colour.reference_strength
    if model == Balance.NONE:
        if reference:
            job.warn(f"The reference {reference.path} is not used, as there is no balancing.")
        return {}
    held = {**(held or {}), **dict.fromkeys(locked)}
    kept = {label: correction for label, correction in held.items() if correction}
    anchoring, edging, following, free = job.split(
        bool(reference), 0.2, bool(reference and strength), not reference or strength < 1
    )
    anchor = find_anchor(block, reference, anchoring) if reference and strength else None
    samples = [*samples, *sample_edges(block, samples, edging)]
    everything = [*samples, *(anchor.samples if anchor else ())]
    if anchor:
        warn_of_unlinked(block, anchor, everything, job)
    if not everything:
        job.info("No overlap is large enough to balance with, so the scenes stay as they are.")
        return kept
    evidence = Evidence.of(block, bands, everything, colour.ignore_areas)
    solver = Solver(block, model, evidence, supplies(block, partition), ignored)
    if anchor:
        # A reference that is also ignored would have no effect, which cannot be what was meant.
        solver = Solver(block, model, evidence, solver.supply, ignored - {anchor.label})
        solution = solver.solve(everything, {anchor.label: None, **held}, following)
        if strength < 1:
            weak, strong = solver.solve(samples, held, free).corrections, solution.corrections
            solution.corrections = {
                k: between(weak.get(k), strong.get(k), strength) for k in sorted({*weak, *strong})
            }
    else:
        solution = solver.solve(samples, held, free)
    _explain(solution, solver, {*held, anchor.label if anchor else 0}, job)
    return kept | solution.corrections


def _choose_model(asked: Balance, bands: Bands, job: Job) -> tuple[Balance, list[int]]:
    """Resolve AUTOMATIC, pick the bands to balance, and say in the log what is done."""
    if all(meaning is Meaning.CLASSES for meaning in bands.meanings):
        say = job.info if asked in (Balance.AUTOMATIC, Balance.NONE) else job.warn
        say("Balancing: none, because the values are classes.")
        return Balance.NONE, []
    automatic = asked == Balance.AUTOMATIC
    allowed = [Meaning.PICTURE] if automatic else [Meaning.PICTURE, Meaning.MEASUREMENTS]
    chosen = [k for k, meaning in enumerate(bands.meanings) if meaning in allowed]
    if not chosen:
        job.info("Balancing: none, because the values are taken for measurements. See BALANCE.")
        return Balance.NONE, []
    model = Balance.LOCAL if automatic else asked
    described = ["none", "gain and offset per scene", "gain, offset and a smooth local correction"]
    job.info(f"Balancing: {described[model - 1]}.")
    if model != Balance.NONE and len(chosen) < len(bands):
        rest = [f"{k + 1} ({m.value})" for k, m in enumerate(bands.meanings) if k not in chosen]
        job.info(f"These bands are not balanced: {listed(rest)}.")
    return model, chosen


def _explain(solution: Solution, solver: Solver, held: Collection[int], job: Job) -> None:
    """Say in the log what was decided."""

    def say(labels: Collection[int], message: str) -> None:
        if labels:
            job.info(message.format(listed([solver.block.scenes[k].name for k in sorted(labels)])))

    def fell_to(kind: Balance) -> list[int]:
        return [k for k, got in solution.kinds.items() if got == kind and got != solver.wanted]

    if solver.evidence.gains_only.any():
        job.info("Measurements that are never negative get gains, and no offsets.")
    say(
        solution.following,
        "Matched to the other scenes without changing them, because they supply almost nothing or "
        "show other ground, such as cloud: {}.",
    )
    say(
        fell_to(Balance.GAIN_OFFSET),
        "Falling back to gain and offset for {}: a local correction did not improve agreement on "
        "samples that it was not fitted to.",
    )
    say(
        fell_to(Balance.NONE),
        "Falling back to no correction for {}: none improved agreement on samples that it was not "
        "fitted to.",
    )
    say(
        solution.sunny,
        "The same side is brighter in {}, as in sunshine. That slope is taken out of each, so that "
        "it does not pile up across the block. REFERENCE or LOCK overrides this.",
    )
    say(solution.wet, "Water does not follow the land in {}, so it gets a gain of its own.")
    say(
        set(solver.block.scenes) - set(solution.kinds) - set(held),
        "No usable overlap, so left unchanged: {}.",
    )
