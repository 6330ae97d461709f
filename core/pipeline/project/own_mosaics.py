"""Leaving an earlier result out of the inputs, as when a user selects all layers a second time.

A mosaic lists its scenes in its metadata, each as a short digest of the file's name and size.
"""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterable, Sequence
from pathlib import PurePath

from ...files.input import Input
from ...files.storage.format import TAG
from ...runtime.job import Job
from .folder import tags_of

SCENES_TAG = "SEAMWEAVE_SCENES"
#: A mosaic of more scenes lists only some of them.
MOST_LISTED = 500


def scenes_tag(paths: Iterable[str]) -> dict[str, str]:
    return {SCENES_TAG: " ".join(sorted(set(map(_digest, paths)))[:MOST_LISTED])}


def without_own_mosaics(inputs: Sequence[Input], job: Job) -> list[Input]:
    """A mosaic stays if it has scenes that are not among the inputs, as it shows their ground."""
    given, kept = {_digest(one.path) for one in inputs}, []
    for one, tags in zip(inputs, list(job.map(_tags, [str(one.path) for one in inputs]))):
        own = set(tags.get(SCENES_TAG, "").split())
        if own and own <= given:
            job.warn(
                f"{one.path} is an earlier {tags.get(TAG, 'mosaic')} of scenes that are inputs "
                "too, so it is left out."
            )
            continue
        if own & given:
            job.warn(
                f"{one.path} is an earlier mosaic, and some of its scenes are inputs too. It is "
                "used like any scene. If it was chosen by mistake, leave it out and run again."
            )
        kept.append(one)
    return kept


def _tags(path: str) -> dict[str, str]:
    return tags_of(path) if path.lower().endswith((".tif", ".tiff", ".vrt")) else {}


def _digest(path: str) -> str:
    size = os.path.getsize(path) if os.path.isfile(path) else 0
    return f"{zlib.crc32(f'{PurePath(path).name} {size}'.encode('utf-8', 'replace')):08x}"
