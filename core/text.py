"""Keeping names that come from users harmless in the files that we write."""

from __future__ import annotations


def spreadsheet_safe(text: str) -> str:
    """Stop a spreadsheet from reading a name as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
