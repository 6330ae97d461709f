"""The manual is current, its links lead somewhere, and its examples run."""

import inspect
import re
import shlex
import shutil
import zipfile
from pathlib import Path

import algorithm_reference
import api_reference
import numpy as np
import pytest
from headless import ROOT
from old_qgis import needs_supported_qgis
from package import write_zip
from qgis.core import QgsProject
from support import read

from seamweave import core
from seamweave.algorithms.bases.web_pages import to_html
from seamweave.core import command
from seamweave.core.pipeline.settings import BLENDS, SEAM_METHODS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def follow(processing, village, tmp_path, monkeypatch, qgis_new_project):
    """Run a page's examples in order, in a folder like demo/, and return the rasters they wrote."""
    shutil.copytree(Path(village[0]).parent, tmp_path / "scenes")
    monkeypatch.chdir(tmp_path)

    def run_examples(page):
        names = {}
        text = (ROOT / page).read_text(encoding="utf-8")
        for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", text, re.M | re.S):
            if language == "python":
                exec(compile(code, page, "exec"), names)
                continue
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, command.main(arguments)) == ("seamweave", 0)
        return {path.stem: read(path) for path in tmp_path.glob("*.tif")}

    yield run_examples
    # Closing a layer writes its statistics beside its path, which is relative.
    QgsProject.instance().clear()


@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("README.md", {"village", "north"}),
        ("docs/scripting.md", {"village", "chained", "first", "second", "third"}),
    ],
)
def test_the_examples_write_their_mosaics(follow, page, written):
    made = follow(page)
    assert set(made) == written
    assert all(mosaic.valid.mean() > 0.8 for mosaic in made.values())


def test_the_edit_by_hand_changes_the_crossroads_and_nothing_far_off(follow):
    made = follow("docs/controls.md")
    changed = np.abs(made["after"].pixels - made["before"].pixels.astype(int)).max(0)
    assert changed[400:470, 420:520].max() > 30
    changed[270:600, 290:650] = 0
    assert not changed.any()


@needs_supported_qgis
def test_the_reference_is_current(processing):
    written = (ROOT / "docs/algorithms.md").read_text(encoding="utf-8")
    assert written == algorithm_reference.page(), "Run: make reference"


def test_the_api_is_described_in_full():
    reference, stub = (ROOT / "docs/api.md").read_text("utf-8"), ROOT / "core/__init__.pyi"
    assert (reference, stub.read_text("utf-8")) == (api_reference.page(), api_reference.stub()), (
        "Run: make reference"
    )
    pages = reference + (ROOT / "docs/scripting.md").read_text("utf-8")
    functions = [getattr(core, name) for name in core.__all__ if name.islower()]
    keywords = [name for function in functions for name in inspect.signature(function).parameters]
    names = *core.__all__, *keywords, *(choice.word for choice in (*SEAM_METHODS, *BLENDS))
    assert not [name for name in names if f"`{name}" not in pages]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in map(algorithm_reference.anchor, headings)


def test_the_zip_has_every_page_as_html_with_working_links(tmp_path):
    with zipfile.ZipFile(write_zip(tmp_path)) as archive:
        archive.extractall(tmp_path)
    pages = {path: path.read_text("utf-8") for path in tmp_path.rglob("*.html")}
    assert {page.stem for page in PAGES} | {"algorithm-mosaic"} <= {path.stem for path in pages}
    for path, text in pages.items():
        prose = re.sub(r"<(pre|code|style)>.*?</\1>", "", text, flags=re.S)
        assert not re.findall(r".*(?:`|\*\*|\]\(|\|---|<p>#).*", prose), path.name
        for name, anchor in re.findall(r'(?:href|src)="([^":#]*)#?([^":]*)"', prose):
            target = (path.parent / name).resolve() if name else path
            assert target.exists(), path.name
            assert not anchor or f'id="{anchor}"' in pages[target]


def test_markdown_becomes_html():
    text = (
        "1. One *a*\n   `<b>`\n\n       code\n2. [Two](b.md#c)\n\n| A |\n|---|\n| 1 \\| 2 < 3 |\n"
    )
    assert to_html(text).replace("\n", "") == (
        '<ol start="1"><li><p>One <em>a</em><code>&lt;b&gt;</code></p><pre>code</pre></li>'
        '<li><p><a href="b.html#c">Two</a></p></li></ol>'
        "<table><tr><th>A</th></tr><tr><td>1 | 2 &lt; 3</td></tr></table>"
    )
