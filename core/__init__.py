"""All of Seamweave's image processing. Nothing here imports QGIS or Qt."""
