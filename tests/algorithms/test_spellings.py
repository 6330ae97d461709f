"""A static check for QGIS 4, which cannot be run here. Running on 3.22 checks the other end."""

import ast
import importlib
import re

import pytest
from headless import ROOT

MODULES = sorted((*ROOT.glob("*.py"), *ROOT.glob("algorithms/**/*.py"), *ROOT.glob("gui/**/*.py")))
#: What Qt 6 or QGIS 4 no longer has.
DROPPED = re.compile(r"\b(PyQt[56]|QRegExp|QDesktopWidget|QTextCodec|pyrcc|exec_|print_)\b")


def unscoped_enums(source):
    """Qt 6 has only Class.Enum.Member, where Qt 5 also has Class.Member."""
    tree = ast.parse(source)
    classes = {
        alias.asname or alias.name: getattr(importlib.import_module(node.module), alias.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("qgis.")
        for alias in node.names
    }
    # QGIS itself keeps QVariant's members, and `parameters` passes its import on.
    classes.pop("QVariant", None)
    classes["Parameter"] = importlib.import_module("qgis.core").QgsProcessingParameterDefinition
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            owner = classes.get(ast.unparse(node.value).rpartition(".")[2])
            value = getattr(owner, node.attr, None)
            if isinstance(value, int) and type(value) is not int:
                yield ast.unparse(node)


def test_the_check_tells_the_spellings_apart():
    source = "from qgis.PyQt.QtCore import Qt\nQt.red, Qt.GlobalColor.red, p.Parameter.FlagHidden"
    assert list(unscoped_enums(source)) == ["Qt.red", "p.Parameter.FlagHidden"]


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.name)
def test_nothing_is_spelt_for_qt_5_only(module):
    source = module.read_text(encoding="utf-8")
    assert not DROPPED.findall(source)
    assert not list(unscoped_enums(source))
