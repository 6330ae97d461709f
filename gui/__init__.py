"""What Seamweave adds to QGIS's windows."""
