import threading
from dataclasses import dataclass

import pytest
from qgis.core import QgsProcessingException
from support import picture, save

from seamweave.core.runtime.job import OVERHEAD_MEGABYTES, open_job


@dataclass
class Sized:
    memory: int


def test_the_units_in_flight_fit_the_memory_budget():
    given, received = [], 0

    def items():
        for _ in range(20):
            given.append(Sized(100 << 20))
            yield given[-1]

    with open_job(threads=8, megabytes=OVERHEAD_MEGABYTES + 250) as job:
        for _ in job.map(id, items(), 20):
            # Two in flight, and the one that waits for room.
            assert len(given) - received <= 3
            received += 1
    assert received == 20


def test_one_thread_means_the_calling_thread():
    with open_job(threads=1) as job:
        assert set(job.map(lambda _: threading.get_ident(), range(5))) == {threading.get_ident()}


def test_a_budget_that_cannot_hold_says_what_would(run, tmp_path):
    wide = save(tmp_path / "wide.tif", picture(4, 30_000))
    with pytest.raises(QgsProcessingException, match=r"Raise it to at least \d+ MB"):
        run("mosaic", INPUT=[wide], OUTPUT=..., MEMORY=450)
