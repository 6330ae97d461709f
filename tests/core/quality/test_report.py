import re
from pathlib import Path

import numpy as np
from support import features, picture, save


def test_the_page_is_complete_and_needs_no_other_file(run, tmp_path):
    # One seam of 4000 pixels between noisy scenes has far more than 20 places to choose from.
    ground, rng = picture(4000, 160, 1), np.random.default_rng(0)
    scenes = [
        save(tmp_path / f"{k}.tif", part + rng.integers(0, 3, part.shape, np.uint8), 40 * k)
        for k, part in enumerate([ground[..., :120], ground[..., 40:] + 30])
    ]
    made = run("mosaic", INPUT=scenes, OUTPUT=..., PLACES=..., REPORT=..., PLACE_COUNT=20)
    page, places = Path(made["REPORT"]).read_text(encoding="utf-8"), features(made["PLACES"])
    mismatch = [place["visibility"] for place in places]
    assert len(places) == 20
    assert mismatch == sorted(mismatch, reverse=True)
    assert page.count("<figure") == 12
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    before, after = re.search(r"([\d.]+) before balancing, ([\d.]+) after", page).groups()
    assert float(after) < float(before) / 5
    assert "<td>Seam method</td><td>Graph cut</td>" in page


def test_markup_in_a_name_stays_text(run, tmp_path):
    scenes = [
        save(tmp_path / f"{name}.tif", picture(80, 80, 1, k).astype(np.float32), 40 * k)
        for k, name in enumerate(["<script>a&b", "<img src=x>"])
    ]
    page = Path(run("mosaic", INPUT=scenes, OUTPUT=..., REPORT=...)["REPORT"]).read_text("utf-8")
    assert "&lt;script&gt;a&amp;b" in page
    assert "<script" not in page
    assert "<img src=x" not in page


def test_one_scene_has_a_report_with_no_places(run, village):
    made = run("mosaic", INPUT=village[:1], OUTPUT=..., PLACES=..., REPORT=...)
    assert features(made["PLACES"]) == []
    assert "<p>None.</p>" in Path(made["REPORT"]).read_text(encoding="utf-8")
