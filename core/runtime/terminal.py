"""Showing a run's log and progress bar in a terminal, in place of QGIS's dialog."""

from __future__ import annotations

import time
from typing import TextIO

BAR = 40


class Terminal:
    """Feedback that redraws one line on a terminal, and adds a line for each tenth in a log."""

    def __init__(self, stream: TextIO, quiet: bool) -> None:
        self._stream, self._quiet = stream, quiet
        self._live = stream.isatty()
        self._started = time.monotonic()
        self._shown = (-1, -1)
        self._bar = ""
        self.cancelled = False

    def setProgress(self, progress: float, /) -> None:
        percent, seconds = int(progress + 1e-6), int(time.monotonic() - self._started)
        state = (percent, seconds) if self._live else (percent // 10, 0)
        if self._quiet or state == self._shown:
            return
        self._shown = state
        filled = "#" * (percent * BAR // 100)
        bar = f"[{filled:<{BAR}}] {percent:3}% {seconds // 60}:{seconds % 60:02}"
        if self._live:
            self._bar = bar
        self._write(f"\r{bar}" if self._live else f"{bar}\n")

    def isCanceled(self) -> bool:
        return self.cancelled

    def pushInfo(self, info: str, /) -> None:
        if not self._quiet:
            self._above_bar(info)

    def pushWarning(self, warning: str, /) -> None:
        self._above_bar(f"Warning: {warning}")

    def finish(self, message: str) -> None:
        """Leave the bar where it is, and say how the run ended."""
        self._write("\n" * bool(self._bar) + message + "\n" * bool(message))

    def _above_bar(self, line: str) -> None:
        wipe = f"\r{' ' * len(self._bar)}\r" if self._bar else ""
        self._write(f"{wipe}{line}\n{self._bar}")

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()
