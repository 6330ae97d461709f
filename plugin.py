"""The plugin, which registers the Processing provider in the user's language."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .algorithms.provider import SeamweaveProvider

TRANSLATIONS = Path(__file__).parent / "i18n"


class SeamweavePlugin:
    def __init__(self) -> None:
        self._provider: SeamweaveProvider | None = None
        self._translator = QTranslator()

    def initProcessing(self) -> None:
        if self._provider is not None:
            return
        language = QLocale(QgsApplication.locale())
        if self._translator.load(language, "seamweave", "_", str(TRANSLATIONS)):
            QCoreApplication.installTranslator(self._translator)
        self._provider = SeamweaveProvider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            QCoreApplication.removeTranslator(self._translator)
            self._provider = None
