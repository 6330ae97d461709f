"""The user's Processing options, and the provider's page among them."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsApplication, QgsProcessingProvider, QgsSettings

from ...core.runtime.compiled import allow_numba
from ..call import tr

USE_NUMBA = "SEAMWEAVE_USE_NUMBA"

_applied = True


def add_options(provider: QgsProcessingProvider) -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig, Setting
    # A standalone script need not have the Processing plugin on its path, and shows no options.
    except ImportError:
        return
    setting = Setting(provider.name(), USE_NUMBA, tr("Use numba if it is installed"), True)
    setting.read()
    ProcessingConfig.settingIcons[provider.name()] = provider.icon()
    ProcessingConfig.addSetting(setting)


def remove_options() -> None:
    try:
        from processing.core.ProcessingConfig import ProcessingConfig
    except ImportError:
        return
    ProcessingConfig.settings.pop(USE_NUMBA, None)


def apply_options() -> None:
    """Pass on only a change, so that a script's own call of `allow_numba` holds."""
    global _applied
    wanted = QgsSettings().value(f"Processing/Configuration/{USE_NUMBA}", True, type=bool)
    if wanted != _applied:
        allow_numba(wanted)
        _applied = wanted


def profile_packages() -> str:
    """The folder in the user's profile that QGIS imports packages from."""
    return str(Path(QgsApplication.qgisSettingsDirPath(), "python"))
