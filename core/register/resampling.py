"""The last step of registration: resampling a photo or scene, just once, to its adjusted place."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..files.bands import Bands, Meaning
from ..files.writer import Tile
from ..grid.grid import enclosing, outline
from ..grid.limiting import keep_possible
from ..grid.window import Window
from ..runtime.compiled import kernel_or
from ..runtime.job import checkpoint
from .adjustment.tin import Tin
from .grey import project
from .interpolation import interpolate

#: Places are computed at every MESH pixels, and interpolated between.
MESH, TILE = 8, 512
#: How far the centres of the pixels lie from one node to the next.
SHARES = (np.arange(MESH, dtype=np.float32) + 0.5) / MESH

Read = Callable[[Window], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Pose:
    """Where a view goes: through `matrix` to the plane, and on by the TIN if there is one."""

    matrix: np.ndarray
    tin: Tin | None = None

    def forward(self, points: np.ndarray) -> np.ndarray:
        placed = project(self.matrix, points)
        return self.tin.moved(placed) if self.tin else placed

    def frame(self, shape: tuple[int, int]) -> Window:
        """The window of the plane that a view of this shape reaches."""
        return enclosing(self.forward(outline(Window(0, 0, *shape), 64)), 0.01)

    def backward(self, points: np.ndarray) -> np.ndarray:
        points = points - self.tin.move_at(points) if self.tin else points
        inverse = np.linalg.inv(self.matrix)
        mapped = inverse[:, :2] @ points.T + inverse[:, 2:]
        # What lies beyond the horizon goes far outside the frame.
        return (mapped[:2] / mapped[2].clip(1e-12)).clip(-1e7, 1e7).T


def tiles_of(
    frame: Window,
    backward: Callable[[np.ndarray], np.ndarray],
    read: Read,
    own: Window,
    bands: Bands,
    kernel: str,
) -> Iterator[Tile]:
    """The tiles of a raster that covers `frame` of the plane, leaving out their empty parts."""
    whole = Window(0, 0, *frame.shape)
    keys = whole.tiles(TILE)
    for done, key in enumerate(keys):
        checkpoint(done / len(keys))
        window = (Window.tile(*key, TILE) & whole).shifted(frame.top, frame.left)
        tile = _reached(window, backward, read, own, bands, kernel)
        if tile and tile.valid.any():
            yield tile._replace(window=tile.window.shifted(-frame.top, -frame.left))


def resample(
    window: Window,
    backward: Callable[[np.ndarray], np.ndarray],
    read: Read,
    frame: Window,
    bands: Bands,
    kernel: str,
) -> Tile:
    """Fill a window of the plane. `backward` takes its points to those of `read`'s `frame`.

    `read` gives NaN for a band that is missing from a valid pixel, and so does the tile.
    """
    pixels = np.zeros((len(bands), *window.shape), bands.dtype)
    valid = np.zeros(window.shape, bool)
    if part := _reached(window, backward, read, frame, bands, kernel):
        if part.window == window:
            return part
        pixels = pixels.astype(part.pixels.dtype, copy=False)
        part.window.crop(pixels, window)[:], part.window.crop(valid, window)[:] = part[1:]
    return Tile(window, pixels, valid)


def _reached(
    window: Window,
    backward: Callable[[np.ndarray], np.ndarray],
    read: Read,
    frame: Window,
    bands: Bands,
    kernel: str,
) -> Tile | None:
    """`resample` for the part of the window that the frame reaches, if that has any data."""
    cells = window.coarser(MESH)
    nodes = np.empty((2, cells.height + 1, cells.width + 1))
    nodes[0] = np.arange(cells.left, cells.right + 1) * MESH
    nodes[1] = np.arange(cells.top, cells.bottom + 1)[:, None] * MESH
    mesh = backward(nodes.reshape(2, -1).T).T.reshape(nodes.shape)
    # A cell misses the frame if its four nodes lie beyond the same side.
    x, y = mesh
    beyond = np.array([x < frame.left, x > frame.right, y < frame.top, y > frame.bottom])
    beyond = beyond[:, 1:] & beyond[:, :-1]
    used = cells.around(~(beyond[..., 1:] & beyond[..., :-1]).any(0))
    if not used.area:
        return None
    window = window & used.finer(MESH)
    mesh = used._replace(bottom=used.bottom + 1, right=used.right + 1).crop(mesh, cells)
    needed = enclosing(mesh.reshape(2, -1).T) & frame
    if not needed.area:
        return None
    needed = needed.grown(3)
    values, known = read(needed)
    box = Window(0, 0, *known.shape).around(known)
    if not box.area:
        return None
    mesh = (mesh - np.reshape((needed.left, needed.top), (2, 1, 1))).astype(np.float32, "C")
    x, y = np.empty((2, *window.shape), np.float32)
    classes, bounded = bands.holding(Meaning.CLASSES), bands.bounded if kernel == "cubic" else []
    copied = kernel == "near" or bands.categorical
    limited = classes or bounded or values.dtype.kind == "f"
    # Where the data is a rectangle, as in most photos, no pixel need be looked up to be valid.
    whole = known[box.top : box.bottom, box.left : box.right].all()
    nearest = np.empty(window.shape if copied or limited or not whole else (0, 0), np.intp)
    valid, corner = np.empty(window.shape, bool), (window.top % MESH, window.left % MESH)
    limits = np.array(box & Window(0, 0, *known.shape).grown(-2), np.float32)
    _locate(mesh, corner, limits, np.ascontiguousarray(known), x, y, nearest, valid)
    if copied:
        found = values.reshape(len(values), -1).take(nearest, 1)
        np.copyto(found, found.dtype.type(0), where=~valid)
        return Tile(window, bands.cast(found), valid)
    working_type = values.dtype if values.dtype == np.uint8 else bands.working_type
    planes = values.astype(working_type)
    if whole:
        _extend_box(planes, box)
    else:
        _extend(planes, known)
    found = interpolate(planes, x, y, valid, kernel == "cubic")
    if limited:
        keep_possible(found, values, known, nearest, classes, bounded, 1)
        # A band that is missing from a valid pixel must not spread to its neighbours.
        band, row, col = np.nonzero(np.isnan(found))
        found[band, row, col] = planes.reshape(len(planes), -1)[band, nearest[row, col]]
        np.copyto(found, 0, where=~valid)
    return Tile(window, bands.cast(found), valid)


def _spread(mesh: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate from the nodes to the centres of the pixels between them, along one axis."""
    starts = np.expand_dims(np.delete(mesh, -1, axis), axis + 1)
    steps = np.expand_dims(np.diff(mesh, axis=axis), axis + 1)
    filled = starts + steps * SHARES.reshape(-1, *[1] * (2 - axis))
    return filled.reshape(*mesh.shape[:axis], -1, *mesh.shape[axis + 1 :])


def _locate_in_numpy(
    mesh: np.ndarray,
    corner: tuple[int, int],
    limits: np.ndarray,
    known: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    nearest: np.ndarray,
    valid: np.ndarray,
) -> None:
    top, left = corner
    x[:], y[:] = _spread(_spread(mesh, 2), 1)[:, top : top + len(x), left : left + x.shape[1]]
    valid[:] = (y >= limits[0]) & (x >= limits[1]) & (y < limits[2]) & (x < limits[3])
    if len(nearest):
        nearest[:] = (y.astype(np.intp) * known.shape[1] + x.astype(np.intp)) * valid
        valid &= known.take(nearest)


@kernel_or(_locate_in_numpy)
def _locate(
    mesh: np.ndarray,
    corner: tuple[int, int],
    limits: np.ndarray,
    known: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    nearest: np.ndarray,
    valid: np.ndarray,
) -> None:
    """Fill in each pixel's place, and whether that is within `limits`, the sides of a window.

    `mesh` holds the places of the nodes, and the first pixel is at `corner` of its first cell.
    Unless `nearest` is empty, it gets the flat index of the pixel there, which must be `known`.
    """
    (top, left), width, flat = corner, known.shape[1], known.ravel()
    north, west, south, east = limits
    lines = np.empty((2, mesh.shape[1], x.shape[1]), np.float32)
    for axis, node in np.ndindex(2, mesh.shape[1]):
        for col in range(x.shape[1]):
            cell, step = divmod(left + col, MESH)
            start = mesh[axis, node, cell]
            lines[axis, node, col] = start + (mesh[axis, node, cell + 1] - start) * SHARES[step]
    for row in range(len(x)):
        cell, step = divmod(top + row, MESH)
        for axis, places in enumerate((x[row], y[row])):
            above, below = lines[axis, cell], lines[axis, cell + 1]
            for col in range(len(places)):
                places[col] = above[col] + (below[col] - above[col]) * SHARES[step]
        xs, ys, inside = x[row], y[row], valid[row]
        # Apart from the look-up, and with no branches, so that many pixels are tested at once.
        for col in range(len(xs)):
            across, down = xs[col], ys[col]
            inside[col] = (down >= north) & (across >= west) & (down < south) & (across < east)
        if len(nearest):
            at = nearest[row]
            for col in range(len(xs)):
                at[col] = (np.int32(ys[col]) * width + np.int32(xs[col])) * inside[col]
            for col in range(len(xs)):
                inside[col] &= flat[np.uint64(at[col])]


def _extend_box(planes: np.ndarray, box: Window) -> None:
    """`_extend`, for data that fills a box."""
    planes[:, : box.top] = planes[:, [box.top]]
    planes[:, box.bottom :] = planes[:, [box.bottom - 1]]
    planes[..., : box.left] = planes[..., [box.left]]
    planes[..., box.right :] = planes[..., [box.right - 1]]


def _extend(planes: np.ndarray, known: np.ndarray) -> None:
    """Repeat the data two pixels past its edge, in place, so that no kernel meets a gap."""
    known, everything = known.copy(), slice(None)
    for ahead, behind in 2 * [(np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])]:
        for to, from_ in (
            ((ahead, everything), (behind, everything)),
            ((everything, ahead), (everything, behind)),
        ):
            rows, cols = np.nonzero(known[from_] > known[to])
            planes[(everything, *to)][:, rows, cols] = planes[(everything, *from_)][:, rows, cols]
            known[to][rows, cols] = True
