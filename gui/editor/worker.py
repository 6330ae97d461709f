"""Doing the editor's work in QGIS tasks, one at a time, so that QGIS never freezes."""

from __future__ import annotations

import traceback
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsMessageLog,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsTask,
)
from qgis.PyQt.QtCore import QObject, Qt, pyqtSignal

from ...algorithms.call import tr
from ...core.errors import Cancelled, SeamweaveError

# QGIS takes a task without keeping its Python half alive.
_running: set[_Task] = set()


class Log(QgsProcessingFeedback):
    """Keeps the warnings for the dock. All lines go to QGIS's Log Messages."""

    def __init__(self) -> None:
        super().__init__(False)
        self.warnings: list[str] = []

    def pushInfo(self, info: str) -> None:
        QgsMessageLog.logMessage(info, "Seamweave", Qgis.MessageLevel.Info, False)

    def pushWarning(self, warning: str) -> None:
        self.warnings.append(warning)
        QgsMessageLog.logMessage(warning, "Seamweave", Qgis.MessageLevel.Warning, False)


class Errand(NamedTuple):
    title: str
    #: It runs in the task's thread, and `then` gets its result in the main thread.
    work: Callable[[Log], Any]
    then: Callable[[Any], None]
    #: Of the errands that only look, with the same topic, the newest replaces the others.
    topic: str = ""


class Worker(QObject):
    """One at a time, because an update deletes files that a look at the project would read."""

    changed = pyqtSignal()
    progressed = pyqtSignal(float)
    #: The message, and the `Errand`.
    failed = pyqtSignal(str, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._waiting: deque[Errand] = deque()
        self._task: _Task | None = None

    @property
    def errands(self) -> list[Errand]:
        """The one that runs, and those that wait."""
        return [*([self._task.errand] if self._task else []), *self._waiting]

    def add(self, errand: Errand) -> None:
        if errand.topic:
            self.forget(errand.topic)
        self._waiting.append(errand)
        self._start_next()

    def forget(self, topic: str) -> None:
        self._waiting = deque(one for one in self._waiting if one.topic != topic)
        if self._task and self._task.errand.topic == topic:
            self._task.is_wanted = False
            self._task.log.cancel()

    def cancel(self) -> None:
        self._waiting.clear()
        if self._task:
            self._task.cancel()

    def shut_down(self) -> None:
        """A task may outlive the dock, and must not call it then."""
        self.cancel()
        if self._task:
            self._task.report = None

    def _start_next(self) -> None:
        if self._task is None and self._waiting:
            self._task = _Task(self._waiting.popleft(), self._ended)
            self._task.progressChanged.connect(self.progressed)
            _running.add(self._task)
            self.progressed.emit(0)
            QgsApplication.taskManager().addTask(self._task)
        self.changed.emit()

    def _ended(self, task: _Task) -> None:
        self._task = None
        try:
            if task.is_wanted and task.failure:
                # Later edits may have counted on this one.
                self._waiting = deque(one for one in self._waiting if one.topic)
                self.failed.emit(task.failure, task.errand)
            elif task.is_wanted:
                task.errand.then(task.result)
        finally:
            self._start_next()


class _Task(QgsTask):
    def __init__(self, errand: Errand, report: Callable[[_Task], None]) -> None:
        # The dock tells the result, so QGIS need not. Version 3.22 does not have this flag.
        silent = getattr(QgsTask.Flag, "Silent", QgsTask.Flag.CanCancel)
        super().__init__(errand.title, QgsTask.Flag.CanCancel | silent)
        self.errand, self.is_wanted = errand, True
        self.report: Callable[[_Task], None] | None = report
        self.result: Any = None
        #: A task that is cancelled while it waits for a thread never runs.
        self.failure = tr("Cancelled. The mosaic is as it was.")
        self.log = Log()
        self.log.progressChanged.connect(self.setProgress, Qt.ConnectionType.DirectConnection)

    def cancel(self) -> None:
        self.log.cancel()
        super().cancel()

    def run(self) -> bool:
        try:
            self.result, self.failure = self.errand.work(self.log), ""
        except (SeamweaveError, Cancelled, QgsProcessingException) as error:
            if not self.log.isCanceled():
                self.failure = str(error).strip()
        # An exception that left a task's thread would be lost.
        except Exception as error:
            self.log.pushWarning(traceback.format_exc())
            message = tr("Seamweave has a fault: {error!r}. Log Messages has the details.")
            self.failure = message.format(error=error)
        return True

    def finished(self, _: bool) -> None:
        _running.discard(self)
        if self.report:
            self.report(self)
