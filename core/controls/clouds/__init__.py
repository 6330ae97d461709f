"""Finding cloud, cloud shadow and sun glint without masks. Start at `finding.py`."""
