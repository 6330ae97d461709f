"""One spelling for what differs between the versions of numpy and scipy that QGIS comes with.

shapely's differences are in `shapely2`, and GDAL's in `files.gdal_calls`.
"""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy
import scipy.sparse
from scipy.sparse import csgraph

from ..errors import SeamweaveError
from .dependencies import numbers_in

SCIPY = numbers_in(scipy.__version__)
#: Before this, scipy's maximum flow has only the method of Edmonds and Karp, which is far slower.
HAS_DINIC = SCIPY >= (1, 8)

_temp_folder_lock = threading.Lock()


class _Sparse:
    """`scipy.sparse`, with arrays in place of the matrices that scipy 2 deprecates.

    So use only what means the same for both: `@` for a product, and never `*` between two.
    """

    def __getattr__(self, name: str) -> Any:
        if SCIPY >= (2,):
            renamed = {"diags": "diags_array", "eye": "eye_array", "identity": "eye_array"}
            name = renamed.get(name, name.replace("_matrix", "_array"))
        return getattr(scipy.sparse, name)


sparse: Any = _Sparse()


def objects(items: Iterable[Any]) -> np.ndarray:
    """An array with one item in each place. `np.array` would take shapely 1's shapes apart."""
    listed = list(items)
    array = np.empty(len(listed), object)
    for index, item in enumerate(listed):
        array[index] = item
    return array


def unwrap(values: np.ndarray, period: float) -> np.ndarray:
    """Add whole periods so that no step exceeds half of one. numpy 1.20 does this only for 2π."""
    turns = np.round(np.diff(values, prepend=values[:1]) / period).cumsum()
    return values - period * turns


def maximum_flow(graph: Any, source: int, sink: int) -> Any:
    """The flow along each edge of a sparse graph."""
    found = csgraph.maximum_flow(graph, source, sink)
    return found.flow if hasattr(found, "flow") else found.residual


def delaunay(points: np.ndarray, **options: Any) -> Any:
    """`scipy.spatial.Delaunay`, which keeps its messages in a temporary file.

    On Windows, scipy before 1.10 cannot open that file if the user's name is not ASCII. We then
    lend it the folder that all users share, for the length of the call.
    """
    from scipy.spatial import Delaunay

    try:
        return Delaunay(points, **options)
    except OSError:
        with _temp_folder_lock:
            usual = tempfile.gettempdir()
            tempfile.tempdir = os.environ.get("PUBLIC", usual)
            try:
                return Delaunay(points, **options)
            except OSError as error:
                raise SeamweaveError(
                    f"scipy cannot write in {usual}. Set the environment variable TEMP to a "
                    "folder whose path has only English letters, and start again."
                ) from error
            finally:
                tempfile.tempdir = usual
