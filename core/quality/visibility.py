"""How plainly a seam shows in the finished mosaic.

The eye finds what neither scene has by itself: a step, a ghost, an edge that breaks. So a small
window of the mosaic is painted, and its gradients are compared with those of each scene. Whatever
matches neither is the seam's doing. Busy ground such as a treetop hides that, and plain ground
shows it, so it is divided by the gradients that are usual in the window.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..blend.render import Painting
from ..files.bands import Meaning

#: The window reaches this many pixels from the spot, and a fault is looked for in squares of LOOK.
REACH, LOOK = 24, 9
#: Grain finer than this many pixels is not seen as a fault.
GRAIN = 1.0
#: Undoes the averaging of a bare step, so that it counts as it would inside an overlap.
STEP_WEIGHT = 7 * LOOK
#: Even on flat ground, a fault must be this share of the block's texture to be seen.
THRESHOLD = 0.05


def visibility(task: tuple[Painting, tuple[int, ...], float]) -> float:
    """For a painting's window, two scenes' labels and the block's texture. About 1 is just seen."""
    painting, labels, texture = task
    canvas, window = painting.canvas, painting.canvas.window
    shown = [k for k, meaning in enumerate(canvas.bands.meanings) if meaning is not Meaning.CLASSES]
    if not shown:
        return 0.0
    painted, known = _gradients(
        painting.blend.paint(canvas)[shown], canvas.partition.read(window) > 0
    )
    apart, unseen = [], known.copy()
    for label in labels:
        own, valid = _gradients(
            canvas.balanced(label, window)[shown], canvas.scenes[label].footprint.mask(window)
        )
        apart.append(
            ndimage.uniform_filter(
                (np.square(painted - own).mean(1) * (valid & known)).sum(0), LOOK
            )
        )
        unseen &= ~valid
    # Where scenes only touch, neither has the step between them. Ground alone would average out.
    step = ndimage.uniform_filter(painted * unseen[:, None], (1, 1, 2 * LOOK, 2 * LOOK))
    fault = np.minimum(*apart) + np.square(step).mean(1).sum(0) * STEP_WEIGHT
    usual = np.median(np.square(painted).mean(1).sum(0)[known.all(0)]) if known.all(0).any() else 0
    return float(np.sqrt(max(fault.max(), 0) / (usual + THRESHOLD * texture)))


def _gradients(pixels: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed steps down and across, (2, bands, rows, columns), and where each is known."""
    valid = valid & np.isfinite(pixels).all(0)
    values = np.where(valid, pixels, 0).astype(np.float32)
    known = np.stack([valid[1:, 1:] & valid[:-1, 1:], valid[1:, 1:] & valid[1:, :-1]])
    steps = np.stack([np.diff(values, axis=1)[..., 1:], np.diff(values, axis=2)[:, 1:]])
    return ndimage.gaussian_filter(steps * known[:, None], (0, 0, GRAIN, GRAIN)), known
