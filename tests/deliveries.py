"""Small satellite products with made-up pixels, laid out and named as they are delivered."""

import shutil
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array
from support import EPSG, NORTH, WEST, crs, picture

HEIGHT, WIDTH, SCENE_WIDTH, STEP = 120, 300, 180, 120
#: Reflectance times 10,000, for the whole area at the finest pixel size.
GROUND = dict(
    zip(
        ("blue", "green", "red", "nir", "swir16"),
        picture(HEIGHT, WIDTH, 5).astype(np.uint16) * 20 - 700,
    )
)
#: In a scene's own pixels. It lies in the overlap of the scenes at 0 and at STEP.
CLOUD = np.s_[36:84, 126:174]
SENTINEL = {"B02": "blue", "B03": "green", "B04": "red", "B08": "nir", "B11": "swir16"}


def write(path, pixels, left=0, size=10, nodata=None):
    """`left` is in metres. JPEG 2000 is lossless."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    raster = gdal_array.OpenArray(np.ascontiguousarray(pixels))
    raster = gdal.GetDriverByName("MEM").CreateCopy("", raster)
    raster.SetGeoTransform((WEST + left, size, 0, NORTH, 0, -size))
    raster.SetSpatialRef(crs(EPSG))
    for number in range(1, 1 + raster.RasterCount * (nodata is not None)):
        raster.GetRasterBand(number).SetNoDataValue(nodata)
    jp2 = path.suffix == ".jp2"
    driver = gdal.GetDriverByName("JP2OpenJPEG" if jp2 else "GTiff")
    driver.CreateCopy(str(path), raster, options=["REVERSIBLE=YES", "QUALITY=100"] * jp2)
    return str(path)


def seen(role, col, cloudy=False):
    pixels = GROUND[role][:, col : col + SCENE_WIDTH].copy()
    pixels[CLOUD] = 9000 if cloudy else pixels[CLOUD]
    return pixels


def flags(clear, cloud, cloudy, dtype=np.uint8):
    values = np.full((HEIGHT, SCENE_WIDTH), clear, dtype)
    values[CLOUD] = cloud if cloudy else clear
    return values


def safe(folder, col, year=2023, baseline="0509", level="2A", cloudy=False, zipped=False):
    """A Sentinel-2 product whose left edge is `col` pixels into the area."""
    tile, time = f"T31SE{'AB'[col > 0]}", f"{year}0612T102601"
    root = Path(folder, f"S2A_MSIL{level}_{time}_N{baseline}_R108_{tile}_{year}0612T165811.SAFE")
    granule, added = root / f"GRANULE/L{level}_{tile}_A041632_{time}", 1000 * (baseline >= "0400")

    def band(label, pixels, size):
        name = (
            f"R{size}m/{tile}_{time}_{label}_{size}m" if level == "2A" else f"{tile}_{time}_{label}"
        )
        step = size // 10
        write(granule / f"IMG_DATA/{name}.jp2", pixels[..., ::step, ::step], col * 10, size)

    for label, role in SENTINEL.items():
        sizes = [20, 60] if label == "B11" else [10] if label == "B08" else [10, 20, 60]
        for size in sizes if level == "2A" else sizes[:1]:
            band(label, seen(role, col, cloudy) + added, size)
    colours = np.array([seen(role, col, cloudy) for role in ("red", "green", "blue")])
    band("TCI", (colours // 40 + 1).astype(np.uint8), 10)
    write(granule / f"QI_DATA/{tile}_{time}_PVI.jp2", np.ones((3, 4, 6), np.uint8), col * 10, 300)
    # Opaque cloud, cirrus and snow. Snow is no fault.
    classes = np.array([flags(0, 1, cloudy), flags(0, 0, cloudy), flags(1, 1, cloudy)])
    write(granule / "QI_DATA/MSK_CLASSI_B00.jp2", classes[:, ::6, ::6], col * 10, 60)
    write(granule / "QI_DATA/MSK_DETFOO_B04.jp2", flags(3, 3, False), col * 10)
    if level == "2A":
        band("SCL", flags(4, 9, cloudy), 20)
        band("AOT", flags(150, 150, False, np.uint16), 10)
    unit, offset = ("BOA_", "BOA") if level == "2A" else ("", "RADIO")
    offsets = [f'<{offset}_ADD_OFFSET band_id="{k}">-1000</{offset}_ADD_OFFSET>' for k in range(13)]
    (root / f"MTD_MSIL{level}.xml").write_text(
        f"<Product><PRODUCT_URI>{root.name}</PRODUCT_URI>"
        f'<{unit}QUANTIFICATION_VALUE unit="none">10000</{unit}QUANTIFICATION_VALUE>'
        f"{''.join(offsets) if added else ''}</Product>"
    )
    if not zipped:
        return str(root)
    archive = shutil.make_archive(str(root), "zip", folder, root.name)
    shutil.rmtree(root)
    return archive


def landsat(folder, col, craft=8, level=2, cloudy=False):
    """The files of a Collection 2 product. Its values are reflectance on level 2's scale."""
    kind = f"{'LC' if craft >= 8 else 'LE'}0{craft}_{'L2SP' if level == 2 else 'L1TP'}"
    start = Path(folder, f"{kind}_19{5 + (col > 0)}026_20230612_20230615_02_T1")
    first, paths, lines = 2 if craft >= 8 else 1, [], []
    for number, role in enumerate(GROUND, first):
        values = ((seen(role, col, cloudy) / 1e4 + 0.2) / 2.75e-5).round().astype(np.uint16)
        paths.append(write(f"{start}_{'SR_' * (level == 2)}B{number}.TIF", values, col * 30, 30, 0))
        lines += [
            f"REFLECTANCE_MULT_BAND_{number} = 2.7500E-05",
            f"REFLECTANCE_ADD_BAND_{number} = -0.200000",
        ]
    if level == 1:
        pan = seen("green", col).repeat(2, 0).repeat(2, 1)
        paths.append(write(f"{start}_B8.TIF", pan, col * 30, 15, 0))
    else:
        paths.append(write(f"{start}_ST_B10.TIF", seen("nir", col), col * 30, 30, 0))
    quality = flags(21824, 22280, cloudy, np.uint16)
    paths.append(write(f"{start}_QA_PIXEL.TIF", quality, col * 30, 30, 1))
    Path(f"{start}_MTL.txt").write_text("\n".join(lines))
    return paths


def bands_of(path):
    """Each band's name and colour."""
    raster = gdal.Open(str(path))
    bands = map(raster.GetRasterBand, range(1, raster.RasterCount + 1))
    return {
        band.GetDescription(): gdal.GetColorInterpretationName(band.GetColorInterpretation())
        for band in bands
    }


def reflectance(path):
    """The real values of a raster, times 10,000."""
    raster = gdal.Open(str(path))
    bands = map(raster.GetRasterBand, range(1, raster.RasterCount + 1))
    return 1e4 * np.array(
        [b.ReadAsArray() * (b.GetScale() or 1) + (b.GetOffset() or 0) for b in bands]
    )


def ground(*roles):
    return np.array([GROUND[role] for role in roles])
