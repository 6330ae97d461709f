"""The foot of the dock: what is being done, with a way to cancel it, or what came of it."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QGridLayout,
    QLabel,
    QProgressBar,
    QSizePolicy,
    QToolButton,
    QWidget,
)

from ...algorithms.call import tr
from .session import Session

WARNING = "background: #ffe9b3; color: black; padding: 4px"


class Status(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._worker = session.worker
        self.message, self.bar, self.cancel = paragraph(), QProgressBar(), QToolButton()
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.cancel.setText(tr("Cancel"))
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.message, 0, 0, 1, 2)
        layout.addWidget(self.bar, 1, 0)
        layout.addWidget(self.cancel, 1, 1)
        session.told.connect(self._tell)
        self._worker.changed.connect(self._show_work)
        self._worker.progressed.connect(lambda percent: self.bar.setValue(int(percent)))
        self.cancel.clicked.connect(self._worker.cancel)
        self._show_work()

    def _tell(self, text: str, is_warning: bool) -> None:
        self.message.setText(text)
        self.message.setStyleSheet(WARNING * is_warning)

    def _show_work(self) -> None:
        errands = [one for one in self._worker.errands if one.topic != "search"]
        self.bar.setVisible(bool(errands))
        self.cancel.setVisible(bool(errands))
        if errands:
            self.bar.setFormat(f"{errands[0].title}…")
        if len(errands) == 1:
            self._tell("", False)


def paragraph(text: str = "") -> QLabel:
    """Wrapped text. A long path in it does not widen the dock."""
    label = QLabel(text)
    label.setWordWrap(True)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label
