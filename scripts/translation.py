"""Write or update a Qt Linguist file with the plugin's texts, keeping what is translated.

Most texts reach `tr` through helpers, where Qt's own tools cannot see them. So the algorithms are
asked for theirs, and only the messages of a run are taken from the source.
"""

from __future__ import annotations

import ast
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as xml

from headless import ROOT, start_processing

CONTEXT = "Seamweave"


def texts() -> list[str]:
    start_processing()
    from qgis.PyQt.QtCore import QCoreApplication, QTranslator

    from seamweave.algorithms.provider import algorithm_classes

    found: dict[str, None] = {}

    class Listener(QTranslator):
        def translate(self, context: str, text: str, *_: Any) -> str:
            if context == CONTEXT:
                found[text] = None
            return text

    listener = Listener()
    QCoreApplication.installTranslator(listener)
    try:
        for kind in algorithm_classes():
            algorithm = kind()
            (
                algorithm.displayName(),
                algorithm.group(),
                algorithm.shortHelpString(),
                algorithm.tags(),
            )
            algorithm.initAlgorithm()
    finally:
        QCoreApplication.removeTranslator(listener)
    for module in sorted(
        (*ROOT.glob("*.py"), *ROOT.glob("algorithms/**/*.py"), *ROOT.glob("gui/**/*.py"))
    ):
        for node in ast.walk(ast.parse(module.read_text(encoding="utf-8"))):
            is_tr = isinstance(node, ast.Call) and ast.unparse(node.func) == "tr"
            if is_tr and isinstance(node, ast.Call) and isinstance(node.args[0], ast.Constant):
                found[str(node.args[0].value)] = None
    return list(found)


def update(path: Path) -> None:
    earlier = xml.parse(path).iter("message") if path.exists() else ()
    known = {message.findtext("source"): message for message in earlier}
    root = xml.Element("TS", version="2.1", language=path.stem.partition("_")[2])
    context = xml.SubElement(root, "context")
    xml.SubElement(context, "name").text = CONTEXT
    for text in texts():
        message = xml.Element("message")
        xml.SubElement(message, "source").text = text
        xml.SubElement(message, "translation", type="unfinished")
        context.append(known.get(text, message))
    xml.indent(root)
    path.parent.mkdir(exist_ok=True)
    xml.ElementTree(root).write(path, "utf-8", xml_declaration=True)


if __name__ == "__main__":
    update(Path(sys.argv[1]))
