"""The list of the places to check, worst first, to step through and tick off."""

from __future__ import annotations

from qgis.PyQt.QtCore import Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QGridLayout,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QPushButton,
    QWidget,
)

from ...algorithms.call import tr
from ...core.pipeline.project import ListedPlace
from ..icons import qgis_icon
from .session import Session

TICKED, OPEN = Qt.CheckState.Checked, Qt.CheckState.Unchecked


class Places(QWidget):
    #: The user has chosen a `ListedPlace`; the chosen place is no longer listed.
    chosen = pyqtSignal(object)
    lost = pyqtSignal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._places: list[ListedPlace] = []
        self.heading, self.list = QLabel(), QListWidget()
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.next = QPushButton(qgis_icon("mActionArrowRight"), tr("Next"))
        self.next.setToolTip(tr("Go to the next place that is not ticked off"))
        self.tick = QPushButton(qgis_icon("mIconSuccess"), tr("Looks fine"))
        self.tick.setToolTip(tr("Tick this place off, and go to the next"))
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.heading, 0, 0, 1, 2)
        layout.addWidget(self.list, 1, 0, 1, 2)
        layout.addWidget(self.tick, 2, 0)
        layout.addWidget(self.next, 2, 1)
        session.changed.connect(self._fill)
        self.list.itemSelectionChanged.connect(self._go)
        # A click on the current place leads back to it, after the user has panned away.
        self.list.itemPressed.connect(self._go)
        self.list.itemChanged.connect(self._note)
        self.next.clicked.connect(self._step)
        self.tick.clicked.connect(self._tick_off)

    @property
    def _row(self) -> int:
        """Not the list's current row, which Qt sets whenever the list gets the focus."""
        return next((index.row() for index in self.list.selectedIndexes()), -1)

    def _fill(self) -> None:
        review, row = self._session.review, self._row
        current = self._places[row].key if row >= 0 else ""
        self._places, ticked = (review.places, review.ticked) if review else ([], set())
        self.list.blockSignals(True)
        self.list.clear()
        for place in self._places:
            item = QListWidgetItem(f"{place.rank}. {_in_words(place)}", self.list)
            item.setToolTip(item.text())
            item.setCheckState(TICKED if place.key in ticked else OPEN)
            if place.key == current:
                self.list.setCurrentItem(item)
        self.list.blockSignals(False)
        if self._row < 0:
            self.lost.emit()
        self._count()

    def _open_rows(self) -> list[int]:
        return [k for k in range(self.list.count()) if self.list.item(k).checkState() == OPEN]

    def _count(self) -> None:
        left, count = len(self._open_rows()), len(self._places)
        text = tr("Places to check: {left} of {count} left") if count else tr("No places to check")
        self.heading.setText(f"<b>{text.format(left=left, count=count)}</b>")
        self.next.setEnabled(left > 0)
        self.tick.setEnabled(self._row in self._open_rows())

    def _go(self) -> None:
        if self._row >= 0:
            self.chosen.emit(self._places[self._row])
        self._count()

    def _note(self, item: QListWidgetItem) -> None:
        self._session.tick(self._places[self.list.row(item)], item.checkState() == TICKED)
        self._count()

    def _step(self) -> None:
        if rows := self._open_rows():
            row = next((row for row in rows if row > self._row), rows[0])
            self.list.setCurrentRow(row)

    def _tick_off(self) -> None:
        self.list.item(self._row).setCheckState(TICKED)
        self._step()


def _in_words(place: ListedPlace) -> str:
    if place.kind != "seam":
        what = {"cloud": tr("Cloud"), "shadow": tr("Shadow")}.get(place.kind, place.kind.title())
    elif place.in_avoid:
        what = tr("Crosses an object")
    else:
        what = tr("Visible seam") if place.visibility >= 1 else tr("Faint seam")
    return f"{what}: {', '.join(place.scenes)}"
