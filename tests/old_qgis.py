"""Lets the tests drive the algorithms on Debian 11, to try its old GDAL, scipy and shapely.

Its QGIS is 3.10, which the plugin does not support. This adds the few things that came later.
"""

import importlib
import sys

from qgis import PyQt, core

IS_OLD = core.Qgis.QGIS_VERSION_INT < 32200


def fill_gaps():
    if not IS_OLD:
        return
    PyQt.sip = importlib.import_module("sip")
    core.QgsProcessingParameterDefinition.setHelp = lambda *_: None
    core.QgsProcessingParameterDefinition.setGuiDefaultValueOverride = lambda *_: None
    core.QgsProcessingOutputLayerDefinition.useRemapping = lambda _: False
    core.QgsProcessingFeedback.pushWarning = core.QgsProcessingFeedback.pushInfo
    sys.path.append(f"{core.QgsApplication.pkgDataPath()}/python/plugins")
    importlib.import_module("processing.core.Processing").execute = _execute


def _execute(algorithm, parameters, context, feedback):
    """QGIS 3.10's own replaces an algorithm's error by a general one."""
    running = algorithm.create()
    running.prepare(parameters, context, feedback)
    results = running.runPrepared(parameters, context, feedback)
    return True, running.postProcess(context, feedback) or results
