"""Handing results to QGIS: writing layers, and styling them as they load."""
