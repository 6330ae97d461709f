import subprocess
import sys

from headless import ROOT

# QGIS wraps the import function in Python, so another thread can run during any import.
TWO_FIRST_CALLS = """
import builtins, runpy, sys, threading, time
import numpy as np

primed, plain, ones = runpy.run_path(sys.argv[1]), builtins.__import__, np.ones((4, 4))
builtins.__import__ = lambda *given, **named: time.sleep(0.05) or plain(*given, **named)
for first_call in (lambda: primed["fft"].rfft2(ones), lambda: primed["cdist"](ones, ones)):
    threads = [threading.Thread(target=first_call) for _ in range(2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
"""


def test_two_threads_can_make_their_first_call_at_once():
    command = [sys.executable, "-c", TWO_FIRST_CALLS, str(ROOT / "core/runtime/primed.py")]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False)
