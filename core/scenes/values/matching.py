"""Matching the scenes' bands to each other: by name, else by colour, else by position."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ...files.bands import VISIBLE
from ...files.source import Source
from ...runtime.job import Job
from ...runtime.text import listed

Keys = tuple[str, ...]
COLOUR_NAMES = dict(zip(VISIBLE, ("red", "green", "blue")))
SYNONYMS = {"r": "red", "g": "green", "b": "blue", "nearinfrared": "nir"}


def in_one_band_order(sources: Sequence[Source], job: Job) -> list[Source]:
    """Read each file's bands in the order that most scenes have, such as BGR among RGB as RGB."""
    sources = _with_shared_bands(sources, job)
    names = list(map(_names, sources))
    colours = [tuple(str(band.colour) for band in source.bands.each) for source in sources]
    # Colours stand in for the names that a scene lacks.
    keys = [own or _colour_names(source) for source, own in zip(sources, names)]
    usual_keys, usual_colours = _commonest([k for k in keys if k]), _commonest(colours)
    ordered, unlike = [], []
    for source, named, own, coloured in zip(sources, names, keys, colours):
        picks = _picks(own, usual_keys) or _picks(coloured, usual_colours)
        if picks and picks != sorted(picks):
            job.info(f"{source.origin}: the bands are put in the order of the other scenes.")
            source = _picked(source, picks)
        if named and len(named) == len(usual_keys) > 1 and set(named) != set(usual_keys):
            unlike.append(source.origin)
        ordered.append(source)
    if unlike and usual_keys in names:
        job.warn(
            f"The bands of {listed(unlike)} have other names than those of the other scenes, and "
            "are matched by colour or position. Check that they hold the same things."
        )
    return ordered


def _names(source: Source) -> Keys:
    """The bands' names, spelt so that B04 is b4. Empty unless each band has a name of its own."""
    plain = (re.sub(r"[\W_]", "", band.name.casefold()) for band in source.bands.each)
    names = tuple(SYNONYMS.get(name, re.sub(r"(?<!\d)0+(?=\d)", "", name)) for name in plain)
    # Some programs name each band after its position.
    numbered = all(re.fullmatch(f"(band|layer)?{k}", name) for k, name in enumerate(names, 1))
    return names if all(names) and len(set(names)) == len(names) and not numbered else ()


def _colour_names(source: Source) -> Keys:
    names = tuple(COLOUR_NAMES.get(band.colour, "") for band in source.bands.each)
    return names if all(names) else ()


def _commonest(orders: Sequence[Keys]) -> Keys:
    return Counter(orders).most_common(1)[0][0] if orders else ()


def _picks(own: Keys, usual: Keys) -> list[int]:
    """Where each usual band is in this scene. Empty if the scene does not have just those."""
    return (
        [own.index(key) for key in usual]
        if sorted(own) == sorted(set(usual)) == sorted(usual)
        else []
    )


def _picked(source: Source, picks: Sequence[int]) -> Source:
    return replace(
        source,
        bands=replace(source.bands, each=tuple(source.bands.each[k] for k in picks)),
        band_numbers=tuple(source.band_numbers[k] for k in picks),
        nodata=tuple(source.nodata[k] for k in picks),
    )


def _with_shared_bands(sources: Sequence[Source], job: Job) -> Sequence[Source]:
    """Keep the bands that all scenes name, if matching by position would mix different ones."""
    names = list(map(_names, sources))
    shared = set(names[0]).intersection(*names)
    if not shared or all(len(own) == len(shared) for own in names):
        return sources
    places = {(len(own), *(own.index(name) for name in sorted(shared))) for own in names}
    if len(places) == 1:
        return sources
    dropped = {
        band.name: source.origin
        for source, own in zip(sources, names)
        for band, name in zip(source.bands.each, own)
        if name not in shared
    }
    job.warn(
        "Only the bands that all scenes have are used. Left out: "
        f"{listed([f'{name} of {path}' for name, path in dropped.items()])}."
    )
    return [
        _picked(source, [k for k, name in enumerate(own) if name in shared])
        for source, own in zip(sources, names)
    ]
