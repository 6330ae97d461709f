"""The first step of every job: from what the user chose to the list of scenes.

Folders, archives and text files of paths are expanded to files. Band files are grouped into
products, and each product becomes one input with the chosen bands.
"""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ... import options
from ...errors import SeamweaveError
from ...files.access.browsing import inside_archive, is_raster
from ...files.access.remote import is_remote, linked
from ...files.input import Alias, Input, files_of
from ...runtime.job import Job
from ...runtime.text import listed
from ..limits import check_scene_count
from . import choosing, sentinel2
from .grouping import Headers, grouped, stack
from .path_lists import is_list, listed_in
from .product import Offer, Product, split_path
from .search import search

#: The log names this many scenes that were found.
MOST_LISTED = 200


@dataclass(frozen=True)
class Gathering:
    input_folder: str = options.folder(
        "Folder of scenes",
        "Searched with all its subfolders, instead of or beside the list. Previews, masks and "
        "Seamweave's own results are skipped.",
    )
    bands: tuple[str, ...] = options.text(
        "Bands",
        "By name or number, such as B04, B03, B02 or 1-3. If not set, all of a file's bands, or "
        "the finest that all satellite products have.",
        (),
        parse=choosing.parse_bands,
        advanced=True,
    )
    find_products: bool = options.flag(
        "Recognise products",
        "Joins the files of a scene that came as one file for each band, and uses the cloud "
        "mask, scale, offset and date of Sentinel-2 and Landsat products.",
        True,
        advanced=True,
    )


class Gatherer:
    """Gathers the rasters of one job. `photos` says whether it takes any with no georeferencing."""

    def __init__(
        self, settings: Gathering, photos: bool, job: Job, alpha_is_data: bool = False
    ) -> None:
        self._alpha_is_data = alpha_is_data
        self._settings, self._photos, self._job = settings, photos, job
        self._headers = Headers()
        self._others: set[str] = set()
        #: Each scene, by its path and by the real paths of its files.
        self._scenes: dict[str, Input] = {}
        #: Every file that was chosen or found, used or not. No output may replace one.
        self.files: list[str] = []

    def helpers(self, chosen: Sequence[Input]) -> list[Input]:
        """Rasters that are not scenes, such as masks. Ask first, so that a search skips them."""
        inputs = [found for given in chosen for found in self._expanded(given, searching=False)]
        self._others.update(os.path.realpath(given.path) for given in inputs)
        return self._with_bands(inputs, ())

    def scenes(self, chosen: Sequence[Input]) -> list[Input]:
        """In the order in which their first files were chosen."""
        if folder := self._settings.input_folder:
            if not (os.path.isdir(folder) or folder.startswith("/vsi") or inside_archive(folder)):
                raise SeamweaveError(f"{folder} is not a folder. Choose the folder of the scenes.")
            chosen = [
                *chosen,
                Input(folder if folder.startswith("/vsi") else os.path.abspath(folder)),
            ]
        if not chosen:
            raise SeamweaveError("There are no input rasters. Choose at least one, or a folder.")
        files = _told_apart([found for given in chosen for found in self._expanded(given)])
        check_scene_count(len(files))
        found = self._grouped(files)
        scenes = self._with_bands(found, self._settings.bands)
        for one, scene in zip(found, scenes):
            offers = one.offers if isinstance(one, Product) else ()
            paths = [scene.path, *(part.path for offer in offers for part in offer.parts)]
            self._scenes |= {os.path.realpath(path): scene for path in paths}
            self.files += [scene.mask.path] if scene.mask else []
        if {given.path for given in chosen} != {scene.path for scene in scenes}:
            self._job.info(f"{len(scenes):,} scene{'s' * (len(scenes) > 1)}:")
            for scene in scenes[:MOST_LISTED]:
                self._job.info(f"  {scene.path}")
            if len(scenes) > MOST_LISTED:
                self._job.info(f"  and {len(scenes) - MOST_LISTED:,} more")
        self._report([one for one in found if isinstance(one, Product)])
        return scenes

    def like_a_scene(self, given: Input) -> Input:
        """A reference: the scene that it is or belongs to, or else a raster with the same bands."""
        if scene := self._scenes.get(os.path.realpath(linked(given.path))):
            return scene
        found = self._grouped(list(self._expanded(given)))
        if len(found) > 1:
            raise SeamweaveError(f"{given.path} holds {len(found)} scenes. Choose just one.")
        one, bands = found[0], self._settings.bands
        is_file = not isinstance(one, Product) or one.stacked
        # A file with just as many bands has been made to fit.
        if is_file and bands and len(self._headers[_given(one).path].data_bands) == len(bands):
            sizes = {len(self._headers[file].data_bands) for file in self._scene_files()}
            bands = bands if sizes == {len(bands)} else ()
        scene = self._with_bands(found, bands)[0]
        return self._scenes.get(os.path.realpath(scene.path), scene)

    def _scene_files(self) -> set[str]:
        return {file for scene in self._scenes.values() for file in files_of(scene.path)}

    def _expanded(
        self, given: Input, searching: bool = True, in_list: bool = False
    ) -> Iterator[Input]:
        path = linked(given.path)
        self.files.append(path)
        if not in_list and is_list(path) and not _product_of(path):
            for line in listed_in(path):
                yield from self._expanded(Input(line), searching, in_list=True)
        elif searching and (found := self._files_in(path)) is not None:
            self.files += found
            yield from (replace(given, path=linked(file)) for file in found)
        else:
            yield replace(given, path=path)

    def _files_in(self, path: str) -> list[str] | None:
        """The rasters in a folder, an archive or a product. None if `path` is a raster itself."""
        folder, start = _product_of(path) or (inside_archive(path), "")
        is_searched = path == self._settings.input_folder
        folder = folder or (path if is_searched or os.path.isdir(path) else "")
        # Some formats are a folder or an archive, such as Arc/Info grids and SRTM's .hgt.zip.
        if not folder or (not is_searched and is_raster(path)):
            return None
        found = search(folder, start, self._others, self._photos, self._headers, self._job)
        if not found:
            raise SeamweaveError(
                f"There are no scenes in {path}; the log says what was skipped. Choose another "
                "folder, or choose the files themselves."
            )
        return found

    def _grouped(self, files: Sequence[Input]) -> list[Product | Input]:
        if not self._settings.find_products:
            return list(files)
        return grouped(files, self._headers, self._job)

    def _with_bands(self, found: Sequence[Product | Input], words: Sequence[str]) -> list[Input]:
        """A file that needs no change stays as it is, and is not even opened."""
        headers = self._headers
        changed = [g for g in found if isinstance(g, Input) and (words or g.empty or g.untagged)]
        headers.read((given.path for given in changed), self._job)
        stacks = {given: stack(given, headers) for given in changed if headers[given.path].bands}
        each = [stacks.get(one, one) if isinstance(one, Input) else one for one in found]
        products = [one for one in each if isinstance(one, Product)]
        chosen = dict(zip(map(id, products), self._chosen(products, words)))
        return [
            choosing.as_input(one, chosen[id(one)], self._alpha_is_data, headers)
            if isinstance(one, Product)
            else one
            for one in each
        ]

    def _chosen(
        self, products: Sequence[Product], words: Sequence[str]
    ) -> list[Sequence[Offer] | None]:
        """Each product's bands, under the labels that they are to have. None is all of a file's."""
        loose = [product for product in products if not product.stacked]
        if words:
            chosen = {id(product): choosing.by_request(product, words) for product in products}
            choosing.check_same_meaning(words, [chosen[id(product)] for product in loose])
        else:
            chosen = dict(
                zip(map(id, loose), choosing.by_default(loose, self._job) if loose else ())
            )
        labelled = list(zip(*map(choosing.under_one_name, zip(*chosen.values()))))
        if loose:
            spare = sorted({o.label for p in loose for o in p.offers if o not in chosen[id(p)]})
            used = ", ".join(offer.label for offer in labelled[0])
            self._job.info(
                f"The scenes come as one file for each band. Using {used}."
                + (f' "Bands" can also choose {", ".join(spare)}.' if spare else "")
            )
        by_product = dict(zip(chosen, labelled))
        return [by_product.get(id(product)) for product in products]

    def _report(self, products: Sequence[Product]) -> None:
        for doubt in filter(None, (product.doubt for product in products)):
            self._job.warn(doubt)
        newer = sorted(split_path(p.given.path)[1] for p in products if p.added)
        older = sorted(split_path(p.given.path)[1] for p in products if p.added == 0)
        added = f"Sentinel-2 has added {sentinel2.ADDED:.0f} to each value of {listed(newer)}"
        if newer and older:
            self._job.warn(f"{added}, but not of {listed(older)}. They are put on one scale.")
        elif newer:
            self._job.info(f"{added}. The bands' scale and offset turn them into reflectance.")
        elif older:
            self._job.info(f"The values of {listed(older)} are 10,000 times the reflectance.")


def _given(scene: Product | Input) -> Input:
    return scene.given if isinstance(scene, Product) else scene


def _product_of(path: str) -> tuple[str, str] | None:
    """For a product's metadata file: its folder, and how the names of its bands start."""
    folder, stem, suffix = split_path(path)
    found = re.fullmatch(r"(L\w+_)MTL\.(txt|xml|json)|MTD_MSIL(1C|2A)\.xml", stem + suffix, re.I)
    return (folder[:-1] or ".", found[1] or "") if found and not is_remote(path) else None


def _told_apart(files: Sequence[Input]) -> list[Input]:
    """Where web addresses differ only in what is hidden, add a digest of that to their names."""
    targets: dict[str, set[object]] = {}
    for given in files:
        targets.setdefault(given.path, set()).add(getattr(given.path, "target", given.path))

    def distinct(path: str) -> str:
        if len(targets[path]) == 1 or not isinstance(path, Alias):
            return path
        folder, stem, suffix = split_path(path)
        digest = hashlib.sha256(str(path.target).encode()).hexdigest()[:8]
        return Alias(f"{folder}{stem}_{digest}{suffix}", path.target)

    return [replace(given, path=distinct(given.path)) for given in files]
