"""How each output looks on the map."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import PurePath
from typing import Any

from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsContrastEnhancement,
    QgsEditorWidgetSetup,
    QgsFeatureRequest,
    QgsFieldConstraints,
    QgsFillSymbol,
    QgsGraduatedSymbolRenderer,
    QgsLineSymbol,
    QgsMarkerSymbol,
    QgsPalettedRasterRenderer,
    QgsPalLayerSettings,
    QgsProperty,
    QgsRaster,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRendererCategory,
    QgsRendererRange,
    QgsRuleBasedRenderer,
    QgsSingleSymbolRenderer,
    QgsSymbolLayer,
    QgsTextBufferSettings,
    QgsTextFormat,
    QgsVectorLayer,
    QgsVectorLayerSimpleLabeling,
)
from qgis.PyQt.QtGui import QColor

from ...core.files.label_raster import scene_names
from ..call import tr

#: From good to bad. They also darken, so the order shows without colour vision.
GRADES = ("#ffffb2", "#fecc5c", "#fd8d3c", "#f03b20", "#bd0026")
#: For 1, 2, 3... scenes. The last stands for all deeper overlaps.
DEPTHS = ("#fde725", "#90d743", "#35b779", "#21918c", "#31688e", "#443983", "#440154")
#: More scenes get no legend. Nobody could read it, and each entry takes 50 KB to store.
MOST_LISTED = 500
STROKE_COLOUR = QgsSymbolLayer.Property.PropertyStrokeColor


def stretched(layer: QgsRasterLayer) -> None:
    """8-bit pictures and classes show as they are; all else from its 2nd to 98th percentile."""
    provider, renderer = layer.dataProvider(), layer.renderer()
    if renderer is None or renderer.type() not in ("multibandcolor", "singlebandgray"):
        return
    if renderer.type() == "multibandcolor":
        _in_true_colour(renderer, provider)
    how = QgsContrastEnhancement.ContrastEnhancementAlgorithm
    is_picture = provider.dataTypeSize(1) == 1 and renderer.type() == "multibandcolor"
    layer.setContrastEnhancement(
        how.NoEnhancement if is_picture else how.StretchToMinimumMaximum,
        QgsRasterMinMaxOrigin.Limits.CumulativeCut,
    )


def _in_true_colour(renderer: Any, provider: Any) -> None:
    """QGIS shows the first three bands, which for a satellite's are blue, green and red."""
    numbers = range(1, provider.bandCount() + 1)
    tagged = {provider.colorInterpretation(number): number for number in numbers}
    kinds = QgsRaster.ColorInterpretation
    red, green, blue = map(tagged.get, (kinds.RedBand, kinds.GreenBand, kinds.BlueBand))
    if red and green and blue:
        renderer.setRedBand(red)
        renderer.setGreenBand(green)
        renderer.setBlueBand(blue)


def levels(layer: QgsRasterLayer) -> None:
    def entry(count: int) -> tuple[QColor, str]:
        label = tr("1 scene") if count == 1 else tr("{count} scenes").format(count=count)
        return QColor(DEPTHS[min(count, len(DEPTHS)) - 1]), label

    highest = layer.dataProvider().bandStatistics(1).maximumValue
    _paletted(layer, {count: entry(count) for count in range(1, int(max(highest, 1)) + 1)})


def source_map(layer: QgsRasterLayer) -> None:
    names = scene_names(layer.source())
    _paletted(layer, {scene: (_scene_colour(scene), name) for scene, name in names.items()})


def by_scene(layer: QgsVectorLayer) -> None:
    """Keyed on `source`, which is what the blends read, so that an edit shows at once.

    Only outlines are drawn: tints would look like colours that balancing had failed to match.
    """
    names, other = _names(layer), _fill(QColor("grey"), tinted=False)
    if len(names) > MOST_LISTED:
        colour = QgsProperty.fromExpression('color_hsv(rand(0, 359, "source"), 70, 95)')
        other.symbolLayer(0).setDataDefinedProperty(STROKE_COLOUR, colour)
        layer.setRenderer(QgsSingleSymbolRenderer(other))
    else:
        categories = [
            QgsRendererCategory(source, _fill(_scene_colour(scene), tinted=False), name)
            for scene, (source, name) in enumerate(names.items(), 1)
        ]
        categories.append(QgsRendererCategory("", other, tr("Other")))
        layer.setRenderer(QgsCategorizedSymbolRenderer("source", categories))
    _label(layer, 'base_file_name("source")')


def offer_scenes(layer: QgsVectorLayer, paths: list[str]) -> None:
    """Make `source` a list to pick from, which includes the scenes that own no region yet.

    The form for a new region cannot be accepted until one is picked.
    """
    names = _names(layer)
    owners = set(names.values())
    names |= {path: PurePath(path).stem for path in paths if PurePath(path).stem not in owners}
    choices = {"map": [{name: source} for source, name in sorted(names.items())]}
    field = layer.fields().lookupField("source")
    layer.setEditorWidgetSetup(field, QgsEditorWidgetSetup("ValueMap", choices))
    layer.setConstraintExpression(field, 'length("source") > 0', tr("Choose the region's scene."))
    layer.setFieldConstraint(field, QgsFieldConstraints.Constraint.ConstraintNotNull)


def by_mismatch(layer: QgsVectorLayer) -> None:
    """In equal steps from 0 to the worst seam's."""
    known = (feature["mismatch"] for feature in layer.getFeatures())
    step = (max((v for v in known if isinstance(v, float)), default=0) or 1) / len(GRADES)
    root = QgsRuleBasedRenderer.Rule(None)
    for k, colour in enumerate(GRADES):
        rule = f'min(floor("mismatch" / {step!r}), {len(GRADES) - 1}) = {k}'
        label = tr("Mismatch {low:.3g} to {high:.3g}").format(low=k * step, high=(k + 1) * step)
        symbol = _line(colour, 0.5 + 0.1 * k)
        root.appendChild(
            QgsRuleBasedRenderer.Rule(symbol, 0, 0, f'"mismatch" >= 0 AND {rule}', label)
        )
    unknown = _line("#bbbbbb", 0.5), 0, 0, '"mismatch" IS NULL', tr("No overlap to compare")
    root.appendChild(QgsRuleBasedRenderer.Rule(*unknown))
    layer.setRenderer(QgsRuleBasedRenderer(root))


def places(layer: QgsVectorLayer) -> None:
    _ringed(layer, '"rank"')


def retakes(layer: QgsVectorLayer) -> None:
    _ringed(layer, '"reason"')


def gaps(layer: QgsVectorLayer) -> None:
    hatched = {"color": GRADES[4], "style": "diagonal_x", "outline_color": GRADES[4]}
    layer.setRenderer(QgsSingleSymbolRenderer(QgsFillSymbol.createSimple(hatched)))


def clouds(layer: QgsVectorLayer) -> None:
    """Outlines for what was replaced, and a tint on what the mosaic still shows."""
    categories = [
        QgsRendererCategory("replaced", _fill(QColor(DEPTHS[3]), tinted=False), tr("Replaced")),
        QgsRendererCategory("kept", _fill(QColor(GRADES[3]), tinted=True), tr("No clear scene")),
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("if(kept, 'kept', 'replaced')", categories))


def footprints(layer: QgsVectorLayer) -> None:
    """Outlines by scene, or for a flight check, by whether the frame passed."""
    if layer.fields().lookupField("refly") < 0:
        by_scene(layer)
        return
    categories = [
        QgsRendererCategory("good", _fill(QColor(DEPTHS[4]), tinted=True), tr("Good")),
        QgsRendererCategory("refly", _fill(QColor(GRADES[3]), tinted=True), tr("Fly again")),
    ]
    layer.setRenderer(QgsCategorizedSymbolRenderer("if(refly, 'refly', 'good')", categories))
    _label(layer, '"name"')


def tie_points(layer: QgsVectorLayer) -> None:
    values = [feature["fom"] for feature in layer.getFeatures()] or [0.0]
    step = (max(values) - min(values)) / len(GRADES)
    edges = [*(min(values) + k * step for k in range(len(GRADES))), max(values)]
    ranges = [
        QgsRendererRange(
            low,
            high,
            QgsMarkerSymbol.createSimple({"color": colour, "size": "1.8"}),
            tr("Merit {low:.3g} to {high:.3g}").format(low=low, high=high),
        )
        for low, high, colour in zip(edges, edges[1:], reversed(GRADES))
    ]
    layer.setRenderer(QgsGraduatedSymbolRenderer("fom", ranges))


def main_output(layer: Any) -> None:
    (stretched if isinstance(layer, QgsRasterLayer) else tie_points)(layer)


#: By the output's name, from the bottom of the map to the top.
STYLES: dict[str, Callable[[Any], None]] = {
    "LAYERS": stretched,
    "OUTPUT": main_output,
    "LEVELS": levels,
    "SOURCE_MAP": source_map,
    "FOOTPRINTS": footprints,
    "SCENE_USE": footprints,
    "CLOUDS": clouds,
    "GAPS": gaps,
    "REGIONS": by_scene,
    "SEAMLINES": by_mismatch,
    "PLACES": places,
    "RETAKES": retakes,
}


def _names(layer: QgsVectorLayer) -> dict[str, str]:
    request = QgsFeatureRequest().setSubsetOfAttributes(["name", "source"], layer.fields())
    return {feature["source"]: feature["name"] for feature in layer.getFeatures(request)}


def _scene_colour(scene: int) -> QColor:
    # The golden angle keeps the hues of neighbouring numbers apart, however many there are.
    return QColor.fromHsvF((0.97 + scene * 0.618034) % 1, 0.7, 0.95)


def _fill(colour: QColor, tinted: bool) -> QgsFillSymbol:
    rgb = f"{colour.red()},{colour.green()},{colour.blue()}"
    look = (
        {"color": f"{rgb},36", "outline_width": "0.2"}
        if tinted
        else {"style": "no", "outline_width": "0.6"}
    )
    return QgsFillSymbol.createSimple({**look, "outline_color": rgb})


def _line(colour: str, width: float) -> QgsLineSymbol:
    """With a dark casing, to show on any picture."""

    def plain(colour: str, width: float) -> QgsLineSymbol:
        look = {"color": colour, "width": str(width), "joinstyle": "round", "capstyle": "round"}
        return QgsLineSymbol.createSimple(look)

    symbol, core = plain("#202020", width + 0.3), plain(colour, width)
    symbol.appendSymbolLayer(core.symbolLayer(0).clone())
    return symbol


def _ringed(layer: QgsVectorLayer, label: str) -> None:
    ring = {"color": "0,0,0,0", "outline_color": GRADES[3], "outline_width": "0.6", "size": "5"}
    layer.setRenderer(QgsSingleSymbolRenderer(QgsMarkerSymbol.createSimple(ring)))
    _label(layer, label, distance=2.5)


def _label(layer: QgsVectorLayer, expression: str, distance: float = 0) -> None:
    halo, text, settings = QgsTextBufferSettings(), QgsTextFormat(), QgsPalLayerSettings()
    halo.setEnabled(True)
    text.setBuffer(halo)
    settings.setFormat(text)
    settings.fieldName, settings.isExpression, settings.dist = expression, True, distance
    layer.setLabeling(QgsVectorLayerSimpleLabeling(settings))
    layer.setLabelsEnabled(True)


def _paletted(layer: QgsRasterLayer, entries: dict[int, tuple[QColor, str]]) -> None:
    classes = [QgsPalettedRasterRenderer.Class(value, *entry) for value, entry in entries.items()]
    renderer = QgsPalettedRasterRenderer(layer.dataProvider(), 1, classes)
    renderer.setOpacity(0.7)
    layer.setRenderer(renderer)
