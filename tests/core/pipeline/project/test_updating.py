"""An update changes what was asked and no more, and paints what the whole project would."""

import importlib

import numpy as np
import pytest
from osgeo import gdal
from photos import camera, fly
from sample_skies import clouded, farmland
from saved import BOXES, drawn, levels, made, painted_whole, regions, rows, same, save_scenes
from scipy import ndimage
from support import NORTH, WEST, Recorder, box, picture, read, save, save_polygons

from seamweave import core
from seamweave.core.pipeline.project import candidates, project_beside, project_of, repainting, view
from seamweave.core.runtime import shapely2 as shapely

#: It lies in the overlap of the first two scenes.
AREA = (120, 520, 200, 620)


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    return save_scenes(tmp_path_factory.mktemp("scenes"))


def loser(project, area=AREA):
    """Of the first two scenes, the one that has less of an area."""
    found = regions(project)
    return min(("s0", "s1"), key=lambda name: (found[name] & box(*area)).area)


def test_the_algorithm_forces_a_scene_and_undoes_it(run, scenes, tmp_path):
    first = run("mosaic", INPUT=scenes, OUTPUT=..., PROJECT=...)
    mosaic, project = first["OUTPUT"], first["PROJECT"]
    before, name, places = levels(mosaic), loser(project), rows(project, "places")
    assert project_of(mosaic) == project
    assert places
    assert same(before, levels(run("mosaic", INPUT=scenes, OUTPUT=...)["OUTPUT"]))
    assert not view(project).can_undo

    result = run("updatemosaic", PROJECT=project, FORCE=drawn(tmp_path, AREA, source=name))
    assert result == {"OUTPUT": mosaic, "PROJECT": project}
    after = levels(mosaic)
    assert regions(project)[name].contains(box(*AREA).buffer(3))
    down, across = np.nonzero((np.array(before[0]) != after[0]).any(0))
    assert (
        0
        < shapely.distance(shapely.points(across, down), shapely.box(520, 120, 620, 200)).max()
        < 280
    )

    run("updatemosaic", PROJECT=project, UNDO=True)
    assert same(levels(mosaic), before)
    assert rows(project, "places") == places
    assert view(project)[4:6] == (False, True)
    run("updatemosaic", PROJECT=project, REDO=True)
    assert same(levels(mosaic), after)


def test_only_the_one_step_algorithms_offer_a_project(processing):
    from qgis.core import QgsApplication

    provider = QgsApplication.processingRegistry().providerById("seamweave")
    offering = {one.name() for one in provider.algorithms() if one.parameterDefinition("PROJECT")}
    assert offering == {"mosaic", "stitch", "updatemosaic"}


def test_no_project_is_saved_unless_it_is_named(run, pair, tmp_path):
    mosaic = run("mosaic", INPUT=pair, OUTPUT=...)["OUTPUT"]
    assert project_of(mosaic) is None
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]
    assert project_beside("a/town.v2.tif").replace("\\", "/") == "a/town.v2.seamweave"


KINDS = {
    "plain": {},
    "mask": {"scenes": {"nodata": None}, "options": "INTERLEAVE=BAND|BLOCKXSIZE=128|BIGTIFF=YES"},
    "float": {"scenes": {"kind": np.float32, "nodata": -9999}, "blend": "sigmoid"},
    "cog": {"scenes": {"nodata": None}, "format": "cog"},
    "jpeg": {"compression": "jpeg"},
    "tiles": {"name": "m.vrt", "tile_size": 1024},
    "resampled": {"pixel_size": 1.3, "output_type": "int16", "nodata": -1},
    "registered": {"register": "affine"},
    "mended": {"seam_method": "fom"},
}


@pytest.mark.parametrize("kind", KINDS)
def test_updates_paint_what_the_whole_project_would(kind, scenes, tmp_path):
    options = dict(KINDS[kind])
    paths = save_scenes(tmp_path, **options.pop("scenes")) if "scenes" in options else scenes
    mosaic, project = made(tmp_path, paths[:3], **options)
    # JPEG overviews are made from the file's own pixels where nothing is painted.
    exact = slice(0, 2 if kind == "jpeg" else None)
    history = [levels(mosaic)[exact]]
    assert same(painted_whole(project)[exact], history[0])
    for change in ({"force": drawn(tmp_path, AREA, source=loser(project))}, {"add": paths[3]}):
        core.update_mosaic(project, **change)
        history.append(levels(mosaic)[exact])
        assert not same(*history[-2:])
        assert same(painted_whole(project)[exact], history[-1])
    if kind == "cog":
        assert gdal.Open(mosaic).GetMetadataItem("LAYOUT", "IMAGE_STRUCTURE") == "COG"
    for earlier in history[-2::-1]:
        core.update_mosaic(project, undo=True)
        assert same(levels(mosaic)[exact], earlier)


def test_a_new_scene_is_balanced_to_the_mosaic_and_edits_stay(scenes, tmp_path):
    mosaic, project = made(tmp_path, scenes[1:])
    core.update_mosaic(project, force=drawn(tmp_path, AREA, source="s1"))
    before = read(mosaic)
    core.update_mosaic(project, add=scenes[0])
    after, found = read(mosaic), regions(project)
    assert after.valid.shape == BOXES[3][2:]
    assert after.transform[0] == before.transform[0] - 20
    assert found["s1"].contains(box(*AREA))
    assert found["s0"].contains(box(0, 0, 380, 400))
    assert np.array_equal(after.pixels[:, 800:, 20:], before.pixels[:, 790:])
    assert same(painted_whole(project), levels(mosaic))
    truth = picture(*BOXES[3][2:])
    new, old = (
        after.pixels[at].mean() / truth[at].mean()
        for at in (np.s_[:, :300, :300], np.s_[:, 700:1000, 800:1100])
    )
    assert new == pytest.approx(old, abs=0.02)


def test_a_removed_scene_gives_its_ground_to_the_others(scenes, tmp_path):
    mosaic, project = made(tmp_path, scenes)
    core.update_mosaic(project, remove=scenes[1])
    covered = shapely.union_all([box(*BOXES[k]) for k in (0, 2, 3)])
    assert sorted(regions(project)) == [scene.name for scene in view(project).scenes]
    assert shapely.union_all(list(regions(project).values())).equals(covered)
    assert read(mosaic).valid.sum() == covered.area
    assert same(painted_whole(project), levels(mosaic))
    with pytest.raises(core.SeamweaveError, match="Nothing would be left"):
        core.update_mosaic(project, remove=["s0", "s2.tif", scenes[3]])


def test_seams_leave_an_avoided_area_and_keep_off_it(scenes, tmp_path):
    mosaic, project = made(tmp_path, scenes[:2])
    (seam,) = (row["geometry"] for row in rows(project, "seamlines"))
    house = seam.interpolate(0.5, normalized=True).buffer(25)
    core.update_mosaic(project, avoid=save_polygons(tmp_path / "house.gpkg", [house]))
    core.update_mosaic(project, add=scenes[2:])
    lines = rows(project, "seamlines")
    assert not any(row["geometry"].intersects(house.buffer(-1)) for row in lines)
    assert all(0 < row["mismatch"] < 5 for row in lines if row["length"] > 100)
    spots = shapely.multipoints([row["geometry"] for row in rows(project, "places")])
    assert shapely.union_all([row["geometry"] for row in lines]).buffer(1).contains(spots)
    assert same(painted_whole(project), levels(mosaic))


def test_edited_regions_are_followed_exactly_and_stay(scenes, tmp_path):
    mosaic, project = made(tmp_path, scenes[:3])
    found, name = regions(project), loser(project)
    edited = {
        k: shape | box(*AREA) if k == name else shape - box(*AREA) for k, shape in found.items()
    }
    layer = save_polygons(tmp_path / "edited.gpkg", list(edited.values()), list(edited))
    core.update_mosaic(project, regions=layer)
    assert all(shape.equals(edited[k]) for k, shape in regions(project).items())
    assert same(painted_whole(project), levels(mosaic))
    other = ({"s0", "s1"} - {name}).pop()
    core.update_mosaic(project, force=drawn(tmp_path, (220, 500, 260, 640), source=other))
    assert regions(project)[name].contains(box(*AREA) - found[name])


def test_a_clear_scene_that_is_added_replaces_masked_ground(scenes, tmp_path):
    flags = np.zeros((640, 700), np.uint8)
    flags[100:200, 500:650] = 1
    mask = save(tmp_path / "s0_mask.tif", flags, nodata=None)
    mosaic, project = made(tmp_path, [scenes[0], scenes[2]], masks=[mask])
    before = levels(mosaic)
    core.update_mosaic(project, add=scenes[1])
    assert regions(project)["s1"].contains(box(100, 500, 200, 650))
    assert same(painted_whole(project), levels(mosaic))
    core.update_mosaic(project, remove=scenes[1])
    assert np.array_equal(read(mosaic).valid[:1060, :720], before[1] > 0)


def test_candidates_come_best_first_with_corrected_thumbnails(scenes, tmp_path):
    _, project = made(tmp_path, scenes)
    found = candidates(project, box(380, 600, 460, 680), 64)
    assert [round(one.share, 1) for one in found] == [1, 1, 0.8, 0.5]
    assert [one.source for one in found[2:]] == scenes[2:]
    assert sum(one.used for one in found) == pytest.approx(1)
    pictures = []
    for one in found[:2]:
        (tmp_path / "t.png").write_bytes(one.thumbnail)
        pictures.append(gdal.Open(str(tmp_path / "t.png")).ReadAsArray().astype(float))
    assert pictures[0].shape == (3, 64, 64)
    assert abs(pictures[0] - pictures[1]).mean() < 3
    assert [one.name for one in candidates(project, box(50, 50, 51, 51).centroid.wkb)] == ["s0"]
    assert candidates(project, box(-90, -90, -50, -50)) == []


def test_a_stitch_can_be_edited(tmp_path):
    photos = fly(tmp_path, picture(400, 640), [camera(230, 200), camera(380, 210, turn=8)])
    mosaic, project = tmp_path / "m.tif", tmp_path / "m.seamweave"
    core.stitch(photos, mosaic, project=project)
    before, (seam, *_) = levels(mosaic), rows(project, "seamlines")
    assert same(painted_whole(project), before)
    area = seam["geometry"].interpolate(0.5, normalized=True).buffer(15)
    core.update_mosaic(project, force=save_polygons(tmp_path / "a.gpkg", [area], photos[:1]))
    assert regions(project)["p00"].contains(area.buffer(-1))
    assert not same(levels(mosaic), before)
    assert same(painted_whole(project), levels(mosaic))
    with pytest.raises(core.SeamweaveError, match="Stitch all the photos again"):
        core.update_mosaic(project, add=photos[0])


def test_what_has_no_effect_is_said_and_makes_no_step(scenes, tmp_path):
    _, project = made(tmp_path, scenes[:2])
    feedback = Recorder()
    far = drawn(tmp_path, (50, 50, 90, 90), source="s1")
    core.update_mosaic(project, force=far, add=scenes[0], feedback=feedback)
    assert "no clear data there" in feedback.warnings[0]
    assert any("in the mosaic already" in line for line in feedback.infos)
    with pytest.raises(core.SeamweaveError, match="nothing to undo"):
        core.update_mosaic(project, undo=True)
    grey = save(tmp_path / "grey.tif", picture(50, 50, 1))
    with pytest.raises(core.SeamweaveError, match=r"grey\.tif does not fit the mosaic: it has 1 "):
        core.update_mosaic(project, add=grey)


@pytest.mark.parametrize(
    "options", [{"nodata": 255}, {"format": "cog"}, {"name": "m.vrt", "tile_size": 2048}], ids=str
)
def test_a_large_mosaic_grows_on_all_sides_and_keeps_its_tiles(options, tmp_path, monkeypatch):
    monkeypatch.setattr(repainting, "SMALL_PIXELS", 0)
    boxes = [(30, 300, 130, 3000), (0, 0, 90, 500), (60, 2800, 620, 3100)]
    first, *others = save_scenes(tmp_path, boxes, nodata=None)
    mosaic, project = made(tmp_path, [first], **options)
    before, corner = levels(mosaic), read(mosaic).transform
    for scene in others:
        core.update_mosaic(project, add=scene)
        assert same(painted_whole(project), levels(mosaic))
    grown = read(mosaic)
    assert np.subtract(grown.transform, corner).tolist() == [-512, 0, 0, 512, 0, 0]
    assert grown.valid.sum() == shapely.union_all([box(*one) for one in boxes]).area
    if "format" in options:
        validator = pytest.importorskip("osgeo_utils.samples.validate_cloud_optimized_geotiff")
        assert validator.validate(mosaic, full_check=True)[:2] == ([], [])
    for _ in others:
        core.update_mosaic(project, undo=True)
    assert same(levels(mosaic), before)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)], ids=["cloudy first", "clear first"])
def test_cloud_is_found_when_a_scene_is_added_and_can_be_forced(order, tmp_path):
    cloudy, cloud, _ = clouded(farmland((200, 260)), cover=0.15)
    dates = [
        (900 * date).clip(1, 255).astype(np.uint8) for date in (cloudy, farmland((200, 260), 1))
    ]
    paths = [save(tmp_path / f"d{k}.tif", dates[k]) for k in order]
    mosaic, project = made(tmp_path, paths[:1])
    core.update_mosaic(project, add=paths[1])
    down, cols = np.nonzero(cloud)
    x, y = WEST + cols + 0.5, NORTH - down - 0.5
    assert shapely.contains_xy(regions(project)["d1"], x, y).mean() > 0.95
    assert same(painted_whole(project), levels(mosaic))
    row, col = np.argwhere(ndimage.binary_erosion(cloud, iterations=4))[0].tolist()
    area = row - 2, col - 2, row + 2, col + 2
    assert [one.name for one in candidates(project, box(*area))] == ["d1", "d0"]
    core.update_mosaic(project, force=drawn(tmp_path, area, source="d0"))
    assert regions(project)["d0"].contains(box(*area))


def test_a_band_that_a_scene_lacks_comes_from_one_that_is_added(tmp_path):
    values = picture(80, 1500, 2).astype(np.int16)
    gappy = values.copy()
    gappy[1, 20:30, 1300:1310] = -9999
    first = save(tmp_path / "a.tif", gappy, nodata=-9999)
    mosaic, project = made(tmp_path, [first], values="measurements", prefer="first-listed")
    assert np.array_equal(read(mosaic).pixels, gappy)
    core.update_mosaic(project, add=save(tmp_path / "b.tif", values[..., 300:], 300, nodata=-9999))
    assert list(regions(project)) == ["a"]
    assert np.array_equal(read(mosaic).pixels, values)


@pytest.mark.parametrize("name", ["m.tif", "m.vrt"])
def test_on_windows_a_mosaic_is_updated_while_it_is_open(name, shared, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared / "tools")
    paths = save_scenes(tmp_path, [(0, 0, 250, 650), (0, 450, 250, 800)])
    with importlib.import_module("windows_files").locking():
        mosaic, project = made(tmp_path, paths, name)
        shown = gdal.Open(mosaic)
        before = shown.ReadAsArray()
        core.update_mosaic(project, force=drawn(tmp_path, AREA, source=loser(project)))
        assert np.array_equal(shown.ReadAsArray(), before)
    assert not np.array_equal(read(mosaic).pixels, before)
