"""Reaching rasters that are more than a file on disk: views, web addresses, folders, archives."""
