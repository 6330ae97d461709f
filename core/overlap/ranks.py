"""Medians and percentiles of a few values. numpy's own take longer to prepare than to sort."""

from __future__ import annotations

from typing import Any

import numpy as np


def median(values: np.ndarray) -> Any:
    """Along the last axis."""
    ranked, count = np.sort(values), values.shape[-1]
    return (ranked[..., (count - 1) // 2] + ranked[..., count // 2]) / ranked.dtype.type(2)


def percentiles(values: np.ndarray, *percents: float) -> list[float]:
    ranked, last = np.sort(values), len(values) - 1
    places = (divmod(percent * last / 100, 1) for percent in percents)
    around = ((float(ranked[int(k)]), float(ranked[min(int(k) + 1, last)]), p) for k, p in places)
    return [low + part * (high - low) for low, high, part in around]
