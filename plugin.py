"""The plugin, which registers the Processing provider and the menu in the user's language."""

from __future__ import annotations

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from .algorithms.provider import SeamweaveProvider

TRANSLATIONS = Path(__file__).parent / "i18n"


class SeamweavePlugin:
    def __init__(self, iface: Any = None) -> None:
        self._iface = iface
        self._provider: SeamweaveProvider | None = None
        self._translator = QTranslator()
        self._undo = ExitStack()

    def initProcessing(self) -> None:
        if self._provider is not None:
            return
        language = QLocale(QgsApplication.locale())
        if self._translator.load(language, "seamweave", "_", str(TRANSLATIONS)):
            QCoreApplication.installTranslator(self._translator)
            self._undo.callback(QCoreApplication.removeTranslator, self._translator)
        provider, registry = SeamweaveProvider(), QgsApplication.processingRegistry()
        if registry.addProvider(provider):
            self._provider = provider
            self._undo.callback(registry.removeProvider, provider)
            # Only now can the bundled models find their steps, and so their outputs.
            provider.refreshAlgorithms()

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is not None:
            from .gui.menu import Menu

            self._undo.callback(Menu(self._iface).remove)
        try:
            from processing.gui.ProviderActions import ProviderContextMenuActions

            from .gui.open_model import OpenModel
        # Without the Processing plugin there is no Toolbox, and QGIS 4 may drop its model dialog.
        except ImportError:
            return
        actions = [OpenModel()]
        ProviderContextMenuActions.registerProviderContextMenuActions(actions)
        self._undo.callback(
            ProviderContextMenuActions.deregisterProviderContextMenuActions, actions
        )

    def unload(self) -> None:
        self._undo.close()
        self._provider = None
        # QGIS forgets only the modules that it saw imported, so an update would run half old code.
        if __package__ in qgis.utils.plugins:
            for name in [name for name in sys.modules if name.startswith(f"{__package__}.")]:
                del sys.modules[name]
