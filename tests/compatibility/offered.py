"""Every public name that the loaded plugin offers, found by asking it and by running it.

A name is a kind and a subject, such as `range mosaic.BLEND_WIDTH`. Some have a detail, such as
`0 to 1024`. Only public ways in are used, so this works on any release.
"""

import contextlib
import inspect
import io
import json
import re
from pathlib import Path

from osgeo import ogr
from qgis.core import QgsApplication, QgsProcessingParameterDefinition
from stored import CLOUD, PAIR

RELEASES = Path(__file__).parent / "releases"
FLAG = QgsProcessingParameterDefinition.Flag


def released_names(release):
    """The (name, detail) pairs in a release's folder."""
    lines = (release / "names.txt").read_text(encoding="utf-8").splitlines()
    return [line.partition(" = ")[::2] for line in lines]


def offered_names(processing, folder):
    """A dict of name to detail. Run it among the scenes; outputs go to `folder`."""
    from seamweave import core

    provider = QgsApplication.processingRegistry().providerById("seamweave")
    result = core.mosaic(
        PAIR,
        folder / "api.tif",
        **{layer: folder / f"{layer}.gpkg" for layer in ("regions", "seamlines", "places")},
    )
    names = {}
    for algorithm in sorted(provider.algorithms(), key=lambda algorithm: algorithm.name()):
        names.update(_declared(algorithm))
        names.update(_written(processing, algorithm, folder))
    names.update(_api(core))
    names.update(_attributes("mosaic()", result))
    for layer in ("regions", "seamlines", "places"):
        names.update(_fields(f"mosaic({layer})", folder / f"{layer}.gpkg"))
    names.update(_command())
    return names


def _is_required(parameter):
    return not parameter.flags() & FLAG.FlagOptional and parameter.defaultValue() is None


def _declared(algorithm):
    # QGIS adds a hidden parameter of its own to each model.
    parameters = [p for p in algorithm.parameterDefinitions() if p.name() != "VERBOSE_LOG"]
    parameters.sort(key=lambda parameter: parameter.name())
    yield f"algorithm {algorithm.name()}", ""
    yield f"requires {algorithm.name()}", ", ".join(p.name() for p in parameters if _is_required(p))
    for parameter in parameters:
        subject, kind = f"{algorithm.name()}.{parameter.name()}", parameter.type()
        if kind == "number" and parameter.dataType() == parameter.Type.Integer:
            kind = "integer"
        yield f"parameter {subject}", kind
        if kind in ("number", "integer"):
            yield f"range {subject}", f"{parameter.minimum():.12g} to {parameter.maximum():.12g}"
        elif kind == "enum":
            for position, label in enumerate(parameter.options()):
                yield f"choice {subject}.{position}", label
    for output in sorted(algorithm.outputDefinitions(), key=lambda output: output.name()):
        yield f"output {algorithm.name()}.{output.name()}", output.type()


def _written(processing, algorithm, folder):
    """Run an algorithm, and list the fields of its layers and the keys of its JSON files."""
    values, read_back = {"INPUT": PAIR}, {}
    for parameter in algorithm.destinationParameterDefinitions():
        suffix = "gpkg" if parameter.type() == "sink" else parameter.defaultFileExtension()
        path = folder / re.sub(r"\W", "_", f"{algorithm.name()} {parameter.name()}")
        if suffix in ("gpkg", "json"):
            read_back[parameter.name()] = path.with_suffix(f".{suffix}")
            values[parameter.name()] = str(read_back[parameter.name()])
        elif not parameter.flags() & FLAG.FlagOptional:
            values[parameter.name()] = "TEMPORARY_OUTPUT"
    if not read_back:
        return
    for name, value in {"REGIONS": str(folder / "regions.gpkg"), "MASKS": [CLOUD]}.items():
        if (parameter := algorithm.parameterDefinition(name)) and _is_required(parameter):
            values.setdefault(name, value)
    processing.run(algorithm.id(), values)
    for name, path in sorted(read_back.items()):
        subject = f"{algorithm.name()}.{name}"
        if path.suffix == ".json":
            keys = json.loads(path.read_text(encoding="utf-8"))
            yield from ((f"key {subject}.{key}", "") for key in keys)
        else:
            yield from _fields(subject, path)


def _fields(subject, path):
    store = ogr.Open(str(path))
    layer = store.GetLayer(0)
    yield f"geometry {subject}", ogr.GeometryTypeToName(layer.GetGeomType())
    for field in layer.schema:
        yield f"field {subject}.{field.GetName()}", field.GetTypeName()


def _api(core):
    for name in sorted(core.__all__):
        yield f"api {name}", ""
        if inspect.isclass(value := getattr(core, name)):
            continue
        arguments = inspect.signature(value).parameters.values()
        yield f"requires {name}()", ", ".join(a.name for a in arguments if a.default is a.empty)
        for position, argument in enumerate(arguments):
            yield f"keyword {name}({argument.name})", ""
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"position {name}({argument.name})", str(position)


def _attributes(subject, value):
    """The public values of a result, and those of the records in its lists."""
    for name in dir(value):
        if not name.startswith("_") and not callable(found := getattr(value, name)):
            yield f"attribute {subject}.{name}", ""
            if isinstance(found, list) and found:
                yield from _attributes(f"{subject}.{name}[]", found[0])


def _help(*command):
    from seamweave.core.command import main

    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


def _flags(command, text):
    for entry in re.findall(r"^  (-\S.*?)(?:  |$)", text, re.MULTILINE):
        flags = re.findall(r"(?:^|, )(--?[\w-]+)", entry)
        yield from ((f"flag {command} {flag}", "") for flag in flags)
        if words := re.search(r"\{(.*?)\}", entry):
            yield from ((f"word {command} {flags[-1]} {word}", "") for word in words[1].split(","))


def _command():
    overview = _help()
    yield from _flags("seamweave", overview)
    for command in re.findall(r"^    (\w+)", overview, re.MULTILINE):
        yield f"command {command}", ""
        yield from _flags(command, _help(command))
