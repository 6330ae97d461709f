"""The walk-through, in the QGIS desktop itself."""

import shutil

import old_qgis
import pytest
import screenshots
from old_qgis import needs_supported_qgis

pytestmark = needs_supported_qgis


@pytest.mark.skipif(
    old_qgis.IS_OLD or not shutil.which("xvfb-run"), reason="it needs QGIS 3.22 or later, and xvfb"
)
def test_a_new_user_installs_the_zip_and_corrects_a_mosaic_in_few_clicks(capfd):
    assert screenshots.main() == 0
    assert "leaves nothing behind" in capfd.readouterr().out
