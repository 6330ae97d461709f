"""QGIS parameters, made from the core's options, and reading the values that users give them."""
