"""Further processes, which are real ones."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from support import Recorder, cut, features, picture, read

from seamweave.core.runtime import interpreter, job, processes

TILED = ["TILED=YES", "BLOCKXSIZE=64", "BLOCKYSIZE=64", "COMPRESS=DEFLATE"]


@pytest.fixture
def scenes(tmp_path):
    corners = [(70 * row, 70 * col) for row, col in np.ndindex(3, 4)]
    boxes = [(top, left, top + 100, left + 100) for top, left in corners]
    return cut(tmp_path, picture(240, 310), boxes, lambda k, pixels: pixels + 3 * k, options=TILED)


@pytest.fixture
def answers(monkeypatch):
    """The outcomes of the work that was passed on. A few scenes get a process, and wait for it."""
    outcomes, ask, grow = [], processes._Process.ask, processes.Processes.grow

    def noting(self, *work):
        answer = ask(self, *work)
        outcomes.append(answer[0])
        return answer

    def waiting(self, wanted):
        grow(self, wanted)
        while self and self._idle.empty():
            time.sleep(0.01)

    monkeypatch.setattr(job, "SCENES_PER_PROCESS", 2)
    monkeypatch.setattr(processes._Process, "ask", noting)
    monkeypatch.setattr(processes.Processes, "grow", waiting)
    return outcomes


def helpers():
    """The ids of this process's children that have not ended."""
    lists = Path("/proc/self/task").glob("*/children")
    return {int(child) for listed in lists for child in listed.read_text().split()}


def assert_same_as_on_one_thread(run, scenes, feedback, method=0, **values):
    mosaic = partial(run, "mosaic", INPUT=scenes, SEAM_METHOD=method, REGIONS=..., SEAMLINES=...)
    # First, so that the kernels are in the cache.
    alone, before = mosaic(OUTPUT=..., THREADS=1), helpers()
    shared = mosaic(feedback, **{"OUTPUT": ..., "THREADS": 2, **values})
    assert helpers() <= before
    assert np.array_equal(read(shared["OUTPUT"]).pixels, read(alone["OUTPUT"]).pixels)
    for layer in ("REGIONS", "SEAMLINES"):
        assert features(shared[layer]) == features(alone[layer])


@pytest.mark.parametrize(("method", "name"), [(0, "m.vrt"), *((k, "m.tif") for k in range(5))])
def test_the_result_is_that_of_one_thread(run, scenes, answers, tmp_path, method, name):
    feedback = Recorder()
    assert_same_as_on_one_thread(run, scenes, feedback, method, OUTPUT=str(tmp_path / name))
    assert answers.count(processes.DONE) > 5
    assert not feedback.warnings
    assert any("shared among 2 processes" in line for line in feedback.infos)


def test_a_process_that_is_killed_changes_nothing(run, scenes, answers):
    feedback, before = Recorder(), helpers()

    def kill(_):
        for helper in helpers() - before if len(answers) > 2 else ():
            os.kill(helper, 9)

    feedback.progressChanged.connect(kill)
    assert_same_as_on_one_thread(run, scenes, feedback)
    assert "it ended unexpectedly" in feedback.warnings[0]


def test_without_a_python_program_the_threads_do_the_work(run, scenes, answers, monkeypatch):
    monkeypatch.setattr(interpreter.sys, "exec_prefix", "/nowhere")
    monkeypatch.setattr(interpreter.sys, "executable", "/nowhere/qgis")
    feedback = Recorder()
    assert_same_as_on_one_thread(run, scenes, feedback)
    assert not answers
    assert "was not found" in feedback.warnings[0]


def test_a_memory_budget_allows_no_further_process(run, scenes, answers):
    run("mosaic", INPUT=scenes, OUTPUT=..., THREADS=2, MEMORY=2000)
    assert not answers


def test_a_fault_in_the_work_is_raised_as_by_a_thread(answers):
    feedback = Recorder()

    def convert():
        with job.open_job(feedback, 2) as work:
            work.expect(2)
            list(work.map(int, ["seven"], portable=True))

    with pytest.raises(ValueError, match="'seven'"):
        convert()
    assert answers[1:] == [processes.FAILED]
    assert not feedback.warnings


def test_a_cancelled_run_ends_its_processes(run, scenes, answers, tmp_path):
    before = helpers()
    with pytest.raises(QgsProcessingException, match="ancel"):
        run("mosaic", Recorder(50), INPUT=scenes, OUTPUT=str(tmp_path / "m.tif"), THREADS=2)
    assert processes.DONE in answers[1:]
    assert helpers() <= before
    assert not (tmp_path / "m.tif").exists()
