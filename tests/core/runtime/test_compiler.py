"""A kernel that is not in the cache is compiled by a second process, while its twin stands in."""

import importlib
import sys

import numpy as np
import pytest

from seamweave.core.runtime import compiled, compiler, interpreter

SOURCE = """
from seamweave.core.runtime.compiled import kernel_or

@kernel_or(lambda *_: "twin")
def quick(values, corner, factor):
    return values[corner] * factor

@kernel_or(lambda *_: "twin")
def hopeless(values):
    return values.no_such_thing

@kernel_or(lambda *_: "twin", stands_in=False)
def alone(number):
    return number + 1
"""
ARGUMENTS = np.arange(6.0).reshape(2, 3), (1, 2), np.float32(2)


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    if reason := compiled.why_uncompiled():
        pytest.skip(reason)
    (tmp_path / "fresh_kernels.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delenv(compiled.SWITCH, raising=False)
    monkeypatch.setattr(compiled, "_failure", "")
    yield importlib.import_module("fresh_kernels")
    del sys.modules["fresh_kernels"]


def test_the_twin_stands_in_until_the_other_process_has_answered(kernels):
    assert kernels.hopeless(np.zeros(2)) == kernels.quick(*ARGUMENTS) == "twin"
    process = compiler._running
    assert process.asked[-1].wait(300)
    before = compiled.compilations()
    assert kernels.quick(*ARGUMENTS) == 10
    assert compiled.compilations() == before
    assert process._process.wait(300) == 0
    with pytest.warns(RuntimeWarning, match="cannot compile hopeless"):
        assert kernels.hopeless(np.zeros(2)) == "twin"


def test_a_twin_that_rounds_differently_never_stands_in(kernels):
    assert kernels.alone(1) == 2


@pytest.mark.parametrize("fault", ["no program", "it stops"])
def test_without_the_other_process_this_one_compiles(kernels, monkeypatch, tmp_path, fault):
    if fault == "no program":
        monkeypatch.setattr(sys, "exec_prefix", str(tmp_path))
        (tmp_path / "qgis-bin.exe").touch()
        monkeypatch.setattr(sys, "executable", str(tmp_path / "qgis-bin.exe"))
        with pytest.raises(FileNotFoundError):
            interpreter._python()
    else:
        monkeypatch.setattr(interpreter, "_START", "raise SystemExit(1)")
    assert kernels.quick(*ARGUMENTS) == "twin"
    assert all(over.wait(300) for over in kernels.quick._asked.values())
    assert kernels.quick(*ARGUMENTS) == 10


def test_both_processes_give_arguments_the_same_types(kernels):
    from numba import typeof

    square = np.zeros((4, 4), np.int32)
    arrays = square, square.T, square[::2], square[:1] > 0, np.frombuffer(b"ab", np.uint8)
    for value in (*arrays, 1, 0.5, True, np.int64(1), np.float32(1), (1, 2), (1, np.int32(2))):
        assert compiler._numba_type(*compiler.kind_of(value)) == typeof(value)
