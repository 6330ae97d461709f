"""The 3 x 3 transforms between two images: helpers, least-squares fits, and a RANSAC fit."""

from __future__ import annotations

import numpy as np

from .grey import project

TRIALS, MOST_ROUNDS = 128, 8
#: A trial is scored on the first JUDGES points. A fit that CONVINCING points obey ends the search.
JUDGES, CONVINCING = 200, 25
#: The best few trials are polished, because a rough one can lead to the best fit.
POLISHED = 3
#: A believable transform stretches one direction at most this much more than another.
MOST_STRETCH, MOST_ZOOM = 5.0, 10.0


def scaling(factor: float, x: float = 0.0, y: float = 0.0) -> np.ndarray:
    """Multiply by `factor`, then add (x, y)."""
    return np.array([[factor, 0, x], [0, factor, y], [0, 0, 1]], float)


def corners_of(shape: tuple[int, ...]) -> np.ndarray:
    height, width = shape
    return np.array([(0, 0), (width, 0), (width, height), (0, height)], float)


def slopes(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The 2 x 2 derivative of a transform at each point."""
    depth = points @ matrix[2, :2] + matrix[2, 2]
    bent = project(matrix, points)[:, :, None] * matrix[2, :2]
    return (matrix[:2, :2] - bent) / depth[:, None, None]


def zoom(matrix: np.ndarray, point: np.ndarray) -> float:
    """How much a transform enlarges what lies at a point."""
    depth = point @ matrix[2, :2] + matrix[2, 2]
    return float(np.sqrt(abs(np.linalg.det(matrix) / depth**3)))


def misses(matrix: np.ndarray, source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The distance from each transformed point to its target."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(np.hypot(*(project(matrix, source) - target).T), np.inf)


def fit_similarity(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The least-squares rotation, scale and shift."""
    z, w = source @ (1, 1j), target @ (1, 1j)
    centred = z - z.mean()
    turn = np.vdot(centred, w - w.mean()) / max(np.vdot(centred, centred).real, 1e-12)
    shift = w.mean() - turn * z.mean()
    return np.array(
        [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]]
    )


def fit_projective(source: np.ndarray, target: np.ndarray, radius: float = 0.0) -> np.ndarray:
    """The least-squares transform, kept near a similarity where the points do not determine it.

    Given their image's `radius`, perspective is damped if the points cover only a little of it.
    """
    before, after = _normalising(source), _normalising(target)
    source, target = (p * m[0, 0] + m[:2, 2] for p, m in ((source, before), (target, after)))
    rows = _equations(source, target)
    turn = np.vdot(source @ (1, 1j), target @ (1, 1j)) / (2 * len(source))
    near = np.array([turn.real, -turn.imag, 0, turn.imag, turn.real, 0, 0, 0])
    ridge = np.full(8, 1e-6 * len(source))
    ridge[6:] += np.square(5 * radius * before[0, 0] ** 2)
    solved = np.linalg.solve(rows.T @ rows + np.diag(ridge), rows.T @ target.ravel() + ridge * near)
    return np.linalg.inv(after) @ np.append(solved, 1).reshape(3, 3) @ before


def is_believable(matrix: np.ndarray, points: np.ndarray) -> bool:
    """Whether two views of a plane can be related like this around these points."""
    depth = points @ matrix[2, :2] + matrix[2, 2]
    if not (np.isfinite(matrix).all() and (depth * depth[0] > 0).all()):
        return False
    local = slopes(matrix, points)
    area, power = np.linalg.det(local), np.square(local).sum((1, 2))
    even = power < area * (MOST_STRETCH + 1 / MOST_STRETCH)
    return bool((even & (area < MOST_ZOOM**2) & (area > MOST_ZOOM**-2)).all())


def robust_fit(
    source: np.ndarray, target: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The transform that most points obey to within `tolerance`, and which points those are.

    Random samples, with a fixed seed, favour the first points: give the likeliest first.
    """
    count = len(source)
    if count < 4:
        return None
    before, after = _normalising(source), _normalising(target)
    a, b = project(before, source), project(after, target)
    points, limit = np.vstack([a.T, np.ones(count)]), (tolerance * after[0, 0]) ** 2
    equations = np.concatenate([_equations(a, b).reshape(-1, 2, 8), b[..., None]], 2)
    generator = np.random.default_rng(0)
    pool = count * min(12 / count, 1) ** (np.arange(TRIALS)[::-1, None] / (TRIALS - 1))
    best, best_score = None, 0.0
    for round_ in range(1, MOST_ROUNDS + 1):
        picks = (generator.random((TRIALS, 4)) * pool).astype(int)
        rows = equations[picks].reshape(TRIALS, 8, 9)
        trials = _solved(rows.transpose(0, 2, 1) @ rows, np.zeros((TRIALS, 3, 3)), 1e-10)
        scores = _scores(_squared_misses(trials, points[:, :JUDGES], b[:JUDGES]), 4 * limit)
        scores *= np.linalg.det(trials) > 0.02
        chosen = np.argsort(-scores, kind="stable")[:POLISHED]
        trials = trials[chosen[scores[chosen] >= max(best_score, 4.5)]]
        for near in _polished(trials, equations, points, b, limit):
            matrix = fit_projective(source[near], target[near])
            apart = misses(matrix, source, target)
            obeying = apart < tolerance
            score = float(_scores(np.square(apart[obeying]), tolerance**2))
            if score > best_score and is_believable(matrix, source[obeying]):
                best, best_score = (matrix, obeying), score
                break
        if best and best[1].sum() * round_ >= CONVINCING:
            break
        share = best[1].mean() if best else 0.0
        if (1 - share**4) ** (round_ * TRIALS) < 0.01 or count**4 < round_ * TRIALS * 24:
            break
    return best


def _polished(
    trials: np.ndarray, equations: np.ndarray, points: np.ndarray, target: np.ndarray, limit: float
) -> np.ndarray:
    """Which points obey each trial once it is fitted to those near it; the best trial first."""
    if not len(trials):
        return np.zeros((0, len(target)), bool)
    rows = equations.reshape(-1, 9)
    for slack in (2, 1.5):
        near = _squared_misses(trials, points, target) < slack**2 * limit
        trials = _solved((rows.T * near.repeat(2, 1)[:, None]) @ rows, trials, 1e-6)
    squares = _squared_misses(trials, points, target)
    near = squares[np.argsort(-_scores(squares, limit), kind="stable")] < limit
    return near[near.sum(1) >= 4]


def _solved(normal: np.ndarray, start: np.ndarray, ridge: float) -> np.ndarray:
    """Transforms from 9 x 9 normal equations, kept near `start` where those do not decide."""
    found = np.ones((len(normal), 9, 1))
    right = normal[:, :8, 8:] + ridge * start.reshape(-1, 9, 1)[:, :8]
    found[:, :8] = np.linalg.solve(normal[:, :8, :8] + ridge * np.eye(8), right)
    return found.reshape(-1, 3, 3)


def _squared_misses(trials: np.ndarray, points: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each trial and point. `points` are the columns (x, y, 1)."""
    x, y, depth = trials.transpose(1, 0, 2) @ points
    depth = np.maximum(depth, 1e-6)
    return np.square(x / depth - target[:, 0]) + np.square(y / depth - target[:, 1])


def _scores(squares: np.ndarray, limit: float) -> np.ndarray:
    return np.maximum(1 - squares / limit, 0).sum(-1)


def _normalising(points: np.ndarray) -> np.ndarray:
    centre = np.ones(len(points)) @ points / len(points)
    offsets = (points - centre).ravel()
    factor = 1 / max(float(offsets @ offsets / len(offsets)) ** 0.5, 1e-9)
    return scaling(factor, *(-factor * centre))


def _equations(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Two rows for each point, whose product with the eight unknowns is the target."""
    rows = np.zeros((*source.shape, 8))
    rows[..., 0, :2] = rows[..., 1, 3:5] = source
    rows[..., 0, 2] = rows[..., 1, 5] = 1
    rows[..., 6:] = -target[..., :, None] * source[..., None, :]
    return rows.reshape(*source.shape[:-2], -1, 8)
