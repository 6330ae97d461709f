"""Run algorithms in this process under limits that a test cannot safely set on its own.

Standard input is JSON: {"limits": {"RLIMIT_...": number}, "runs": [[algorithm, parameters]]}.
Each run prints one line of JSON. "RLIMIT_AS" counts from what is in use once QGIS has started.
"""

import json
import os
import resource
import signal
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "scripts"))

import headless
import old_qgis


def status(name):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(name))


def main(task):
    old_qgis.fill_gaps()
    processing = headless.start_processing()
    from qgis.core import QgsProcessingException, QgsProcessingFeedback

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    for name, values, *more in task["runs"]:
        options, feedback = {**task, **(more[0] if more else {})}, QgsProcessingFeedback()
        if folder := options.get("kill_when_drafting_in"):
            feedback.progressChanged.connect(lambda _, folder=folder: kill_if_drafting(folder))
        for key, limit in options.get("limits", {}).items():
            kind, base = getattr(resource, key), status("VmSize") * (key == "RLIMIT_AS")
            resource.setrlimit(kind, (base + limit, resource.getrlimit(kind)[1]))
        start, error = time.process_time(), ""
        try:
            processing.run(f"seamweave:{name}", values, feedback=feedback)
        except QgsProcessingException as failure:
            error = str(failure)
        result = {"error": error, "cpu": time.process_time() - start, "peak": status("VmHWM")}
        sys.stdout.write(json.dumps(result) + "\n")
        sys.stdout.flush()


def kill_if_drafting(folder):
    if any(draft.stat().st_size > 100_000 for draft in Path(folder).glob(".*.partial")):
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main(json.loads(sys.stdin.read()))
    # QGIS can crash while Python shuts down.
    os._exit(0)
