"""The report's small picture of each scene's colour correction: what it does to the mean colour."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

import numpy as np

from ..files.encode import data_url
from ..grid.cells import MEANS, SHARE
from ..runtime.job import Job
from ..scenes.block import Block
from ..scenes.correction import Correction
from ..scenes.scene import Scene
from .views import PAPER

#: The report shows at most this many scenes: those that change most.
MOST_PICTURES = 60
#: A picture has at most this many cells across, and is shown this many pixels wide.
CELLS, SHOWN = 48, 120
#: Black and white stand for a change by this share of the scene's mean.
FULL_CHANGE = 0.5


def corrections_html(block: Block, corrections: Mapping[int, Correction], job: Job) -> str:
    """A section of the report, with a heading of the third level."""
    if not corrections:
        return "<h3>Corrections</h3><p>No scene was changed.</p>"
    tasks = [(block.scenes[label], corrections[label]) for label in sorted(corrections)]
    if len(tasks) > MOST_PICTURES:
        measuring, job = job.split(len(tasks), MOST_PICTURES)
        sizes = np.array(list(measuring.map(_size, tasks)))
        kept = np.sort(np.argsort(-sizes, kind="stable")[:MOST_PICTURES])
        tasks = [tasks[k] for k in kept]
    changes = list(job.map(_change, tasks))
    cards = [_card(scene.name, *change) for (scene, _), change in zip(tasks, changes)]
    some = f" These {len(cards)} changed most." if len(cards) < len(corrections) else ""
    return (
        f"<h3>Corrections</h3><p>{len(corrections):,} of {len(block.scenes):,} scenes were "
        f"changed.{some} Each picture shows what the correction does to the scene's mean colour. "
        f"Middle grey is no change, white is {FULL_CHANGE:.0%} brighter, and black is "
        f"{FULL_CHANGE:.0%} darker. The figures are the least and the greatest change.</p>"
        f'<div style="display:flex;flex-wrap:wrap;gap:1em">{"".join(cards)}</div>'
    )


def _card(name: str, change: np.ndarray, valid: np.ndarray) -> str:
    shown = change[:3] if len(change) >= 3 else change.mean(0, keepdims=True).repeat(3, 0)
    picture = np.where(valid, (128 + 128 * shown / FULL_CHANGE).clip(0, 255), PAPER)
    url = data_url(picture.round().astype(np.uint8), "png")
    overall = change.mean(0)[valid] if valid.any() else np.zeros(1)
    return (
        f'<div style="width:{SHOWN}px;font-size:12px;overflow-wrap:anywhere">'
        f'<img width="{SHOWN}" height="{SHOWN}" style="object-fit:contain" '
        f'alt="The correction of {escape(name)}" src="{url}">'
        f"<br>{escape(name)}<br>{overall.min():+.0%} to {overall.max():+.0%}</div>"
    )


def _size(task: tuple[Scene, Correction]) -> float:
    change, valid = _change(task)
    return float(np.abs(change[:, valid]).max(initial=0))


def _change(task: tuple[Scene, Correction]) -> tuple[np.ndarray, np.ndarray]:
    """The change to the scene's mean colour as a share of it, in each cell, and which have data."""
    scene, correction = task
    factor = 1 << int(np.ceil(np.log2(max(max(scene.frame.shape) / CELLS, 2))))
    window = scene.frame.coarser(factor)
    cells = scene.cells(window, factor)
    valid = cells[SHARE] > 0
    mean = (cells[MEANS][:, valid].sum(1) / max(valid.sum(), 1)).astype("f")[:, None, None]
    corrected = correction.apply(np.tile(mean, (1, *window.shape)), window, factor)
    return (corrected - mean) / np.where(mean == 0, np.inf, np.abs(mean)), valid
