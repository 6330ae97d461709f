"""The tree reads as the pipeline: imports run down one list, and never in a circle."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest
from headless import ROOT
from old_qgis import needs_supported_qgis

#: A module may import from its own entry and from those after it. The longest match counts.
ORDER = [
    "",
    "gui",
    "gui.editor",
    "gui.icons",
    "algorithms",
    "algorithms.bases",
    "algorithms.parameters",
    "algorithms.results",
    "algorithms.call",
    "core",
    "core.pipeline",
    "core.quality",
    "core.blend",
    "core.balance",
    "core.seams",
    "core.controls",
    "core.register",
    "core.overlap",
    "core.scenes",
    "core.files",
    "core.grid",
    "core.runtime",
    "core.options",
    "core.errors",
]
PATHS = [
    *ROOT.glob("*.py"),
    *(path for top in ("gui", "algorithms", "core") for path in (ROOT / top).rglob("*.py")),
]
MODULES = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in PATHS}


def imports(module):
    """All that a module imports, in functions and for type checking too.

    The plugin's own modules are named from its root, as in `MODULES`.
    """
    package = module.split(".")[:-1]
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            origin = [*base, node.module] if node.module else base
            for alias in node.names:
                whole, part = ".".join([*origin, alias.name]), ".".join(origin)
                yield next((n for n in (whole, f"{part}.__init__") if n in MODULES), part)


def is_in(module, package):
    return not package or f"{module}.".startswith(f"{package}.")


def height(module):
    return ORDER.index(max((entry for entry in ORDER if is_in(module, entry)), key=len))


GRAPH = {module: set(imports(module)) & MODULES.keys() for module in MODULES}


def test_imports_run_down_the_list():
    assert "core.scenes.block" in GRAPH["core.seams.partition"]
    assert not [(a, b) for a, used in GRAPH.items() for b in used if height(b) < height(a)]


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(MODULES)


def test_every_folder_of_core_has_its_place_in_the_list():
    folders = {".".join(module.split(".")[:2]) for module in MODULES if module.count(".") > 1}
    assert folders <= set(ORDER)


@pytest.mark.parametrize(
    ("package", "but", "forbidden"),
    [
        ("core", "none", ("qgis", "PyQt", "processing")),
        ("", "core.files", ("osgeo", "PyQt", "seamweave")),
        ("algorithms", "none", ("numpy", "scipy", "numba")),
        ("gui", "none", ("numpy", "scipy", "numba")),
    ],
)
def test_libraries_stay_in_their_layer(package, but, forbidden):
    modules = [module for module in MODULES if is_in(module, package) and not is_in(module, but)]
    assert modules
    assert not [(m, name) for m in modules for name in imports(m) if name.startswith(forbidden)]


def test_no_folder_is_a_heap():
    sizes = Counter(path.parent for path in PATHS if path.name != "__init__.py")
    assert not {folder: size for folder, size in sizes.items() if size > 22}


@needs_supported_qgis
def test_loading_the_plugin_does_not_import_numba():
    code = "import sys, headless; headless.start_processing(); print('numba' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "scripts", capture_output=True)
    assert done.stdout.strip() == b"False", done.stderr
