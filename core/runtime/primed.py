"""The parts of scipy that are built with pybind11, with their first call already made.

That call imports numpy while it holds a C++ lock. A second thread that arrives then waits for the
lock without giving up the GIL, and both hang for ever. Python lets only one thread import this.
"""

from __future__ import annotations

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist

__all__ = ["cdist", "fft"]

fft.rfft(np.zeros(2))
cdist(np.zeros((1, 1)), np.zeros((1, 1)))
