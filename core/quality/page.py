"""Laying out what report.py gathers as one self-contained HTML page. Every name is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np

from ..balance.differences import Difference
from ..grid.window import Window
from ..runtime import shapely2 as shapely
from .layers import Place
from .mismatch import Seam
from .places import local_mismatch

#: From a good match to a poor one. They also differ in lightness, for colour-blind readers.
COLOURS = ("#c7f9ff", "#ffe45c", "#ff9322", "#e3122b")
#: Where each colour ends, as a multiple of the block's typical local contrast.
LIMITS = (0.5, 1.0, 2.0)
MOST_ROWS = 50

STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#222;max-width:1140px;margin:2em auto;padding:0 1em}
h2{margin-top:1.8em}table{border-collapse:collapse}
th,td{padding:.2em .9em .2em 0;text-align:left;border-bottom:1px solid #ddd;overflow-wrap:anywhere}
.map{width:100%;max-height:90vh}
.map path{fill:none;stroke-width:2.5;vector-effect:non-scaling-stroke}
.map circle{fill:#fff;stroke:#222;vector-effect:non-scaling-stroke}
.map text{text-anchor:middle;dominant-baseline:central;font-weight:600}
.key{display:inline-block;width:2em;height:.6em;margin:0 .4em 0 1em;border:1px solid #888}
.places{display:flex;flex-wrap:wrap;gap:1.5em}figure{margin:0}
figure:target{outline:3px solid #ff9322}
figure img,figure svg{margin-right:4px}figure path{fill:none;stroke:#f0f}figcaption{max-width:520px}
"""


@dataclass(frozen=True)
class Crop:
    place: Place
    position: np.ndarray
    window: Window
    url: str


@dataclass(frozen=True)
class Page:
    frame: Window
    #: A picture of the whole mosaic, and the pixels that it spans.
    overview_url: str
    overview_frame: Window
    seams: Sequence[Seam]
    contrast: float
    crops: Sequence[Crop]
    differences: Sequence[Difference]
    #: A finished section of HTML.
    corrections: str
    summary: Sequence[tuple[str, str]]
    unused: Sequence[tuple[str, str]]
    settings: Sequence[tuple[str, str]]

    def html(self) -> str:
        parts = [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>Seam report</title><style>{STYLE}</style></head><body><h1>Seam report</h1>",
            _table(self.summary),
            f"<h2>Scenes that supply nothing</h2>{_table(self.unused)}" if self.unused else "",
            "<h2>Seams</h2><p>Mismatch is the difference in fine detail between the two scenes,",
            f"in their own units. Blending cannot hide it.</p><p>{self._key()}</p>{self._map()}",
            "<h2>Places to check</h2>",
            "<p>The mosaic at 1:1, without and with its seams.</p>"
            if self.crops
            else "<p>None.</p>",
            f'<div class="places">{"".join(map(self._figure, self.crops))}</div>',
            f"<h2>Colour</h2>{self._colour()}{self.corrections}",
            f"<h2>Settings</h2>{_table(self.settings)}</body></html>",
        ]
        return "\n".join(parts)

    def _key(self) -> str:
        limits = [f"{limit * self.contrast:.3g}" for limit in LIMITS]
        labels = [*(f"to {limit}" for limit in limits), f"over {limits[-1]}"]
        keys = (
            f'<span class="key" style="background:{c}"></span>{t}' for c, t in zip(COLOURS, labels)
        )
        return "Mismatch:" + "".join(keys)

    def _map(self) -> str:
        unit = max(self.frame.shape) / 1000
        strokes: list[list[str]] = [[] for _ in COLOURS]
        for seam in self.seams:
            grade = np.searchsorted(np.multiply(LIMITS, self.contrast), local_mismatch(seam))
            starts, steps = np.r_[0, np.flatnonzero(np.diff(grade)) + 1], seam.steps
            for start, end in zip(starts, [*starts[1:], len(grade)]):
                points = steps[start : end + 1]
                thinned = np.r_[points[:: int(2 * unit) + 1], points[-1:]]
                strokes[grade[start]].append(_path(thinned))
        paths = (
            f'<path stroke="{colour}" stroke-linecap="round" d="{"".join(stroke)}"/>'
            for colour, stroke in zip(COLOURS, strokes)
        )
        radius, marks = 11 * unit, []
        for crop in reversed(self.crops):
            x, y = np.clip(
                crop.position + 1.3 * radius, radius, np.subtract(self.frame.shape[::-1], radius)
            )
            rank, x, y = crop.place.rank, round(x), round(y)
            marks.append(
                f'<a href="#place{rank}"><circle cx="{x}" cy="{y}" r="{radius}"/>'
                f'<text x="{x}" y="{y}" font-size="{13 * unit}">{rank}</text></a>'
            )
        return (
            f'<svg class="map" role="img" aria-label="Seam map" viewBox="{_box(self.frame)}">'
            f"{_image(self.overview_url, self.overview_frame)}{''.join([*paths, *marks])}</svg>"
        )

    def _figure(self, crop: Crop) -> str:
        place, window = crop.place, crop.window
        inside = shapely.clip_by_rect([seam.line for seam in self.seams], *window.box.bounds)
        lines = "".join(_path(shapely.get_coordinates(part)) for part in shapely.get_parts(inside))
        size = f'width="{window.width}" height="{window.height}"'
        note = ", crosses a polygon to avoid" if place.in_avoid else ""
        what = f"Seam with visibility {place.visibility:.2g}{note}. {place.left} and {place.right}"
        if place.kind != "seam":
            what = f"{place.kind.capitalize()} in {place.left}, where no scene is clear"
        return (
            f'<figure id="place{place.rank}"><img {size} alt="Place {place.rank}" src="{crop.url}">'
            f'<svg {size} viewBox="{_box(window)}">{_image(crop.url, window)}'
            f'<path d="{lines}"/></svg>'
            f"<figcaption><b>{place.rank}.</b> {escape(what)}, at "
            f"{place.geometry.x:.9g}, {place.geometry.y:.9g}</figcaption></figure>"
        )

    def _colour(self) -> str:
        if not self.differences:
            return "<p>No overlap is large enough to compare.</p>"
        worst = sorted(self.differences, key=lambda row: -row.after)[:MOST_ROWS]
        rows = [(row.first, row.second, f"{row.before:.3g}", f"{row.after:.3g}") for row in worst]
        return (
            "<p>The root mean square difference in colour, before and after balancing, in the "
            f"worst {len(rows)} of {len(self.differences)} overlaps.</p>"
            + _table(rows, ("Scene", "Scene", "Before", "After"))
        )


def _table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    head = "<tr>" + "".join(f"<th>{title}</th>" for title in header) + "</tr>" if header else ""
    body = ("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{head}{''.join(body)}</table>"


def _path(points: np.ndarray) -> str:
    return "M" + " ".join(f"{x:.0f},{y:.0f}" for x, y in points.tolist()) if len(points) else ""


def _box(window: Window) -> str:
    return f"{window.left} {window.top} {window.width} {window.height}"


def _image(url: str, window: Window) -> str:
    place = f'x="{window.left}" y="{window.top}" width="{window.width}" height="{window.height}"'
    return f'<image {place} href="{url}"/>'
