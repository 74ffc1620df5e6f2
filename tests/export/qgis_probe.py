"""Open plans in QGIS and report what it finds. It runs under the Python that has QGIS.

Usage: qgis_probe.py OUT FOLDER...  For each folder, OUT gets NAME.json and a PNG for each view.
"""

import json
import os
import sys
import zipfile
from pathlib import Path

from osgeo_utils.samples.validate_cloud_optimized_geotiff import validate
from qgis import core
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtXml import QDomDocument

WIDTH_PX = 1000


def box(extent):
    return [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()]


def render(project, extent, layers, path):
    """Draw the layers, and return the labels that were placed and the errors."""
    settings = core.QgsMapSettings()
    settings.setDestinationCrs(project.crs())
    settings.setLayers(layers)
    settings.setOutputDpi(96)
    settings.setOutputSize(QSize(WIDTH_PX, round(WIDTH_PX * extent.height() / extent.width())))
    settings.setExtent(extent)
    context = project.createExpressionContext()
    context.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(str(path))
    placed = job.takeLabelingResults()
    labels = [label.labelText for label in placed.labelsWithinRect(extent)]
    return labels, [error.message for error in job.errors()]


def describe(layer):
    """Return a layer's legend as a print layout shows it, and how many features each line draws."""
    found = {"valid": layer.isValid(), "source": layer.source(), "legend": [], "counts": {}}
    if not layer.isValid():
        return found
    drawing = layer.renderer()
    found["renderer"] = drawing.type()
    if isinstance(layer, core.QgsRasterLayer):
        return found | {"legend": [label for label, _ in drawing.legendSymbologyItems()]}
    context = core.QgsExpressionContext(
        core.QgsExpressionContextUtils.globalProjectLayerScopes(layer)
    )
    for item in drawing.legendSymbolItems():
        found["legend"].append(core.QgsExpression.replaceExpressionText(item.label(), context))
    if drawing.type() == "RuleRenderer":
        for rule in drawing.rootRule().children():
            features = layer.getFeatures(rule.filterExpression())
            found["counts"][rule.label()] = sum(1 for _ in features)
    return found | {"labeled": layer.labelsEnabled(), "features": layer.featureCount()}


def warnings(layer):
    """Return what the desktop program would say in a yellow bar, such as that a font is missing."""
    context, document = core.QgsReadWriteContext(), QDomDocument()
    with zipfile.ZipFile(core.QgsProject.instance().fileName()) as archive:
        document.setContent(archive.read("plan.qgs"))
    nodes = document.elementsByTagName("maplayer")
    for node in map(nodes.at, range(nodes.count())):
        if node.firstChildElement("id").text() == layer.id():
            layer.readStyle(node, "", context)
    return [message.message() for message in context.takeMessages()]


def probe(folder, out):
    project, canvas = core.QgsProject.instance(), QgsMapCanvas()
    canvas.setObjectName("theMapCanvas")  # Under this name it reads the project's first view.
    found = {"read": project.read(str(folder / "plan.qgz")), "crs": project.crs().toWkt()}
    found["messages"] = [
        message for layer in project.mapLayers().values() for message in warnings(layer)
    ]
    extent = project.viewSettings().defaultViewExtent()
    found |= {"extent": box(extent), "canvas": box(canvas.extent()), "title": project.title()}
    credit = project.readEntry("CopyrightLabel", "/Label")[0]
    context = project.createExpressionContext()
    found["credit"] = core.QgsExpression.replaceExpressionText(credit, context)
    nodes = project.layerTreeRoot().findLayers()
    shown = [node.layer() for node in nodes if node.isVisible()]
    found["layers"] = {node.name(): describe(node.layer()) for node in nodes}
    found["shown"] = [layer.name() for layer in shown]
    found["labels"], found["errors"] = render(project, extent, shown, out / f"{folder.name}.png")
    for node in nodes:
        if not node.isVisible() or isinstance(node.layer(), core.QgsRasterLayer):
            path = out / f"{folder.name} {node.name()}.png"
            found["errors"] += render(project, extent, [node.layer()], path)[1]
    project.clear()

    # This is how the desktop program lists and adds the layers of a file that is dropped on it.
    flags = core.Qgis.SublayerQueryFlag.ResolveGeometryType
    parts = core.QgsProviderRegistry.instance().querySublayers(str(folder / "plan.gpkg"), flags)
    options = core.QgsProviderSublayerDetails.LayerOptions(project.transformContext())
    found["alone"] = [(part.name(), describe(part.toLayer(options))) for part in parts]
    found["cog_errors"] = [e for path in folder.glob("*.tif") for e in validate(str(path))[1]]
    return found


def leave_in_edit_mode(folder):
    """Start editing, as a user might, and return the layer so that it stays open."""
    layer = core.QgsVectorLayer(f"{folder / 'plan.gpkg'}|layername=uavs", "uavs")
    assert layer.startEditing()
    return layer


if __name__ == "__main__":
    application = core.QgsApplication([], True)
    application.initQgis()
    out, *folders = map(Path, sys.argv[1:])
    for folder in folders:
        (out / f"{folder.name}.json").write_text(json.dumps(probe(folder, out)))
    still_open = leave_in_edit_mode(folders[-1])
    os._exit(0)  # As in a crash, the last plan is never closed.
