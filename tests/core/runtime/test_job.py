import threading
from dataclasses import dataclass, replace

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from support import picture, save

from seamweave.core.runtime import blas
from seamweave.core.runtime.job import OVERHEAD_MEGABYTES, open_job
from seamweave.core.runtime.parcels import Parcels, unpack
from seamweave.core.runtime.workers import CallingThread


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


def test_batches_keep_the_items_order_and_leave_every_worker_some():
    handed = []

    class Batching(CallingThread):
        ahead, batch = 3, 4

        def submit(self, unit, item, ticket):
            handed.append(item)
            return super().submit(unit, item, ticket)

    with open_job(threads=1) as job:
        for count, sizes in ((5, [1] * 5), (7, [2, 2, 2, 1]), (18, [4, 4, 4, 4, 2])):
            handed.clear()
            results = replace(job, workers=Batching()).map(str, iter(range(count)), count)
            assert list(results) == list(map(str, range(count)))
            assert [np.size(items) for items in handed] == sizes


class Shared(list):
    sent_once = True


def test_a_shared_object_is_stored_once_and_never_taken_for_another(tmp_path):
    parcels, shared = Parcels(tmp_path), Shared(range(5000))
    packed = [parcels.pack((k, shared)) for k in range(3)]
    assert max(map(len, packed)) < 500
    assert len(list(tmp_path.iterdir())) == 1
    assert unpack(packed[2]) == (2, shared)
    # Each of these dies at once, so the next one gets its address.
    assert [unpack(parcels.pack(Shared([k]))) for k in range(9)] == [[k] for k in range(9)]


def test_openblas_has_one_thread_until_the_last_job_ends():
    def counts():
        return [count() for count, _ in blas.controls()]

    if max(before := counts(), default=1) == 1:
        pytest.skip("there is no OpenBLAS with several threads")
    with open_job():
        with open_job():
            pass
        assert set(counts()) == {1}
    assert counts() == before
