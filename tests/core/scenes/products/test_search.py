"""Scenes are found in folders and text files, among much else."""

import codecs
import shutil
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pytest
from deliveries import STEP, landsat, safe
from osgeo import gdal
from qgis.core import QgsProcessingException
from support import EXACT, Recorder, cut, features, picture, read, save

from seamweave import core
from seamweave.core.scenes.products.path_lists import listed_in


def found_in(run, folder, log=None, **more):
    made = run("overlapmatrix", log, INPUT_FOLDER=str(folder), FOOTPRINTS=..., **more)
    return sorted(Path(row["source"]).name for row in features(made["FOOTPRINTS"]))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/deep/er").mkdir(parents=True)
    west, east = cut(tmp_path / "in", picture(60, 100), [(0, 0, 60, 60), (0, 40, 60, 100)])
    Path(east).rename(tmp_path / "in/deep/er/Émile.TIF")
    return Path(west).parent


def test_a_folder_is_searched_and_all_but_its_scenes_is_skipped(run, folder):
    other = picture(20, 20)
    for name in ("s0_thumb.tif", "s0_CloudMask.tif", ".seamweave-1.partial", "._s0.tif"):
        save(folder / name, other)
    for name in ("quicklooks", "old_tiles_0123456789abcdef", ".hidden"):
        (folder / name).mkdir()
        save(folder / name / "r0_c0.tif", other)
    gdal.Open(str(folder / "s0.tif")).BuildOverviews("NEAREST", [2])
    gdal.BuildVRT(str(folder / "index.vrt"), [str(folder / "s0.tif")])
    gdal.Translate(
        str(folder / "done.tif"), str(folder / "s0.tif"), metadataOptions=["SEAMWEAVE=1"]
    )
    gdal.GetDriverByName("PNG").CreateCopy(
        str(folder / "logo.png"), gdal.GetDriverByName("MEM").Create("", 8, 8)
    )
    for name in ("readme.txt", "s0.tif.xml", "log.dat"):
        (folder / name).write_text("notes")
    log = Recorder()
    assert found_in(run, folder, log) == ["s0.tif", "Émile.TIF"]
    assert all(any(name in line for line in log.infos) for name in ("Émile.TIF", "s0_thumb.tif"))
    assert ["logo.png" in line for line in log.warnings] == [True]


def test_a_run_can_be_repeated_into_the_folder_that_it_searches(folder):
    outputs = {"source_map": folder / "map.tif", "regions": folder / "regions.gpkg"}
    core.mosaic([], folder / "earlier.tif", input_folder=folder)
    for _ in range(2):
        result = core.mosaic(input_folder=folder, output=folder / "all.vrt", **outputs)
        assert sorted(region.name for region in result.regions) == ["s0", "Émile"]


def test_a_folder_adds_to_the_list_and_leaves_out_the_jobs_other_rasters(run, folder, pair):
    assert found_in(run, folder / "deep", INPUT=pair) == ["s0.tif", "s1.tif", "Émile.TIF"]
    heights = save(folder / "heights.tif", np.ones((60, 100), np.float32))
    made = run("mosaic", INPUT_FOLDER=str(folder), SURFACE=heights, OUTPUT=..., **EXACT)
    assert np.array_equal(read(made["OUTPUT"]).pixels, picture(60, 100))


def test_copies_are_scenes_only_where_there_are_no_others(run, folder):
    for _ in range(2):
        run("register", INPUT_FOLDER=str(folder), OUTPUT_FOLDER=str(folder / "aligned"), MODEL=0)
    assert found_in(run, folder) == ["s0.tif", "Émile.TIF"]
    assert found_in(run, folder / "aligned") == ["s0.tif", "Émile.tif"]


def test_an_archive_beside_its_unpacked_product_counts_once(run, tmp_path):
    archive = safe(tmp_path / "in", 0, zipped=True)
    shutil.unpack_archive(archive, tmp_path / "in")
    assert found_in(run, tmp_path / "in") == [Path(archive).stem]


def test_a_metadata_file_or_an_archive_stands_for_its_scenes(run, folder, tmp_path):
    for col in (0, STEP):
        landsat(tmp_path, col)
    chosen = {
        min(tmp_path.glob("*_MTL.txt")): ["LC08_L2SP_195026_20230612_20230615_02_T1"],
        Path(product := safe(tmp_path, 0), "MTD_MSIL2A.xml"): [Path(product).stem],
        shutil.make_archive(tmp_path / "orthos", "zip", folder): ["s0", "Émile"],
    }
    for path, names in chosen.items():
        regions = core.mosaic(path, tmp_path / "out.tif", seam_method="voronoi").regions
        assert sorted(region.name for region in regions) == names


def test_an_archive_that_is_a_raster_keeps_its_path(run, tmp_path):
    (tmp_path / "in").mkdir()
    with ZipFile(tmp_path / "in/N45E007.hgt.zip", "w", ZIP_DEFLATED) as archive:
        archive.writestr("N45E007.hgt", b"\1" * 2 * 1201**2)
    assert found_in(run, tmp_path / "in", INPUT=[archive.filename]) == ["N45E007.hgt.zip"]


def test_no_output_replaces_a_file_that_was_found_or_listed(run, folder):
    before, listing = (folder / "s0.tif").read_bytes(), folder.parent / "list.txt"
    listing.write_text("in/s0.tif")
    for how in ({"INPUT_FOLDER": str(folder)}, {"INPUT": [str(listing)], "BANDS": "1"}):
        with pytest.raises(QgsProcessingException, match="is also an input"):
            run("mosaic", OUTPUT=str(folder / "s0.tif"), **how)
    with pytest.raises(core.SeamweaveError, match="is also an input"):
        core.balance_scenes([], folder, input_folder=folder)
    assert (folder / "s0.tif").read_bytes() == before


def test_a_folder_with_nothing_or_with_a_broken_scene_is_refused(run, folder, tmp_path):
    (tmp_path / "empty").mkdir()
    (folder / "cut_short.tif").write_bytes(b"II*\0")
    for where, message in [
        (tmp_path / "empty", "no scenes in .*empty"),
        (tmp_path / "missing", "missing is not a folder"),
        (folder, "Cannot read .*cut_short.tif"),
    ]:
        with pytest.raises(QgsProcessingException, match=message):
            found_in(run, where)
    with pytest.raises(QgsProcessingException, match="INPUT_FOLDER"):
        run("mosaic", OUTPUT=...)


@pytest.mark.parametrize(
    ("text", "coding"),
    [
        ("s0.tif\n{far}", "utf-8"),
        ('"s0.tif"\r\n\r\n  "{far}"  \r\n', "utf-8-sig"),
        ("s0.tif\r{far}\r", "utf-16"),
        ("s0.tif\r\n{far}\r\n", "utf-16-be"),
        ("# made by dir /b\r\ns0.tif\r\ndeep\\er\\Émile.TIF\r\n", "cp850"),
        ("sep=;\r\nname;path;cloud\r\nwest;s0.tif;1,5\r\n;;\r\ndeep;{far};0\r\n", "cp1252"),
        ('path\tday\n"s0.tif"\t12.06.2023\n{far}\t13.06.2023', "utf-16"),
        ("s0.tif, {far}", "utf-8"),
    ],
)
def test_a_list_is_read_however_it_was_saved(folder, text, coding):
    far = folder / "deep/er/Émile.TIF"
    (folder / "list.csv").write_bytes(codecs.encode(text.format(far=far), coding))
    assert listed_in(str(folder / "list.csv")) == [str(folder / "s0.tif"), str(far)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s0.tif\n\ns9.tif", "Line 3 of .*list.txt names a file that does not exist: s9.tif"),
        ("s9.tif\ns0.tif", "Line 1 of .* does not exist"),
        ("s0.tif,s9.tif", "Line 1 of .* does not exist"),
        ("s0.tif\ns0.tif;deep/er/Émile.TIF", "Line 2 of .* names several files"),
        ("\n", "names no files"),
    ],
)
def test_a_faulty_list_is_refused(folder, text, message):
    (folder / "list.txt").write_text(text, "utf-8")
    with pytest.raises(core.SeamweaveError, match=message):
        core.mosaic(folder / "list.txt", folder / "out.tif")


def test_a_text_file_of_heights_is_still_a_scene(tmp_path):
    heights = picture(20, 30, 1).astype(np.float32)
    gdal.Translate(str(tmp_path / "dem.txt"), save(tmp_path / "dem.tif", heights), format="AAIGrid")
    core.mosaic(tmp_path / "dem.txt", tmp_path / "out.tif")
    assert np.array_equal(read(tmp_path / "out.tif").pixels, heights)
