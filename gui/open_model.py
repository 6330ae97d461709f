"""A Toolbox menu entry for the bundled models: QGIS offers its own only for the user's."""

from __future__ import annotations

from processing.gui.ContextAction import ContextAction
from processing.modeler.ModelerDialog import ModelerDialog
from qgis.core import QgsApplication, QgsProcessingModelAlgorithm

from ..algorithms.call import tr


class OpenModel(ContextAction):
    def __init__(self) -> None:
        super().__init__()
        self.name = tr("Edit a Copy of the Model…")

    def isEnabled(self) -> bool:
        model = self.itemData
        return isinstance(model, QgsProcessingModelAlgorithm) and model.id().startswith(
            "seamweave:"
        )

    def execute(self) -> None:
        dialog = ModelerDialog.create(self.itemData)
        # Saving then asks for a file: the next update would replace the bundled one.
        dialog.model().setSourceFilePath("")
        own_models = QgsApplication.processingRegistry().providerById("model")
        # This signal belongs to the dialog's Python half, which QGIS 4 is moving to C++.
        if hasattr(dialog, "update_model"):
            dialog.update_model.connect(own_models.refreshAlgorithms)
        dialog.show()
