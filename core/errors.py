"""The errors that Seamweave raises on purpose."""

from __future__ import annotations


class SeamweaveError(Exception):
    """A problem that the user can fix. The message names the file, the cause and the remedy."""


class Cancelled(Exception):
    """The user stopped the job."""
