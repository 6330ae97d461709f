"""Rounding computed values to an integer type for output. Those out of range clip, never wrap."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.compiled import kernel_or


def rounded(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    limits, result = np.iinfo(dtype), np.empty(values.shape, dtype)
    # Each compiled version delays the first run, so only the usual types get one.
    usual = values.dtype == np.float32 and dtype in (np.uint8, np.uint16)
    if usual:
        _round(values.ravel(), np.float32(limits.min), np.float32(limits.max), result.ravel())
    else:
        # The largest 64-bit numbers have no float, and the nearest one is too large.
        highest = limits.max if limits.bits < 64 else np.nextafter(float(limits.max), 0)
        _round_by_passes(values.astype(np.float64), limits.min, highest, result)
    return result


def _round_by_passes(values: np.ndarray, low: Any, high: Any, result: np.ndarray) -> None:
    whole = np.rint(values)
    result[...] = np.minimum(np.maximum(whole, low, out=whole), high, out=whole)


@kernel_or(_round_by_passes)
def _round(values: np.ndarray, low: Any, high: Any, result: np.ndarray) -> None:
    for k in range(len(values)):
        result[k] = np.int32(np.rint(min(max(values[k], low), high)))
