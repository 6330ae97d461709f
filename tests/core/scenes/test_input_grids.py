"""How the grid is chosen, and how scenes get onto it."""

from pathlib import Path

import numpy as np
import pytest
from awkward import HALVES, ORIGIN, WHOLE, assert_picture, edit, join, refusal, translate
from osgeo import gdal, osr
from qgis.core import QgsCoordinateReferenceSystem, QgsRasterLayer
from support import EPSG, EXACT, NORTH, WEST, Recorder, crs, cut, read, save


def ground(x, y):
    """A smooth picture of map coordinates in metres. Half a metre changes it by up to 5."""
    return 300 + 100 * np.sin(x / 10) + 100 * np.cos(y / 13)


def centres(transform, shape):
    rows, cols = np.indices(shape) + 0.5
    x, a, b, y, d, e = transform
    return x + cols * a + rows * b, y + cols * d + rows * e


def moved(x, y, source, target):
    transform = osr.CoordinateTransformation(crs(source), crs(target))
    points = np.array(transform.TransformPoints(np.c_[np.ravel(x), np.ravel(y)].tolist()))
    return points[:, 0].reshape(np.shape(x)), points[:, 1].reshape(np.shape(x))


def view(path, transform, shape=(80, 90), epsg=EPSG, truth=EPSG):
    """A scene of the ground, whose picture is defined in the CRS `truth`."""
    values = ground(*moved(*centres(transform, shape), epsg, truth)).astype(np.float32)
    edit(save(path, values, nodata=None, epsg=epsg)).SetGeoTransform(transform)
    return str(path)


def view_in(path, epsg, size, x, y, truth=EPSG):
    x, y = map(float, moved(x, y, truth, epsg))
    return view(path, (x, size, 0, y, 0, -size), epsg=epsg, truth=truth)


def assert_ground(mosaic, epsg=EPSG, truth=EPSG, within=0.5):
    """The picture is in place, apart from a rim where a kernel has only one side to draw on."""
    wanted = ground(*moved(*centres(mosaic.transform, mosaic.valid.shape), epsg, truth))
    error = np.abs(mosaic.pixels[0] - wanted)[mosaic.valid]
    assert np.percentile(error, 80) < within
    assert error.max() < 15 * mosaic.transform[1] or epsg == 4326


def epsg_of(path):
    return int(gdal.Open(path).GetSpatialRef().GetAuthorityCode(None))


@pytest.mark.parametrize(("epsg", "size"), [(32632, 1), (4326, 1.2e-5), (3857, 1.3), (EPSG, 2)])
def test_other_crs_or_pixel_size_is_put_on_one_grid(run, tmp_path, epsg, size):
    scenes = [
        view(tmp_path / "a.tif", ORIGIN),
        view_in(tmp_path / "b.tif", epsg, size, WEST + 60, NORTH),
    ]
    log = Recorder()
    made = run("mosaic", INPUT=scenes, OUTPUT=..., feedback=log, **EXACT)["OUTPUT"]
    mosaic, other = read(made), join(run, scenes[::-1])
    assert epsg_of(made) in (EPSG, epsg) and epsg_of(made) != 4326  # noqa: PT018
    assert_ground(mosaic, epsg_of(made))
    assert mosaic.valid.sum() * mosaic.transform[1] ** 2 > 80 * 140
    assert mosaic.transform == other.transform
    assert np.array_equal(mosaic.pixels, other.pixels, equal_nan=True)
    assert any("commonest CRS" in line and "finest pixel" in line for line in log.infos)


def test_crs_pixel_size_extent_and_resampling_can_be_set(run, tmp_path):
    scenes = [
        view(tmp_path / "a.tif", ORIGIN),
        view_in(tmp_path / "b.tif", EPSG, 1, WEST + 60, NORTH),
    ]
    made = run("mosaic", INPUT=scenes, CRS="EPSG:32632", PIXEL_SIZE=0.8, OUTPUT=...)["OUTPUT"]
    assert epsg_of(made) == 32632
    assert read(made).transform[1::4] == (0.8, -0.8)
    assert_ground(read(made), 32632)

    scenes = [*cut(tmp_path, WHOLE, HALVES), save(tmp_path / "far.tif", WHOLE, 900)]
    extent = f"{WEST + 10.3},{WEST + 129.5},{NORTH - 70},{NORTH - 20}"
    for spelling in (extent, f"{extent} [EPSG:{EPSG}]"):
        assert_picture(join(run, scenes, EXTENT=spelling), WHOLE[:, 20:70, 10:130])
    nearest = join(run, scenes[:2], PIXEL_SIZE=0.5, RESAMPLING=2)
    assert_picture(nearest, WHOLE.repeat(2, 1).repeat(2, 2))
    assert "No scene lies" in refusal(run, scenes, EXTENT="0,10,0,10")


@pytest.mark.parametrize("size", [4, 16])
def test_shrinking_averages_fine_detail(run, tmp_path, size):
    noise = np.random.default_rng(0).integers(1, 256, (1, 256, 256), np.uint8)
    mosaic = join(run, [save(tmp_path / "a.tif", noise)], PIXEL_SIZE=size)
    assert mosaic.pixels.std() < 1.3 * noise.std() / size
    assert mosaic.valid.all()


@pytest.mark.parametrize(
    "spelling",
    [
        f"EPSG:{EPSG}+5773",
        "+proj=utm +zone=31 +datum=WGS84",
        "+proj=utm +zone=31 +ellps=WGS84 +towgs84=0,0,0",
        "+proj=tmerc +lon_0=3 +k=0.9996 +x_0=500000 +ellps=WGS84",
    ],
)
def test_other_spelling_of_the_crs_is_not_resampled(run, tmp_path, spelling):
    scenes, log = cut(tmp_path, WHOLE, HALVES), Recorder()
    reference = osr.SpatialReference()
    reference.SetFromUserInput(spelling)
    edit(scenes[1]).SetSpatialRef(reference)
    mosaic = join(run, scenes, feedback=log)
    assert_picture(mosaic)
    assert mosaic.transform == ORIGIN
    assert any("0 of 2 scenes are resampled" in line for line in log.infos)


def test_flipped_and_transposed_scenes_keep_their_values(run, tmp_path):
    whole = WHOLE * np.float32(1.37)
    south_up = save(tmp_path / "a.tif", whole[:, ::-1, :100])
    edit(south_up).SetGeoTransform((WEST, 1, 0, NORTH - 96, 0, 1))
    on_its_side = save(tmp_path / "b.tif", whole[..., 60:].transpose(0, 2, 1))
    edit(on_its_side).SetGeoTransform((WEST + 60, 0, 1, NORTH, -1, 0))
    assert_picture(join(run, [south_up, on_its_side]), whole)
    assert_picture(join(run, [on_its_side]), whole[..., 60:])


def test_rotated_scene(run, tmp_path):
    mosaic = join(run, [view(tmp_path / "a.tif", (WEST, 0.8, 0.6, NORTH, 0.6, -0.8))])
    assert_ground(mosaic)
    assert mosaic.valid.sum() == pytest.approx(80 * 90, rel=0.01)


@pytest.mark.parametrize(("bend", "epsg"), [(0, EPSG), (0.0004, EPSG), (0.0004, 4326)])
def test_scene_with_only_control_points(run, tmp_path, bend, epsg):
    def place(cols, rows):
        return WEST + 50 + cols + 0.1 * rows + bend * rows**2, NORTH - rows + bend * cols**2

    rows, cols = np.indices((80, 90)) + 0.5
    path = str(tmp_path / "gcp.tif")
    raster = gdal.GetDriverByName("GTiff").Create(path, 90, 80, 1, gdal.GDT_Float32)
    raster.GetRasterBand(1).WriteArray(ground(*place(cols, rows)))
    marks = [(c, r) for c in (0, 30, 60, 90) for r in (0, 25, 55, 80)]
    points = [gdal.GCP(*map(float, moved(*place(*m), EPSG, epsg)), 0, *m) for m in marks]
    raster.SetGCPs(points, crs(epsg).ExportToWkt())
    del raster
    mosaic = join(run, [view(tmp_path / "a.tif", ORIGIN), path])
    assert_ground(mosaic, within=1)
    assert mosaic.valid[10:70, :138].all()


@pytest.mark.parametrize(
    ("epsg", "edge", "size"), [(4326, 180, 0.01), (3857, 20037508.342789244, 1)]
)
def test_tiles_on_both_sides_of_the_antimeridian(run, tmp_path, epsg, edge, size):
    scenes = cut(tmp_path, WHOLE, [(0, 0, 96, 80), (0, 80, 96, 160)], epsg=epsg)
    for path, west in zip(scenes, (edge - 80 * size, -edge)):
        edit(path).SetGeoTransform((west, size, 0, -16, 0, -size))
    mosaic = join(run, scenes)
    assert_picture(mosaic)
    assert mosaic.transform[0] == pytest.approx(edge - 80 * size)


@pytest.mark.parametrize("target", [32760, 4326, 3857])
def test_scenes_that_cross_the_antimeridian(run, tmp_path, target):
    x, y = map(float, moved(180, -17, 4326, 32760))
    scenes = [
        view_in(tmp_path / f"{epsg}.tif", epsg, size, x - 45, y - 70 * k, 32760)
        for k, (epsg, size) in enumerate([(32760, 1), (4326, 1e-5), (3857, 1.05), (32701, 1)])
    ]
    mosaic = join(run, scenes, CRS=f"EPSG:{target}")
    assert mosaic.valid.shape[1] < 120
    assert mosaic.valid[10:-10, 12:80].all()
    assert_ground(mosaic, target, 32760)


@pytest.mark.parametrize(("size", "shift"), [(1, 0.5), (0.3, 0.15), (1 / 3, 0.1), (0.0731, 0)])
def test_offset_tiles_of_odd_size_have_no_gap_or_shift(run, tmp_path, size, shift):
    corners = [(0, 0), (90, 0), (0, 80), (90, 80)]
    scenes = [
        view(tmp_path / f"{c}-{r}.tif", (WEST + c * size, size, 0, NORTH - r * size, 0, -size))
        for c, r in corners
    ]
    # These set the lattice, as there are more of them.
    inner = (WEST + 20 * size + shift, size, 0, NORTH - 20 * size - shift, 0, -size)
    scenes += [view(tmp_path / f"in{k}.tif", inner, (8 + k, 8)) for k in range(5)]
    mosaic = join(run, scenes, "voronoiseam")
    assert mosaic.valid.shape == (160 + bool(shift), 180 + bool(shift))
    assert mosaic.valid.all()
    assert_ground(mosaic, within=0.05)


@pytest.mark.parametrize("size", [2, 3, 4.9])
def test_abutting_tiles_to_a_coarser_grid(run, tmp_path, size):
    scenes = [
        view(tmp_path / f"{c}-{r}.tif", (WEST + c, 1, 0, NORTH - r, 0, -1), (53, 47))
        for c in (0, 47)
        for r in (0, 53)
    ]
    mosaic = join(run, scenes, PIXEL_SIZE=size)
    assert mosaic.transform == (WEST, size, 0, NORTH, 0, -size)
    assert mosaic.valid.shape == (np.ceil(106 / size), np.ceil(94 / size))
    assert mosaic.valid.all()
    assert_ground(mosaic, within=1.5)


def test_abutting_tiles_have_no_gap_in_another_crs(run, tmp_path):
    whole = np.full((1, 600, 600), 99, np.uint8)
    boxes = [(r, c, r + 150, c + 150) for r in range(0, 600, 150) for c in range(0, 600, 150)]
    options = {"CRS": "EPSG:32633", "PIXEL_SIZE": 1}
    tiled = join(run, cut(tmp_path, whole, boxes), "voronoiseam", **options)
    single = join(run, [save(tmp_path / "one.tif", whole)], "voronoiseam", **options)
    assert (tiled.valid != single.valid).sum() < 5
    assert (tiled.pixels[0][tiled.valid] == 99).all()


@pytest.mark.parametrize(
    ("epsg", "transform", "options"),
    [
        (4326, (-180, 2.25, 0, 90, 0, -1.875), {"CRS": "EPSG:32631", "EXTENT": "0,9e5,4e6,5e6"}),
        (
            4326,
            (-180, 2.25, 0, -60, 0, -0.3125),
            {"CRS": "EPSG:3031", "EXTENT": "-9e5,9e5,-9e5,9e5"},
        ),
        (3031, (-8e5, 1e4, 0, 4.8e5, 0, -1e4), {"CRS": "EPSG:4326", "EXTENT": "-180,180,-90,-86"}),
    ],
)
def test_world_maps_and_poles_have_no_holes(run, tmp_path, epsg, transform, options):
    scene = save(tmp_path / "a.tif", np.full((96, 160), 99, np.uint8), epsg=epsg)
    edit(scene).SetGeoTransform(transform)
    mosaic = join(run, [scene], PIXEL_SIZE=0.5 if epsg == 3031 else 2e4, **options)
    assert (mosaic.pixels == 99).all()


def with_world_files(folder):
    scenes = cut(folder, WHOLE, HALVES, epsg=None, nodata=None)
    pictures = [translate(path, path[:-3] + "png", "-co WORLDFILE=YES") for path in scenes]
    for sidecar in folder.glob("*.aux.xml"):
        sidecar.unlink()
    return pictures


def test_world_files_with_no_crs(run, tmp_path):
    made = run("mosaic", INPUT=with_world_files(tmp_path), OUTPUT=..., REGIONS=...)["OUTPUT"]
    assert_picture(read(made))
    assert read(made).transform == ORIGIN
    assert not gdal.Open(made).GetProjection()


@pytest.mark.parametrize(
    ("encoding", "decimal", "newline"),
    [("utf-8-sig", ".", "\r\n"), ("utf-16", ".", "\r\n"), ("ascii", ",", " \n\n")],
)
def test_world_file_as_an_editor_saves_it(run, tmp_path, encoding, decimal, newline):
    scenes = with_world_files(tmp_path)
    file = Path(scenes[1]).with_suffix(".wld")
    file.write_bytes(file.read_text().replace(".", decimal).replace("\n", newline).encode(encoding))
    assert_picture(join(run, scenes))


@pytest.mark.parametrize("easting", ["500,060.5", "500 060.5", "east", ""])
def test_world_file_that_could_be_misread_is_refused(run, tmp_path, easting):
    scenes = with_world_files(tmp_path)
    file = Path(scenes[1]).with_suffix(".wld")
    file.write_text(f"1\n0\n0\n-1\n{easting}\n3999999.5\n")
    assert f"{file} is not six numbers" in refusal(run, scenes)


def test_sidecar_that_gdal_passes_over_is_named(run, tmp_path):
    scene = translate(save(tmp_path / "a.tif", WHOLE), tmp_path / "a.png")
    sidecar = Path(f"{scene}.aux.xml")
    text = sidecar.read_text()
    band = '<PAMRasterBand band="1"><Description>Grün</Description></PAMRasterBand></PAMDataset>'
    sidecar.write_bytes(text.replace("</PAMDataset>", band).encode("cp1252"))
    assert_picture(join(run, [scene]))
    sidecar.write_bytes(text.encode("utf-16"))
    assert f"cannot read {sidecar}" in refusal(run, [scene])


def test_crs_on_only_some_files(run, tmp_path):
    scenes = [
        cut(tmp_path, WHOLE, HALVES)[0],
        save(tmp_path / "bare.tif", WHOLE[..., 60:], 60, epsg=None),
    ]
    message = refusal(run, scenes)
    assert f"No CRS on {scenes[1]}," in message
    assert scenes[0] not in message
    wrong = save(tmp_path / "wrong.tif", WHOLE[..., 60:], 60, epsg=3857)
    for path in (scenes[1], wrong):
        layer = QgsRasterLayer(path)
        layer.setCrs(QgsCoordinateReferenceSystem(f"EPSG:{EPSG}"))
        assert_picture(join(run, [scenes[0], layer]))


def test_no_georeferencing_points_to_stitch(run, tmp_path):
    photos = with_world_files(tmp_path)
    for file in tmp_path.glob("*.wld"):
        file.unlink()
    message = refusal(run, photos)
    assert all(word in message for word in (*photos, "stitch"))
