"""Putting a tiled TIFF together from the compressed tiles of two others, without decoding any.

GDAL can change tiles in place, but a process that is killed meanwhile leaves half the change. Here
the new tiles and a new set of directories are added at the end of the file, where no reader looks.
The header's pointer to the first directory is then changed, in one write of 4 or 8 bytes.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

SUBFILE, WIDTH, HEIGHT, TILE_WIDTH, TILE_HEIGHT, OFFSETS, COUNTS = 254, 256, 257, 322, 323, 324, 325
#: The tags that say how a tile's bytes are decoded.
CODING = (258, 259, 262, 266, 277, 284, 317, TILE_WIDTH, TILE_HEIGHT, 339, 347, 530)
#: The bytes in a value of each of TIFF's types, and the types of whole numbers.
SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 16: 8, 17: 8}
SHORT, LONG, LONG8 = 3, 4, 16
IS_MASK = 4
#: GDAL starts a COG with this, and then a text of as many bytes as the next six digits say.
COG_NOTE = b"GDAL_STRUCTURAL_METADATA_SIZE="
#: A classic TIFF ends at 4 GB. This leaves room for the directories.
CLASSIC_BYTES = (1 << 32) - (1 << 26)


@dataclass(frozen=True)
class Directory:
    """One image of the file: the picture, its mask, or an overview of either."""

    #: Each tag's type and raw value.
    tags: dict[int, tuple[int, bytes]]
    order: str

    def numbers(self, tag: int) -> np.ndarray:
        kind, raw = self.tags.get(tag, (LONG, bytes(4)))
        return np.frombuffer(raw, f"{self.order}u{SIZES[kind]}").astype(np.int64)

    @property
    def is_mask(self) -> bool:
        return bool(self.numbers(SUBFILE)[0] & IS_MASK)

    @property
    def tile_shape(self) -> tuple[int, int]:
        return int(self.numbers(TILE_HEIGHT)[0]), int(self.numbers(TILE_WIDTH)[0])

    @property
    def places(self) -> np.ndarray:
        """Each tile's offset and length, as (2, planes, rows, columns). An empty one has 0."""
        sides = zip((HEIGHT, WIDTH), self.tile_shape)
        shape = (-(-int(self.numbers(tag)[0]) // side) for tag, side in sides)
        return np.stack([self.numbers(OFFSETS), self.numbers(COUNTS)]).reshape(2, -1, *shape)

    def is_coded_like(self, other: Directory) -> bool:
        tags = [tag for tag in CODING if self.tags.get(tag) != other.tags.get(tag)]
        alike = all(np.array_equal(self.numbers(tag), other.numbers(tag)) for tag in tags)
        return alike and self.order == other.order


@dataclass(frozen=True)
class Tiff:
    path: Path
    #: "<" or ">"
    order: str
    big: bool
    cog_note: bytes
    directories: Sequence[Directory]

    @classmethod
    def read(cls, path: Path) -> Tiff:
        with path.open("rb") as file:
            start = file.read(64)
            order = "<" if start.startswith(b"II") else ">"
            big = struct.unpack_from(f"{order}H", start, 2)[0] == 43
            word, note = 8 if big else 4, b""
            if start[2 * word :].startswith(COG_NOTE):
                file.seek(2 * word)
                note = file.read(len(COG_NOTE) + 13 + int(start[2 * word + len(COG_NOTE) :][:6]))
            directories, at = [], _number(start[word : 2 * word], order)
            while at:
                directory, at = _read_directory(file, at, order, word)
                directories.append(directory)
        return cls(path, order, big, note, directories)

    def levels(self, masks: bool) -> list[Directory]:
        """The picture or its mask, and then its overviews."""
        found = [one for one in self.directories if one.is_mask == masks]
        return sorted(found, key=lambda one: [-one.numbers(tag)[0] for tag in (WIDTH, HEIGHT)])


def _number(raw: bytes, order: str) -> int:
    return int.from_bytes(raw, "little" if order == "<" else "big")


def _read_directory(file: BinaryIO, at: int, order: str, word: int) -> tuple[Directory, int]:
    entry = struct.Struct(f"{order}HH{'Q' if word == 8 else 'I'}{word}s")
    file.seek(at)
    table = file.read(entry.size * _number(file.read(8 if word == 8 else 2), order))
    following, tags = _number(file.read(word), order), {}
    for tag, kind, count, value in entry.iter_unpack(table):
        if (size := count * SIZES[kind]) > word:
            file.seek(_number(value, order))
            value = file.read(size)
        tags[tag] = kind, value[:size]
    return Directory(tags, order), following


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The error of a full disk does not say where that was."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


class Image(NamedTuple):
    """A directory of the result, and where each of its tiles is now."""

    directory: Directory
    level: int
    #: As `Directory.places`, and (rows, columns): whether the tile is in the old file.
    places: np.ndarray
    is_old: np.ndarray


@dataclass(frozen=True)
class Splice:
    """A file with the tags of `new`, and with tiles from both files."""

    old: Tiff
    new: Tiff
    images: Sequence[Image]

    @property
    def tile_bytes(self) -> int:
        return sum(int(image.places[1].sum()) for image in self.images)

    @property
    def size_in_place(self) -> int:
        """The size that the old file would grow to."""
        added = sum(int((image.places[1] * ~image.is_old).sum()) for image in self.images)
        return self.old.path.stat().st_size + added

    def append(self, advance: Callable[[float], None]) -> Callable[[], None]:
        """Add to the old file, which still reads as before. The result makes it read as after."""
        big, order = self.old.big, self.old.order
        with _naming(self.old.path), self.old.path.open("r+b") as file:
            file.seek(0, 2)
            places = self._copy_tiles(file, False, advance)
            file.write(bytes(file.tell() % 2))
            first = file.tell()
            file.write(_chain(self._directories, places, first, big))

        def switch() -> None:
            with self.old.path.open("r+b", buffering=0) as file:
                file.seek(8 if big else 4)
                file.write(struct.pack(order + "IQ"[big], first))

        return switch

    def write(self, path: Path, advance: Callable[[float], None]) -> None:
        """Write a new file with no dead bytes, in the order that a COG must have."""
        big, note = self.new.big or self.tile_bytes > CLASSIC_BYTES, self.new.cog_note
        with _naming(path.parent), path.open("wb") as file:
            file.write(head_of(self._directories, [i.places for i in self.images], big, note))
            places = self._copy_tiles(file, True, advance)
            file.seek(0)
            file.write(head_of(self._directories, places, big, note))

    @property
    def _directories(self) -> list[Directory]:
        return [image.directory for image in self.images]

    def _copy_tiles(
        self, file: BinaryIO, with_old: bool, advance: Callable[[float], None]
    ) -> list[np.ndarray]:
        """Returns the tiles' places in `file`."""
        places = [image.places.copy() for image in self.images]
        tiles = list(self._in_file_order(with_old))
        with ExitStack() as stack:
            sources = [stack.enter_context(one.path.open("rb")) for one in (self.new, self.old)]
            for done, (k, at) in enumerate(tiles):
                advance(done / len(tiles))
                offset, length = self.images[k].places[(slice(None), *at)].tolist()
                source = sources[int(self.images[k].is_old[at[1:]])]
                source.seek(offset)
                if len(tile := source.read(length)) < length:
                    raise OSError(0, "it is cut short", source.name)
                # A COG's readers expect each tile's length before it, and its end again after it.
                is_cog = bool(self.new.cog_note)
                file.write(struct.pack("<I", length) * is_cog)
                places[k][(0, *at)] = file.tell()
                file.write(tile)
                file.write(tile[-4:] * is_cog)
        return places

    def _in_file_order(self, with_old: bool) -> Iterator[tuple[int, tuple[int, ...]]]:
        """The smallest overview first, and each tile of a mask after that of its picture."""
        tiles = [
            (-image.level, row, col, image.directory.is_mask, plane, k)
            for k, image in enumerate(self.images)
            for plane, row, col in np.argwhere(
                image.places[1] * (with_old | ~image.is_old)
            ).tolist()
        ]
        return ((k, (plane, row, col)) for _, row, col, _, plane, k in sorted(tiles))


def head_of(
    directories: Sequence[Directory], places: Sequence[np.ndarray], big: bool, note: bytes = b""
) -> bytes:
    """All of a file before its tiles. The length does not depend on their `places`."""
    order, note = directories[0].order, note + bytes(len(note) % 2)
    first = (16 if big else 8) + len(note)
    numbers = ("HHHQ", 43, 8, 0, first) if big else ("HI", 42, first)
    header = (b"II" if order == "<" else b"MM") + struct.pack(order + numbers[0], *numbers[1:])
    return header + note + _chain(directories, places, first, big)


def _chain(
    directories: Sequence[Directory], places: Sequence[np.ndarray], start: int, big: bool
) -> bytes:
    """All directories, each followed by its long values, as they must be at `start`."""
    order, pointer, word = directories[0].order, "IQ"[big], 8 if big else 4
    chain = b""
    for directory, (offsets, counts) in zip(directories, places):
        tags = directory.tags | {
            tag: (LONG8 if big else LONG, values.astype(f"{order}u{word}").tobytes())
            for tag, values in ((OFFSETS, offsets), (COUNTS, counts))
        }
        table, values = struct.pack(order + "HQ"[big], len(tags)), b""
        after = start + len(chain) + len(table) + len(tags) * (4 + 2 * word) + word
        for tag, (kind, raw) in sorted(tags.items()):
            table += struct.pack(f"{order}HH{pointer}", tag, kind, len(raw) // SIZES[kind])
            if len(raw) > word:
                table += struct.pack(order + pointer, after + len(values))
                values += raw + bytes(len(raw) % 2)
            else:
                table += raw.ljust(word, b"\0")
        following = 0 if directory is directories[-1] else after + len(values)
        chain += table + struct.pack(order + pointer, following) + values
    return chain
