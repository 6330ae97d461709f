"""A project's folder: its files, its history, its lock, and keeping it in step with its mosaic.

Each mosaic carries a revision, a random word that project.json names too. An update first writes
all else, with next.json, and then gives the mosaic its new pixels and revision in one step. So
whenever an update is stopped, the mosaic's revision tells which of the two files is true.
"""

from __future__ import annotations

import json
import os
import secrets
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import SeamweaveError
from ...files.opening import opened
from ...files.replacing.swap import rename
from .codec import Codec
from .paths import found_path
from .state import KINDS, Record, State

FORMAT, VERSION = "seamweave-project", 1
INDEX, LAYERS, LOCK = "project.json", "layers.gpkg", "lock"
NEXT_INDEX, NEXT_LAYERS = "next.json", "next.gpkg"
LAYER_NAMES = ("regions", "seamlines", "places")
#: A mosaic's metadata items: the way to its project, and its revision.
PROJECT_TAG, REVISION_TAG = "SEAMWEAVE_PROJECT", "SEAMWEAVE_REVISION"
#: This many updates can be undone.
MOST_UNDONE = 100


def project_beside(mosaic: str | os.PathLike[str]) -> str:
    """The usual folder for a mosaic's project."""
    return str(Path(mosaic).with_suffix(".seamweave"))


def project_of(mosaic: str | os.PathLike[str]) -> str | None:
    """The folder of the project that can update this mosaic, if there is one."""
    path = os.fspath(mosaic)
    tags = tags_of(path)
    if PROJECT_TAG not in tags:
        return None
    named = os.path.normpath(Path(path).resolve().parent / tags[PROJECT_TAG])
    for folder in (named, project_beside(path)):
        if Path(folder, INDEX).is_file():
            with suppress(SeamweaveError):
                project = Project.at(folder)
                is_same = project.mosaic.resolve() == Path(path).resolve()
                if is_same and project.index.revision == tags.get(REVISION_TAG):
                    return folder
    return None


class Listed(NamedTuple):
    #: Its value in the regions' field "scene".
    scene: int
    name: str
    source: str


class View(NamedTuple):
    """A project as it is now. It holds no file open."""

    folder: str
    mosaic: str
    #: As WKT.
    crs: str
    scenes: list[Listed]
    can_undo: bool
    can_redo: bool
    #: Each layer's source, as QGIS's provider "ogr" takes it.
    layers: dict[str, str]
    #: In words, what each step of the history did, up to the present one.
    history: list[str]
    #: It changes whenever the mosaic does.
    revision: str


def view(project: str | os.PathLike[str]) -> View:
    found = Project.at(project)
    index, folder = found.index, found.folder
    is_next = not found.settled and (folder / NEXT_LAYERS).exists()
    layers = folder / (NEXT_LAYERS if is_next else LAYERS)
    return View(
        str(folder),
        str(found.mosaic),
        index.crs,
        [Listed(s["scene"], s["name"], str(found_path(s["source"], folder))) for s in index.scenes],
        index.position > 0,
        index.position < len(index.history) - 1,
        {name: f"{layers}|layername={name}" for name in LAYER_NAMES},
        [step["change"] for step in index.history[: index.position + 1]],
        index.revision,
    )


def tags_of(raster: str) -> dict[str, str]:
    """A local raster's metadata. It is empty if the file cannot be read."""
    if os.path.isfile(raster):
        with suppress(SeamweaveError), opened(raster) as file:
            return file.dataset.GetMetadata() or {}
    return {}


def new_word() -> str:
    return secrets.token_hex(8)


@dataclass(frozen=True)
class Index:
    """The content of project.json. Paths and settings are in their stored form."""

    mosaic: Mapping[str, str]
    revision: str
    crs: str
    #: Those of the present step, for readers that open nothing else.
    scenes: list[dict[str, Any]]
    #: Each has the word `step`, which names its file, its `change`, and the steps that it `needs`.
    history: list[dict[str, Any]]
    position: int = 0

    @classmethod
    def read(cls, path: Path) -> Index:
        with _reading(path):
            found = json.loads(path.read_text("utf-8-sig"))
            if not isinstance(found, dict) or found.get("format") != FORMAT:
                raise SeamweaveError(f"{path} is not a Seamweave project. Choose another folder.")
            if found["version"] > VERSION:
                raise SeamweaveError(
                    f"{path} was saved by a newer Seamweave, in version {found['version']} of the "
                    "format. Upgrade Seamweave."
                )
            index = cls(**{f.name: found[f.name] for f in fields(cls) if f.name in found})
            if not 0 <= index.position < len(index.history):
                raise ValueError("its position is not in its history")
            return index

    @property
    def text(self) -> str:
        return json.dumps({"format": FORMAT, "version": VERSION, **asdict(self)}, indent=1)

    @property
    def step(self) -> str:
        return self.history[self.position]["step"]

    def with_step(self, step: str, change: str, state: State) -> Index:
        """With a new present step. What had been undone can no longer be redone."""
        needs = sorted({entry.step for entry in state.scenes.values()} - {step})
        history = [*self.history[: self.position + 1], {"step": step, "change": change}]
        history[-1]["needs"] = needs
        history = history[-MOST_UNDONE - 1 :]
        return replace(self, history=history, position=len(history) - 1)


@dataclass
class Project:
    """An open project. It reads each scene's record when that is first needed."""

    folder: Path
    index: Index
    #: False if an update was stopped after it had changed the mosaic, so that next.json is true.
    settled: bool = True
    #: Web addresses with their tokens, which are never stored, by the address without.
    links: Mapping[str, str] = field(default_factory=dict)
    #: The word for the step that is being made, and the records that it has changed, by label.
    step: str = field(default_factory=new_word)
    changed: dict[int, Record] = field(default_factory=dict)
    _records: dict[tuple[str, int], Record] = field(default_factory=dict)

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> Project:
        folder = folder_of(path)
        project = cls(folder, Index.read(folder / INDEX))
        if (folder / NEXT_INDEX).exists():
            # It may be cut short, or be gone by now.
            with suppress(SeamweaveError):
                later = cls(folder, Index.read(folder / NEXT_INDEX), settled=False)
                if tags_of(str(later.mosaic)).get(REVISION_TAG) == later.index.revision:
                    return later
        return project

    @property
    def mosaic(self) -> Path:
        """Where the mosaic is, or else where it belongs."""
        path = found_path(self.index.mosaic, self.folder)
        if not os.path.exists(path) and "relative" in self.index.mosaic:
            path = os.path.normpath(self.folder / self.index.mosaic["relative"])
        return Path(path)

    def state(self, step: str = "") -> State:
        return self._read(step or self.index.step, "state")

    def settings(self) -> dict[str, Any]:
        """The options of the first run that were not at their default, by keyword."""
        return self._read(self.index.step, "settings")

    def record(self, state: State, label: int) -> Record:
        step = state.scenes[label].step
        if step == self.step:
            return self.changed[label]
        if (step, label) not in self._records:
            self._records[step, label] = self._read(step, f"scene-{label}")
        return self._records[step, label]

    def with_records(self, state: State, records: Mapping[int, Record]) -> State:
        self.changed.update(records)
        entries = {label: state.scenes[label]._replace(step=self.step) for label in records}
        return replace(state, scenes={**state.scenes, **entries})

    def file_of(self, step: str) -> Path:
        return self.folder / f"step-{step}.zip"

    def write_step(self, path: Path, state: State, settings: Mapping[str, Any]) -> None:
        records = {f"scene-{k}": record for k, record in self.changed.items() if k in state.scenes}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, value in {"state": state, "settings": settings, **records}.items():
                codec = Codec(KINDS, self.folder)
                archive.writestr(f"{name}.json", json.dumps(codec.encode(value)))
                archive.writestr(f"{name}.bin", codec.numbers)

    def _read(self, step: str, name: str) -> Any:
        with _reading(self.file_of(step)), zipfile.ZipFile(self.file_of(step)) as archive:
            codec = Codec(KINDS, self.folder, archive.read(f"{name}.bin"), self.links)
            return codec.decode(json.loads(archive.read(f"{name}.json")))

    def settle(self) -> None:
        """Finish or forget an update that was stopped, and delete what no step needs."""
        if not self.settled:
            if (self.folder / NEXT_LAYERS).exists():
                _replace(self.folder / NEXT_LAYERS, self.folder / LAYERS)
            _replace(self.folder / NEXT_INDEX, self.folder / INDEX)
            self.settled = True
        needed = {step for one in self.index.history for step in (one["step"], *one["needs"])}
        spare = set(self.folder.glob("step-*.zip")) - set(map(self.file_of, needed))
        for path in (self.folder / NEXT_INDEX, self.folder / NEXT_LAYERS, *spare):
            with suppress(OSError):
                path.unlink()


def folder_of(path: str | os.PathLike[str]) -> Path:
    """The folder of a project, given that folder, its project.json, or its mosaic."""
    given = Path(path).resolve()
    if given.is_file():
        given = given.parent if given.name == INDEX else Path(project_of(given) or given).resolve()
    if not (given / INDEX).is_file():
        raise SeamweaveError(
            f"{path} is not a Seamweave project: there is no {INDEX} in it. Choose the folder that "
            "was given as the project when the mosaic was made."
        )
    return given


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep others from changing a project. The system frees the lock if the process dies."""
    with open(folder / LOCK, "ab") as file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError):
            raise SeamweaveError(
                f"Another update of {folder} is running. Wait until it has finished."
            ) from None
        yield


def _lock(descriptor: int) -> None:
    """Both kinds of lock belong to the open file, so they also hold between threads."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _replace(draft: Path, target: Path) -> None:
    try:
        rename(draft, target)
    except SeamweaveError as error:
        raise SeamweaveError(f"{error} The last change is kept.") from error


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as e:
        raise SeamweaveError(
            f"{path} is damaged or missing ({getattr(e, 'strerror', None) or e}). Restore it from "
            "a copy, or make the mosaic again."
        ) from e
