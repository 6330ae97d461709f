"""Grouping frames into strips (straight passes) by their centres, for the flight check."""

from __future__ import annotations

import numpy as np
from scipy import spatial

#: A strip ends where the track turns by more than this, in degrees.
MOST_TURN = 35
#: Frames are taken to be in flight order if this share of the steps lead to a near neighbour.
ORDERLY = 0.6


def find_strips(centres: np.ndarray) -> list[list[int]]:
    """Runs of frames along straight lines. `centres` are in the order of time or name."""
    if len(centres) < 3:
        return [list(range(len(centres)))]
    apart, nearest = spatial.cKDTree(centres).query(centres, min(len(centres), 5))
    steps = np.diff(centres @ (1, 1j))
    strips = _runs(steps)
    in_lines = sum(len(strip) for strip in strips if len(strip) > 2) / len(centres)
    short = (abs(steps) <= 1.01 * apart[:-1, -1]).mean()
    if short >= ORDERLY and in_lines >= ORDERLY:
        return strips
    towards = (centres[nearest[:, 1]] - centres) @ (1, 1j)
    return _by_position(centres, towards)


def is_parallel(first: complex, second: complex) -> bool:
    return _turn(first, second) < MOST_TURN or _turn(first, -second) < MOST_TURN


def _turn(first: complex, second: complex) -> float:
    return abs(float(np.angle(first * np.conj(second), deg=True)))


def _runs(steps: np.ndarray) -> list[list[int]]:
    straight = [_turn(a, b) < MOST_TURN for a, b in zip(steps, steps[1:])] + [False, False]
    strips = [[0]]
    for k in range(len(steps)):
        # A frame taken in the turn must not claim the first frame of the next strip.
        starts = len(strips[-1]) == 1 and (straight[k] or not straight[k + 1])
        if starts or (len(strips[-1]) > 1 and straight[k - 1]):
            strips[-1].append(k + 1)
        else:
            strips.append([k + 1])
    return strips


def _by_position(centres: np.ndarray, towards: np.ndarray) -> list[list[int]]:
    """Parallel strips, along the direction in which most frames have their nearest neighbour."""
    direction = np.exp(0.5j * np.angle(np.exp(2j * np.angle(towards)).sum()))
    turned = centres @ (1, 1j) / direction
    order = np.argsort(turned.imag, kind="stable")
    breaks = np.flatnonzero(np.diff(turned.imag[order]) > 0.5 * np.median(abs(towards))) + 1
    return [part[np.argsort(turned.real[part])].tolist() for part in np.split(order, breaks)]
