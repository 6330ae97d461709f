"""The compression and the creation options of a GeoTIFF or a COG, and checking the user's own."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ...errors import SeamweaveError

#: Creation options as (name, value), in capitals.
Options = tuple[tuple[str, str], ...]

YES_NO = "YES|NO|TRUE|FALSE|ON|OFF"
BLOCKS = "64|128|256|512|1024|2048"
#: The options that users may set, with the values that each can have. The others would change
#: the values, the grid or the mask, or need a file that is not tiled.
_COMMON = {
    "BIGTIFF": "YES|NO|IF_NEEDED|IF_SAFER",
    "GEOTIFF_VERSION": r"AUTO|1\.0|1\.1",
    "NBITS": r"[1-9]|[12]\d|3[012]",
    "NUM_THREADS": r"ALL_CPUS|[1-9]\d*",
    "SPARSE_OK": YES_NO,
}
_GEOTIFF = {
    **_COMMON,
    "BLOCKXSIZE": BLOCKS,
    "BLOCKYSIZE": BLOCKS,
    "ENDIANNESS": "NATIVE|LITTLE|BIG",
    "GEOTIFF_KEYS_FLAVOR": "STANDARD|ESRI_PE",
    "INTERLEAVE": "PIXEL|BAND",
    "JPEGTABLESMODE": "0|1|2|3",
    "PREDICTOR": "1|2|3",
    "TFW": YES_NO,
    "ZLEVEL": "[1-9]",
    "ZSTD_LEVEL": r"[1-9]|1\d|2[012]",
}
_COG = {
    **_COMMON,
    "BLOCKSIZE": BLOCKS,
    "LEVEL": r"[1-9]|1\d|2[012]",
    "PREDICTOR": "YES|NO|STANDARD|FLOATING_POINT|1|2|3",
}
#: Options that only some compressions have.
_NEEDS = {
    "JPEGTABLESMODE": ("JPEG",),
    "LEVEL": ("DEFLATE", "ZSTD"),
    "NBITS": ("DEFLATE", "ZSTD", "LZW", "NONE"),
    "PREDICTOR": ("DEFLATE", "ZSTD", "LZW"),
    "ZLEVEL": ("DEFLATE",),
    "ZSTD_LEVEL": ("ZSTD",),
}
_COG_PREDICTORS = {"1": "NO", "2": "STANDARD", "3": "FLOATING_POINT"}


def parse_options(text: str) -> Options:
    """Read `A=1|B=2` as QGIS writes it, `-co A=1 -co B=2`, or a list with spaces or commas."""
    found: dict[str, str] = {}
    for word in re.findall(r"""[^\s|,;"'()\[\]]+""", re.sub(r"\s*=\s*", "=", text.upper())):
        if word in ("-CO", "--CO"):
            continue
        name, _, value = word.partition("=")
        if not (name and value):
            raise SeamweaveError(
                f'The creation option "{word}" is not understood. Write NAME=VALUE, such as '
                "ZLEVEL=9|BIGTIFF=YES."
            )
        if found.setdefault(name, value) != value:
            raise SeamweaveError(f"The creation option {name} has two values. Keep one.")
    return tuple(sorted(found.items()))


@dataclass(frozen=True)
class Encoding:
    #: GDAL's name for it.
    compression: str = "DEFLATE"
    quality: int = 75
    #: The user's creation options, which override those that Seamweave chooses.
    options: Options = ()

    @property
    def lossy(self) -> bool:
        return self.compression == "JPEG"

    def number(self, *names: str) -> int:
        """The largest value that the user gave for these options, or 0."""
        return max((int(value) for name, value in self.options if name in names), default=0)

    def check(self, cog: bool) -> None:
        """Refuse options that GDAL would ignore, or that contradict another setting."""
        allowed = _COG if cog else _GEOTIFF
        quality = str(self.quality) if self.lossy else ""
        settled = {
            "COMPRESS": (self.compression, 'Choose it under "Compression".'),
            "JPEG_QUALITY": (quality, 'Choose JPEG, and set "JPEG quality".'),
            "QUALITY": (quality, 'Choose JPEG, and set "JPEG quality".'),
            "PHOTOMETRIC": ("YCBCR" * self.lossy, "It follows from the bands and the compression."),
            "TILED": ("YES", "Mosaics are always tiled."),
        }
        for name, value in self.options:
            if name in settled:
                if value == settled[name][0]:
                    continue
                fault = f"conflicts with the other settings. {settled[name][1]}"
            elif name not in allowed:
                kind = "a COG" if cog else "a GeoTIFF mosaic"
                fault = f"cannot be set for {kind}. Choose from {', '.join(sorted(allowed))}."
            elif not re.fullmatch(allowed[name], value):
                plain = "[" not in allowed[name]
                listing = allowed[name].replace("\\", "").replace("|", ", ")
                remedy = f"Choose from {listing}." if plain else "See GDAL's manual for its range."
                fault = f"has a value that is not possible. {remedy}"
            elif self.compression not in _NEEDS.get(name, (self.compression,)):
                fault = f"does not go with the compression {self.compression}. Leave it out."
            elif (name, self.compression) == ("LEVEL", "DEFLATE") and int(value) > 9:
                fault = "is too high for DEFLATE. Choose from 1 to 9."
            else:
                continue
            raise SeamweaveError(f"The creation option {name}={value} {fault}")

    def for_geotiff(self, predictor: int) -> dict[str, object]:
        # On imagery, higher levels take up to twice as long and save under 1%.
        own: dict[str, dict[str, object]] = {
            "DEFLATE": {"ZLEVEL": 1, "PREDICTOR": predictor},
            "ZSTD": {"ZSTD_LEVEL": 1, "PREDICTOR": predictor},
            "LZW": {"PREDICTOR": predictor},
            "JPEG": {"JPEG_QUALITY": self.quality},
            "NONE": {},
        }
        return {"COMPRESS": self.compression, **own[self.compression], **self._given(_GEOTIFF)}

    def for_cog(self, predictor: int) -> dict[str, object]:
        """The COG driver has its own names for the same settings."""
        names = {"ZLEVEL": "LEVEL", "ZSTD_LEVEL": "LEVEL", "JPEG_QUALITY": "QUALITY"}
        usual = Encoding(self.compression, self.quality).for_geotiff(predictor)
        options = {names.get(name, name): value for name, value in usual.items()}
        options |= self._given(_COG)
        if word := str(options.get("PREDICTOR", "")):
            options["PREDICTOR"] = _COG_PREDICTORS.get(word, word)
        return options

    def _given(self, allowed: dict[str, str]) -> dict[str, object]:
        # The depth is a property of the bands, since the values must be held within it.
        return {name: value for name, value in self.options if name in allowed.keys() - {"NBITS"}}


def as_words(options: dict[str, object]) -> list[str]:
    return [f"{name}={value}" for name, value in options.items()]
