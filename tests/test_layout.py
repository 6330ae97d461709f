import ast
import subprocess
import sys

import pytest
from headless import ROOT


def imports(path):
    """The full names that a module imports, with the plugin's root left off relative ones."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            prefix = [*base, node.module] if node.module else base
            yield from (".".join([*prefix, alias.name]) for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "except_in", "forbidden"),
    [
        ("core", (), ("qgis", "PyQt", "processing", "algorithms", "plugin")),
        ("core", ("core/raster",), ("osgeo",)),
        ("core/raster", (), ("core.seams", "core.blend", "core.balance", "core.pipeline")),
        ("algorithms", (), ("numpy", "scipy", "numba", "osgeo", "PyQt")),
    ],
)
def test_imports_run_one_way(folder, except_in, forbidden):
    modules = [
        path
        for path in (ROOT / folder).rglob("*.py")
        if not path.relative_to(ROOT).as_posix().startswith(except_in)
    ]
    assert modules
    assert not [
        (p.name, name) for p in modules for name in imports(p) if name.startswith(forbidden)
    ]


def test_loading_the_plugin_does_not_import_numba():
    code = "import sys, headless; headless.start_processing(); print('numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "scripts", capture_output=True)
    assert done.stdout.strip() == b"False", done.stderr
