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
    """The tiles of a raster that covers `frame` of the plane, leaving out the empty ones."""
    whole = Window(0, 0, *frame.shape)
    keys = whole.tiles(TILE)
    for done, key in enumerate(keys):
        checkpoint(done / len(keys))
        window = Window.tile(*key, TILE) & whole
        tile = resample(window.shifted(frame.top, frame.left), backward, read, own, bands, kernel)
        if tile.valid.any():
            yield tile._replace(window=window)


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
    cells = window.coarser(MESH)
    nodes = np.mgrid[cells.top : cells.bottom + 1, cells.left : cells.right + 1] * float(MESH)
    mesh = backward(nodes[::-1].reshape(2, -1).T)
    reached = enclosing(mesh) & frame
    if not reached.area:
        return Tile(window, pixels, valid)
    needed = reached.grown(3)
    values, known = read(needed)
    if not known.any():
        return Tile(window, pixels, valid)
    mesh = (mesh - (needed.left, needed.top)).T.reshape(2, *nodes.shape[1:]).astype(np.float32)
    x, y = np.empty((2, *window.shape), np.float32)
    nearest = np.empty(window.shape, np.intp)
    corner = window.top % MESH, window.left % MESH
    _locate(np.ascontiguousarray(mesh), corner, np.ascontiguousarray(known), x, y, nearest, valid)
    if kernel == "near" or bands.categorical:
        found = values.reshape(len(values), -1).take(nearest, 1)
        np.copyto(found, found.dtype.type(0), where=~valid)
        return Tile(window, bands.cast(found), valid)
    classes, bounded = bands.holding(Meaning.CLASSES), bands.bounded if kernel == "cubic" else []
    working_type = values.dtype if values.dtype == np.uint8 else bands.working_type
    planes = _extended(values.astype(working_type), known)
    found = interpolate(planes, x, y, valid, kernel == "cubic")
    if classes or bounded or values.dtype.kind == "f":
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
    known: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    nearest: np.ndarray,
    valid: np.ndarray,
) -> None:
    (top, left), (height, width) = corner, known.shape
    x[:], y[:] = _spread(_spread(mesh, 2), 1)[:, top : top + len(x), left : left + x.shape[1]]
    inside = (x >= 2) & (x < width - 2) & (y >= 2) & (y < height - 2)
    nearest[:] = (y.astype(np.intp) * width + x.astype(np.intp)) * inside
    valid[:] = inside & known.take(nearest)


@kernel_or(_locate_in_numpy)
def _locate(
    mesh: np.ndarray,
    corner: tuple[int, int],
    known: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    nearest: np.ndarray,
    valid: np.ndarray,
) -> None:
    """Fill in each pixel's place, the flat index of the pixel there, and whether that is `known`.

    `mesh` holds the places of the nodes, and the first pixel is at `corner` of its first cell.
    """
    (top, left), (height, width), flat = corner, known.shape, known.ravel()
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
        xs, ys, at, inside = x[row], y[row], nearest[row], valid[row]
        # Apart from the look-up, and with no branches, so that many pixels are tested at once.
        for col in range(len(xs)):
            across, down = xs[col], ys[col]
            within = (across >= 2) & (across < width - 2) & (down >= 2) & (down < height - 2)
            at[col], inside[col] = (np.int32(down) * width + np.int32(across)) * within, within
        for col in range(len(xs)):
            inside[col] &= flat[np.uint64(at[col])]


def _extended(planes: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Repeat the data two pixels past its edge, in place, so that no kernel meets a gap."""
    if known.all():
        return planes
    box = Window(0, 0, *known.shape).around(known)
    if known[box.top : box.bottom, box.left : box.right].all():
        planes[:, : box.top] = planes[:, [box.top]]
        planes[:, box.bottom :] = planes[:, [box.bottom - 1]]
        planes[..., : box.left] = planes[..., [box.left]]
        planes[..., box.right :] = planes[..., [box.right - 1]]
        return planes
    known, everything = known.copy(), slice(None)
    for ahead, behind in 2 * [(np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])]:
        for to, from_ in (
            ((ahead, everything), (behind, everything)),
            ((everything, ahead), (everything, behind)),
        ):
            rows, cols = np.nonzero(known[from_] > known[to])
            planes[(everything, *to)][:, rows, cols] = planes[(everything, *from_)][:, rows, cols]
            known[to][rows, cols] = True
    return planes
