"""The source uses nothing that only some of the supported packages have."""

import ast
import re

import pytest
from headless import ROOT

RUNTIME = ROOT / "core/runtime"
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for pattern in ("*.py", "core/**/*.py", "algorithms/**/*.py", "gui/**/*.py")
    for path in ROOT.glob(pattern)
    if path
    not in [RUNTIME / f"{name}.py" for name in ("shapely1", "shapely2", "versions", "primed")]
}
#: What to write instead of each pattern. `versions` and `shapely2` are in core/runtime.
INSTEAD = {
    r"^from scipy.* import .*\b(fft|cdist|pdist)\b|spatial\.distance\.": "runtime.primed",
    r"^\s*(import|from) shapely\b": "from ..runtime import shapely2 as shapely",
    r"(?<!shapely)\.(point_on_surface|segmentize|offset_curve)\(": "the function",
    r"(?<!shapely)\.(dwithin|contains_properly)\(": "the function",
    r"(?<!shapely)\.(normalize\(\)|buffer\(.*(quad_segs|_style))": "the function",
    r"np\.array\(.*\bobject\)": "versions.objects",
    r"np\.unwrap\(.*period": "versions.unwrap",
    r"\bDelaunay\(": "versions.delaunay",
    r"csgraph\.maximum_flow\(": "versions.maximum_flow",
    r"^from scipy import .*\bsparse\b": "versions.sparse",
    r"\b(KDTree|c[so][ro]_array)\b": "cKDTree, or the matrix of versions.sparse",
}


@pytest.mark.parametrize("pattern", INSTEAD)
def test_what_differs_between_versions_is_used_through_one_module(pattern):
    users = [name for name, source in SOURCES.items() if re.search(pattern, source, re.M)]
    assert not users, f"Use {INSTEAD[pattern]}."


def test_all_that_is_asked_of_shapely_exists_for_version_1():
    offered = set()
    for node in ast.parse((RUNTIME / "shapely1.py").read_text(encoding="utf-8")).body:
        if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
            offered.add(node.name)
        elif isinstance(node, ast.ImportFrom):
            offered |= {alias.asname for alias in node.names}
        elif isinstance(node, ast.Assign):
            offered |= {n.id for n in ast.walk(node.targets[0]) if isinstance(n, ast.Name)}
    used = {
        node.attr
        for source in SOURCES.values()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "shapely"
    }
    assert "union_all" in used
    assert not used - offered, "Add these to core/runtime/shapely1.py."
