"""The one decision of what each band holds: a picture, measurements or classes.

The user's choice comes first, then the headers, then the values. The decision is kept in the
block's `Bands`, which every later stage asks.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...files.bands import Bands, Meaning
from ...files.crs import reproject_where_possible
from ...files.source import Source
from ...grid.grid import enclosing, outline
from ...grid.window import Window
from ...runtime.job import Job
from ...runtime.text import listed
from ..common_grid import choose_grid
from ..reading import Reading
from .clues import BY_COLOUR, Verdict, header_verdicts
from .sample import Finding, are_layers_of_classes, examine

#: The values of at most this many scenes are looked at.
MOST_SAMPLED = 9
#: A tie goes to the first of these, which changes values the least.
CAUTIOUS = (Meaning.CLASSES, Meaning.MEASUREMENTS, Meaning.PICTURE)
TREATMENT = {
    Meaning.PICTURE: "",
    Meaning.MEASUREMENTS: " Measurements change only beside seams, unless you choose a balancing.",
    Meaning.CLASSES: " Classes are never balanced, blended or interpolated.",
}


def decide(sources: Sequence[Source], bands: Bands, reading: Reading, job: Job) -> Bands:
    """`bands` with their meanings. `sources` are sorted by path, and have those same bands."""
    told = [_commonest(column) for column in zip(*map(header_verdicts, sources))]
    if reading.meaning:
        verdicts = _as_chosen(told, reading.meaning)
    elif set(told) == {BY_COLOUR} and bands.dtype == np.uint8:
        first = _sampled(sources, reading)[:1]
        coded = first and are_layers_of_classes(*first[0])
        verdicts = [Verdict(Meaning.CLASSES, "the values") if coded else BY_COLOUR] * len(told)
    else:
        seen = _by_values(sources, bands, [k for k, v in enumerate(told) if not v], reading, job)
        verdicts = [verdict or seen[k] for k, verdict in enumerate(told)]
    job.info(_in_words(verdicts, bands, bool(reading.meaning)))
    return bands.with_meanings([verdict.meaning for verdict in verdicts])


def _commonest(verdicts: Sequence[Verdict | None]) -> Verdict | None:
    """One scene that names its classes speaks for all. Otherwise the scenes vote."""
    votes = Counter(filter(None, verdicts))

    def rank(verdict: Verdict) -> tuple[bool, int, int, str]:
        place = CAUTIOUS.index(verdict.meaning)
        return place > 0, -votes[verdict], place, verdict.reason

    return min(votes, key=rank, default=None)


def _as_chosen(told: Sequence[Verdict | None], meaning: Meaning) -> list[Verdict]:
    """The user means the data, so a quality band that is named as such keeps its codes."""
    coded = [v if v and v.meaning is Meaning.CLASSES else None for v in told]
    chosen = Verdict(meaning, "your choice")
    if all(coded) or meaning is Meaning.CLASSES:
        return [chosen] * len(told)
    return [verdict or chosen for verdict in coded]


def _by_values(
    sources: Sequence[Source], bands: Bands, wanted: Sequence[int], reading: Reading, job: Job
) -> dict[int, Verdict]:
    if not wanted:
        return {}
    tasks = [(*pair, wanted) for pair in _sampled(sources, reading)]
    found = list(replace(job, end=job.start).map(examine, tasks))
    verdicts = {}
    for place, k in enumerate(wanted):
        meaning = _vote([findings[place] for findings in found], bands)
        verdicts[k] = Verdict(meaning or bands.meanings[k], "the values" if meaning else "the type")
    return verdicts


def _sampled(sources: Sequence[Source], reading: Reading) -> list[tuple[Source, Window]]:
    """The scenes whose values are looked at, each with the window to look in."""
    # Lossy coding is used for pictures, and would have spoilt any codes.
    exact = [s for s in sources if not (s.lossy and s.bands.dtype == np.uint8)]
    # A palette that is read as RGB has no such bands in its file.
    exact = [s for s in exact if len(s.band_numbers) == len(s.bands)]
    areas = [pair for pair in zip(exact, _areas(exact, sources, reading)) if pair[1].area]
    # By position, so that renaming the files changes nothing.
    areas.sort(key=lambda pair: pair[0].grid.transform)
    return areas[:: -(-len(areas) // MOST_SAMPLED) or 1]


def _areas(sampled: Sequence[Source], sources: Sequence[Source], reading: Reading) -> list[Window]:
    """Each scene's part of the wanted extent, as the rest of a remote file must not be fetched."""
    if not (reading.extent and sampled):
        return [source.grid.frame for source in sampled]
    grid = choose_grid(sources, reading)
    rim, areas = grid.to_map(outline(grid.frame, 16)), []
    for source in sampled:
        crs = source.grid.crs or grid.crs
        points = source.to_pixels(reproject_where_possible(rim, grid.crs, crs))
        points = points[np.isfinite(points).all(1)]
        areas.append(source.grid.frame & enclosing(points) if len(points) else source.grid.frame)
    return areas


def _vote(findings: Sequence[Finding], bands: Bands) -> Meaning | None:
    votes = Counter(finding.meaning for finding in findings if finding.meaning)
    if not votes:
        # Flat scenes of zeros and ones are the tiles of a mask.
        codes = frozenset().union(*(finding.codes for finding in findings))
        return Meaning.CLASSES if 1 in codes and codes <= {0, 1} else None
    coded = [f.codes for f in findings if f.meaning is Meaning.CLASSES]
    if 2 * len(coded) >= sum(votes.values()) and not _are_tints(coded, bands):
        return Meaning.CLASSES
    return max(CAUTIOUS[1:], key=lambda m: votes[m]) if len(coded) < sum(votes.values()) else None


def _are_tints(coded: Sequence[frozenset[float]], bands: Bands) -> bool:
    """Scenes of classes share codes. The flat tints of a map differ with each sheet's exposure."""
    counts = Counter(code for codes in coded for code in codes - {0, 255})
    shared = any(count > 1 for count in counts.values())
    several = len(coded) > 1 and all(len(codes) > 2 for codes in coded)
    return several and not shared and bands.dtype == np.uint8 and max(counts) > 128


def _in_words(verdicts: Sequence[Verdict], bands: Bands, chosen: bool) -> str:
    groups: dict[Verdict, list[str]] = {}
    for number, (verdict, band) in enumerate(zip(verdicts, bands.each), 1):
        groups.setdefault(verdict, []).append(band.name or str(number))
    parts = [
        f"{meaning.value}{f' in band {listed(names)}' * (len(groups) > 1)}, by {reason}"
        for (meaning, reason), names in groups.items()
    ]
    meanings = {verdict.meaning for verdict in verdicts}
    treatment = "".join(text for meaning, text in TREATMENT.items() if meaning in meanings)
    remedy = "" if chosen else ' If that is wrong, set "Values".'
    return f"Values: {'; '.join(parts)}.{treatment}{remedy}"
