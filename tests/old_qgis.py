"""Lets the tests drive the algorithms on Debian 11, to try its old GDAL, scipy and shapely.

Its QGIS is 3.10, which the plugin does not support. This adds the few things that came later.
"""

import importlib

import headless
import pytest
from qgis import PyQt, core

IS_OLD = core.Qgis.QGIS_VERSION_INT < 32200
needs_supported_qgis = pytest.mark.skipif(IS_OLD, reason="this needs QGIS 3.22 or later")


def fill_gaps():
    if not IS_OLD:
        return
    PyQt.sip = importlib.import_module("sip")
    # QGIS copies parameters, so a text cannot be kept on the Python object.
    helps, definition = {}, core.QgsProcessingParameterDefinition
    definition.setHelp = lambda one, text: helps.update({(one.name(), one.description()): text})
    definition.help = lambda one: helps.get((one.name(), one.description()), "")
    definition.setGuiDefaultValueOverride = lambda *_: None
    core.QgsProcessingOutputLayerDefinition.useRemapping = lambda _: False
    core.QgsProcessingFeedback.pushWarning = lambda log, text: log.pushInfo(text)
    core.QgsProcessingModelAlgorithm.validate = lambda model: (model.canExecute()[0], [])
    headless.start_processing()
    importlib.import_module("processing.core.Processing").execute = _execute


def _execute(algorithm, parameters, context, feedback):
    """QGIS 3.10's own replaces an algorithm's error by a general one."""
    running = algorithm.create()
    running.prepare(parameters, context, feedback)
    results = running.runPrepared(parameters, context, feedback)
    return True, running.postProcess(context, feedback) or results
