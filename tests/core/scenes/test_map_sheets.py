"""Scanned map sheets meet at their neat lines, and collars may be nearly white or black."""

import numpy as np
import pytest
from awkward import edit, join, slanted, translate
from osgeo import gdal
from scipy import ndimage
from support import picture, save

from seamweave.core.files.input import Input
from seamweave.core.files.source import read_header
from seamweave.core.scenes.collar import find_collar
from seamweave.core.scenes.reading import Reading

PAPER, YELLOW = (246, 243, 234), (226, 206, 160)
HEIGHT, WIDTH, MARGIN = 400, 320, 70


def field(shape, sigma, seed):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma)
    return values / values.std()


def printed(shape, white=False, seed=1):
    """A map of tints, contours and a grid, as shares of the paper's colour."""
    relief, (rows, cols) = field(shape, 25, seed), np.indices(shape)
    open_land = (1, 1, 1) if white else (0.96, 0.93, 0.84)
    ink = np.where(relief[..., None] > 0.5, (0.8, 0.92, 0.75), open_land)
    ink[relief * 3 % 1 < 0.1] = (0.7, 0.45, 0.25)
    ink[(rows % 80 == 20) | (cols % 80 == 20)] = 0.3
    return ink.transpose(2, 0, 1)


def sheet(turn=0, lean=0, bow=0, line=2, frames=(), legend="", paper=PAPER, scale=1, **how):
    """A scan, and each pixel's distance outside the map. `frames` are (distance, width)."""
    shape = scale * (HEIGHT + 2 * MARGIN), scale * (WIDTH + 2 * MARGIN)
    rng, (rows, cols) = np.random.default_rng(how.get("seed", 0)), np.indices(shape) + 0.5
    y, x = rows - shape[0] / 2, cols - shape[1] / 2
    sin, cos = np.sin(np.radians(turn)), np.cos(np.radians(turn))
    y, x = y * cos + x * sin, x * cos - y * sin
    y = y + bow * (x / (scale * WIDTH / 2)) ** 2
    across, down = abs(x) - scale * WIDTH / 2 - lean * y, abs(y) - scale * HEIGHT / 2
    outside = np.maximum(across, down)
    ink = np.ones((3, *shape))
    for row, col in rng.integers(4, np.subtract(shape, 12), (400 * scale, 2)):
        ink[:, row : row + 7, col : col + 2] = ink[:, row, col : col + 6] = 0.16
    if legend:
        gap = 0 if legend == "touching" else 12
        ink[:, (x > 0) & (across > gap) & (across < 45) & (abs(y - 30) < 70)] = [[0.5], [0.7], [1]]
    drawn = (outside <= line) | np.any([abs(outside - a - w / 2) <= w / 2 for a, w in frames], 0)
    if how.get("ruled"):
        drawn |= (outside < frames[0][0]) & (np.minimum(abs(across - 1), abs(down - 1)) <= 1)
    if legend == "framed":
        drawn |= abs(np.maximum(abs(x - 22) - WIDTH / 2 - 36, down - 12)) <= 1.5
    if how.get("worn"):
        drawn &= (rows + cols) % 90 > 3
    ink[:, drawn] = 0.1
    small = printed((shape[0] // scale, shape[1] // scale), how.get("white", False))
    ink = np.where(outside <= 0, small.repeat(scale, 1).repeat(scale, 2), ink)
    scan = ink * np.reshape(paper, (3, 1, 1))
    if paper == YELLOW:
        scan *= 1 + 0.025 * field(shape, 40, 3) - 0.06 * (x / x.max()) ** 2
    scan = ndimage.gaussian_filter(scan, (0, *[how.get("blur", 0)] * 2))
    scan += rng.normal(0, 1.5, scan.shape)
    if "bed" in how:
        scan[:, outside > 52] = how["bed"]
    return scan.round().clip(0, 255).astype(np.uint8), outside


def dropped(path, **reading):
    source = read_header(Input(str(path)))
    collar = find_collar(source, Reading(**reading), path.with_name("scratch"))
    return collar.pixels.read(source.grid.frame) > 0 if collar else np.zeros(1, bool)


def stored(folder, pixels, how="plain"):
    path = folder / "scan.tif"
    changed = {"grey": pixels[1], "16 bits": pixels.astype("u2") * 257}.get(how, pixels)
    save(path, changed, nodata=0 if how == "tagged" else None)
    if how == "jpeg":
        translate(path, path := folder / "scan.jpg", "-co QUALITY=70")
    if how.endswith("colours"):
        bands, table = gdal.Open(str(path)), gdal.ColorTable()
        rgb = [bands.GetRasterBand(k) for k in (1, 2, 3)]
        gdal.ComputeMedianCutPCT(*rgb, int(how.split()[0]), table)
        indexed = edit(save(path := folder / "indexed.tif", pixels[0], nodata=None))
        indexed.GetRasterBand(1).SetColorTable(table)
        gdal.DitherRGB2PCT(*rgb, indexed.GetRasterBand(1), table)
    return path


DOUBLE = [(16, 4)]
SHEETS = {
    "plain": {},
    "turned": {"turn": 2.5, "blur": 0.6},
    "well turned, thin line": {"turn": -7, "line": 1.3},
    "trapezoid": {"lean": 0.05},
    "conic": {"lean": 0.04, "bow": 4},
    "double frame": {"frames": DOUBLE},
    "close double frame": {"frames": [(5, 3)], "line": 1},
    "triple frame, turned": {"frames": [(12, 1.5), (20, 4)], "turn": 1.5},
    "neat line ruled to the frame": {"frames": DOUBLE, "ruled": True},
    "white map": {"white": True},
    "white map, double frame": {"white": True, "frames": DOUBLE},
    "white map, worn line": {"white": True, "worn": True},
    "legend": {"legend": "apart"},
    "legend on the frame": {"legend": "touching", "turn": -1},
    "legend within an outer frame": {"legend": "framed"},
    "yellowed": {"paper": YELLOW, "turn": 1, "blur": 0.7},
    "yellowed, warped on white": {"paper": YELLOW, "turn": 3, "bed": 255},
    "on the scanner's bed": {"turn": 2, "bed": 25},
    "no line": {"line": 0},
}


def assert_cut_at_the_line(gone, outside, slack=0):
    assert not gone[outside < -0.5].any() if gone.any() else pytest.fail("no margin was found")
    assert gone[outside > 4 + slack].all()


@pytest.mark.parametrize("kind", SHEETS)
def test_the_margin_goes_and_the_map_stays(tmp_path, kind):
    scan, outside = sheet(**SHEETS[kind])
    assert_cut_at_the_line(dropped(stored(tmp_path, scan)), outside)


@pytest.mark.parametrize("how", ["jpeg", "16 colours", "128 colours", "grey", "16 bits", "tagged"])
def test_a_scan_may_be_stored_in_any_way(tmp_path, how):
    scan, outside = sheet(turn=1.5, frames=DOUBLE, **{"bed": 0} if how == "tagged" else {})
    path = stored(tmp_path, scan, how)
    assert_cut_at_the_line(dropped(path), outside)
    assert not dropped(path, find_collars=False).any()


def test_a_large_scan_is_cut_to_the_pixel(tmp_path):
    scan, outside = sheet(turn=0.7, line=3, frames=[(8, 2), (50, 9)], scale=3)
    assert_cut_at_the_line(dropped(stored(tmp_path, scan)), outside, 1)


def test_sheets_meet_with_no_line_and_no_gap(run, tmp_path):
    whole = (printed((HEIGHT, 2 * WIDTH)) * np.reshape(PAPER, (3, 1, 1))).astype(np.uint8)
    scenes = []
    for left in (0, WIDTH):
        scan = sheet(frames=DOUBLE, seed=left)[0]
        scan[:, MARGIN:-MARGIN, MARGIN:-MARGIN] = whole[..., left : left + WIDTH]
        scenes.append(save(tmp_path / f"{left}.tif", scan, left, nodata=None))
    mosaic, inner = join(run, scenes), np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
    assert np.array_equal(mosaic.pixels[inner], whole)
    assert mosaic.valid[inner].all()
    assert mosaic.valid.sum() == (HEIGHT + 4) * (2 * WIDTH + 4)


def without_margins():
    shape, rng = (300, 340), np.random.default_rng(2)
    rows, cols = np.indices(shape)
    photo, paper = picture(*shape), np.reshape(PAPER, (3, 1, 1))
    snow = np.reshape([246, 248, 251], (3, 1, 1)) + rng.normal(0, 1.5, photo.shape)
    island = np.hypot(rows - 150, cols - 170) + 14 * field(shape, 14, 4) < 115
    shore = rows + cols / 2 + 14 * field(shape, 14, 5) < 170
    plot = (abs(rows - 150) < 100) & (abs(cols - 170) < 120)
    return {
        "trimmed white map": printed(shape, white=True) * paper,
        "squared paper": np.where((rows % 40 == 20) | (cols % 40 == 20), 60, paper),
        "rocks in snow": np.where(island, photo, snow),
        "snow in a corner": np.where(shore, snow, photo),
        "flat snow in a corner": np.where(shore, 250, photo),
        "square wood in shaded snow": np.where(plot, photo, snow - 12 + 5 * field(shape, 6, 6)),
        "island in flat dark water": np.where(island, photo, 3),
        "flat dark water in a corner": np.where(shore, 3, photo),
    }


@pytest.mark.parametrize("how", ["plain", "jpeg"])
def test_snow_water_and_trimmed_maps_lose_nothing(tmp_path, how):
    pictures = {k: v.round().clip(0, 255).astype(np.uint8) for k, v in without_margins().items()}
    assert not [k for k, v in pictures.items() if dropped(stored(tmp_path, v, how)).any()]


@pytest.mark.parametrize("how", ["plain", "jpeg"])
@pytest.mark.parametrize(
    ("colour", "grain"),
    [((255, 255, 252), 0), ((247, 245, 240), 0), ((1, 0, 3), 0), ((9, 9, 9), 0), ((251,) * 3, 1.5)],
)
def test_a_nearly_white_or_black_collar_is_dropped(tmp_path, colour, grain, how):
    photo, (rows, cols) = picture(200, 240), np.indices((200, 240))
    fill = np.reshape(colour, (3, 1, 1)) + np.random.default_rng(0).normal(0, grain, photo.shape)
    for inside in (slanted(200, 240, 50), cols + 0.3 * rows < 240):
        pixels = np.where(inside, photo, fill.round().clip(0, 255)).astype(np.uint8)
        gone = dropped(stored(tmp_path, pixels, how))
        assert gone.shape == inside.shape
        assert gone[~inside].mean() > 0.999
        exact = how == "plain" and not grain
        assert not gone[inside if exact else ndimage.binary_erosion(inside, iterations=9)].any()
