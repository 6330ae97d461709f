"""Whatever stops an update, the project and its mosaic stay whole. A project can also be moved."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from headless import ROOT
from loopback import serving
from saved import drawn, levels, made, regions, same, save_scenes
from support import Recorder, box

from seamweave import core
from seamweave.core.pipeline.project import project_of, view

BOXES = [(0, 0, 100, 620), (10, 380, 110, 4000)]
FORMATS = {"geotiff": {}, "cog": {"format": "cog"}, "tiles": {"name": "m.vrt", "tile_size": 512}}


class Saved:
    """A mosaic in `folder`, and an edit that changes two of its eight tiles."""

    def __init__(self, folder, **options):
        self.folder, self.scenes = folder, save_scenes(folder, BOXES)
        self.mosaic, self.project = made(folder, self.scenes, **options)
        self.area, found = box(40, 440, 70, 560), regions(self.project)
        self.name = min(found, key=lambda name: (found[name] & self.area).area)
        self.force = drawn(folder, (40, 440, 70, 560), source=self.name)
        self.before = levels(self.mosaic)

    def edit(self, **more):
        core.update_mosaic(self.project, force=self.force, **more)

    def is_edited(self):
        """Whether it is as after the edit. The history, the layers and the pixels must agree."""
        edited = view(self.project).can_undo
        assert regions(self.project)[self.name].contains(self.area) == edited
        assert same(levels(self.mosaic), self.before) != edited
        assert project_of(self.mosaic) == self.project
        return edited

    def files(self):
        found = (path for path in self.folder.rglob("*") if path.is_file() and path.name != "lock")
        return {path: path.read_bytes() for path in found}


@pytest.mark.parametrize("kind", FORMATS)
def test_a_cancel_at_any_stage_changes_no_file(kind, tmp_path):
    saved = Saved(tmp_path, **FORMATS[kind])
    files = saved.files()
    for progress in (5, 30, 55, 70, 90, 97):
        with pytest.raises(core.Cancelled):
            saved.edit(feedback=Recorder(cancel_at=progress))
        assert saved.files() == files


#: Edits a copy of the folder for each write in turn, in a child that is killed just before that
#: write, or in which that write and all later ones find the disk full.
STOPPING = """
import errno, os, shutil, signal, sys
import headless
headless.import_plugin()
from seamweave import core

folder, force, how = sys.argv[1:]
left, spare = [999], os.path.dirname(folder)

def stop(event, arguments):
    is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if (is_write or event == "os.rename") and str(arguments[0]).startswith(copy):
        left[0] -= 1
        if left[0] == 0 and how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if left[0] == 0 or (left[0] < 0 and is_write):
            raise OSError(errno.ENOSPC, "No space left on device", str(arguments[0]))

copy = f"{folder}-0"
sys.addaudithook(stop)
for step in range(30):
    copy = shutil.copytree(folder, f"{folder}-{step}")
    # The first is not stopped, and loads the kernels for all children.
    if step and (child := os.fork()):
        if os.waitpid(child, 0)[1] == 0:
            break
        continue
    left[0] = step or 999
    try:
        core.update_mosaic(f"{copy}/m.seamweave", force=force, threads=1, temp_folder=spare)
    except core.SeamweaveError as error:
        print(error, flush=True)
    if step:
        os._exit(left[0] <= 0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(
    ("kind", "how"), [*((kind, "kill") for kind in FORMATS), ("geotiff", "full")]
)
def test_a_kill_or_a_full_disk_at_any_write_leaves_all_as_before_or_as_after(kind, how, tmp_path):
    saved = Saved(tmp_path / "map", **FORMATS[kind])
    command = [sys.executable, "-c", STOPPING, saved.folder, saved.force, how]
    done = subprocess.run(command, cwd=ROOT / "scripts", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ("No space left" in done.stdout) == (how == "full")
    name, outcomes = Path(saved.mosaic).name, []
    after = levels(tmp_path / "map-0" / name)
    for folder in sorted(tmp_path.glob("map-*"), key=lambda path: int(path.name[4:]))[1:]:
        saved.mosaic, saved.project = str(folder / name), str(folder / "m.seamweave")
        outcomes.append(saved.is_edited())
        # The lock is free, and the next update clears up.
        core.update_mosaic(saved.project, force="" if outcomes[-1] else saved.force)
        assert same(levels(saved.mosaic), after)
        assert len(list(Path(saved.project).iterdir())) == 5
    assert outcomes == sorted(outcomes)
    assert outcomes.count(False) >= 5
    assert outcomes.count(True) >= 2


def test_a_disk_that_fills_within_the_mosaic_changes_no_file(tmp_path):
    resource = pytest.importorskip("resource")
    saved = Saved(tmp_path)
    files, limits = saved.files(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (os.path.getsize(saved.mosaic) + 9000, limits[1]))
    try:
        with pytest.raises(core.SeamweaveError, match=r"m\.tif: File too large"):
            saved.edit()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved.files() == files
    saved.edit()
    # It was changed in place, and only its pointer to the directories was overwritten.
    assert Path(saved.mosaic).read_bytes()[8:].startswith(files[Path(saved.mosaic)][8:])


def test_no_token_is_saved_and_an_update_can_be_given_one(tmp_path):
    scenes = save_scenes(tmp_path / "web", BOXES)
    with serving(tmp_path / "web") as server:
        server.token = "sig=secret"
        signed = [f"http://{server.host}/{Path(path).name}?sig=secret" for path in scenes]
        mosaic, project = made(tmp_path, signed)
        (step,) = Path(project).glob("step-*")
        with zipfile.ZipFile(step) as archive:
            texts = list(map(archive.read, archive.namelist()))
        texts += [path.read_bytes() for path in (Path(mosaic), *Path(project).iterdir())]
        assert not [text for text in texts if b"secret" in text]
        before = levels(mosaic)
        os.remove(mosaic)
        with pytest.raises(core.SeamweaveError, match="token"):
            core.update_mosaic(project)
        assert same(levels(core.update_mosaic(project, add=signed).output), before)


def test_a_second_update_at_once_is_refused(tmp_path):
    saved, refusals = Saved(tmp_path), []

    class Meddling(Recorder):
        def setProgress(self, progress):
            if progress > 50 and not refusals:
                with pytest.raises(core.SeamweaveError, match="Another update") as refusal:
                    saved.edit()
                refusals.append(refusal)

    saved.edit(feedback=Meddling())
    assert refusals
    assert saved.is_edited()


def test_a_project_moves_with_its_scenes_or_without_them(tmp_path):
    saved = Saved(tmp_path / "here")
    # A plain copy, which gives the files new times.
    there = Path(shutil.copytree(saved.folder, tmp_path / "thére", copy_function=shutil.copyfile))
    core.update_mosaic(there / "m.seamweave", force=saved.force)
    assert not saved.is_edited()
    assert {Path(scene.source).parent for scene in view(there / "m.seamweave").scenes} == {there}

    (tmp_path / "alone").mkdir()
    saved.mosaic, saved.project = (
        shutil.move(path, tmp_path / "alone") for path in (saved.mosaic, saved.project)
    )
    saved.edit()
    assert saved.is_edited()
    assert same(levels(saved.mosaic), levels(there / "m.tif"))


def test_a_changed_or_missing_scene_is_named_and_can_be_replaced_or_removed(tmp_path):
    saved = Saved(tmp_path)
    changed = bytearray(Path(saved.scenes[0]).read_bytes())
    changed[len(changed) // 2] ^= 1
    Path(saved.scenes[0]).write_bytes(changed)
    os.remove(saved.scenes[1])
    with pytest.raises(core.SeamweaveError, match=r"s0\.tif has changed.*s1\.tif is gone"):
        saved.edit()
    core.update_mosaic(saved.project, add=saved.scenes[0], remove=saved.scenes[1])
    assert regions(saved.project)["s0"].equals(box(*BOXES[0]))
    with pytest.raises(core.SeamweaveError, match="has changed"):
        core.update_mosaic(saved.project, undo=True)


def test_another_mosaic_at_the_path_is_left_alone(tmp_path):
    saved = Saved(tmp_path)
    core.mosaic(saved.scenes[:1], saved.mosaic)
    files = saved.files()
    with pytest.raises(core.SeamweaveError, match="is not the mosaic that the project"):
        saved.edit()
    assert saved.files() == files


def test_running_again_onto_an_edited_project_keeps_a_copy(tmp_path):
    saved, feedback = Saved(tmp_path), Recorder()
    saved.edit()
    edited = levels(saved.mosaic)
    made(tmp_path, saved.scenes, feedback=feedback)
    assert not saved.is_edited()
    assert "m_old1.seamweave" in feedback.warnings[0]
    assert same(levels(core.update_mosaic(tmp_path / "m_old1.seamweave").output), edited)


def test_a_damaged_or_newer_project_is_refused(tmp_path):
    saved = Saved(tmp_path)
    index, (step,) = Path(saved.project, "project.json"), Path(saved.project).glob("step-*")
    step.write_bytes(step.read_bytes()[:999])
    with pytest.raises(core.SeamweaveError, match=f"{step.name} is damaged"):
        saved.edit()
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 2}))
    with pytest.raises(core.SeamweaveError, match="newer Seamweave"):
        saved.edit()
    with pytest.raises(core.SeamweaveError, match="is not a Seamweave project"):
        core.update_mosaic(tmp_path)
