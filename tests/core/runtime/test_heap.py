import platform
from pathlib import Path

import pytest

from seamweave.core.runtime.job import open_job


def resident_mb():
    return int(Path("/proc/self/status").read_text().partition("RssAnon:")[2].split()[0]) >> 10


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is asked to")
def test_a_job_hands_back_the_holes_that_it_leaves():
    with open_job(threads=1):
        pieces = [bytes([k % 255 + 1]) * 50_000 for k in range(3000)]
        kept = pieces[::50]
        del pieces
        held = resident_mb()
    assert resident_mb() < held - 100
    assert len(kept) == 60
