"""Running a function in QGIS's main thread, which alone may change the project's layers."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from qgis.PyQt.QtCore import QCoreApplication, QObject, Qt, QThread, pyqtSignal, pyqtSlot

from ...core.errors import SeamweaveError

Result = TypeVar("Result")

#: A script that waits for a task, and handles no events meanwhile, would never answer.
PATIENCE_SECONDS = 60.0

_on_their_way: set[_Errand] = set()


def is_main_thread() -> bool:
    return bool(QThread.currentThread() == QCoreApplication.instance().thread())


def in_main_thread(action: Callable[[], Result]) -> Result:
    """Wait for the result. If QGIS does not answer, `action` is dropped."""
    future = _started(action)
    if not wait([future], PATIENCE_SECONDS).done and future.cancel():
        raise SeamweaveError(
            "QGIS is too busy to reload the layers that show the outputs. Remove them from the "
            "project, or let the script that waits for this task process events."
        )
    return future.result()


def in_main_thread_soon(action: Callable[[], object]) -> None:
    """For what must be done, however late. It is waited for, but not for ever."""
    if wait([future := _started(action)], PATIENCE_SECONDS).done:
        future.result()


def _started(action: Callable[[], Result]) -> Future[Result]:
    future: Future[Result] = Future()
    if is_main_thread():
        future.set_result(action())
    else:
        _Errand(action, future).send()
    return future


class _Errand(QObject):
    _sent = pyqtSignal()

    def __init__(self, action: Callable[[], Any], future: Future[Any]) -> None:
        super().__init__()
        self._action, self._future = action, future

    def send(self) -> None:
        _on_their_way.add(self)
        self.moveToThread(QCoreApplication.instance().thread())
        self._sent.connect(self._run, Qt.ConnectionType.QueuedConnection)
        self._sent.emit()

    @pyqtSlot()
    def _run(self) -> None:
        try:
            if self._future.set_running_or_notify_cancel():
                self._future.set_result(self._action())
        except Exception as error:
            self._future.set_exception(error)
        finally:
            _on_their_way.discard(self)
