"""Rasters on the web: keeping their tokens out of sight, and outlasting passing failures."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar
from urllib.parse import parse_qs, unquote

from osgeo import gdal

from ...errors import SeamweaveError
from ...runtime.job import checkpoint
from ..gdal_calls import thread_options
from ..input import Alias, files_of

Result = TypeVar("Result")

STORES = {"s3": "/vsis3/", "gs": "/vsigs/", "az": "/vsiaz/"}
_REMOTE = re.compile(r"/vsi(curl|s3|gs|az|adls|oss|swift)|^(https?|ftp|s3|gs|az)://", re.I)
#: GDAL repeats a request that a server answers with 429 or 5xx, doubling the delay each time.
RETRIES = {"GDAL_HTTP_MAX_RETRY": "5", "GDAL_HTTP_RETRY_DELAY": "0.25"}
#: A connection that sends nothing for this many seconds has failed.
TIMEOUTS = {"GDAL_HTTP_CONNECTTIMEOUT": "30", "GDAL_HTTP_LOW_SPEED_TIME": "30"}
#: The seconds to wait before each new attempt at a read that GDAL has given up.
PAUSES = (0.25, 1.0, 3.0)
#: Asking again changes nothing after these.
_LASTING = re.compile(r"response code[^:]*: 4(?!08|29)|not recognized as|does not exist|AWS_")


def is_remote(path: str) -> bool:
    return any(_REMOTE.search(file) for file in files_of(path))


def linked(path: str) -> str:
    """A web address under a name that has no token or password. Other paths stay as they are."""
    if isinstance(path, Alias) or not is_remote(path):
        return path
    scheme, separator, rest = path.partition("://")
    target = path
    if separator and scheme.lower() in STORES:
        target = STORES[scheme.lower()] + rest
    elif separator and scheme.isalpha():
        # GDAL would download all of a bare address.
        target = f"/vsicurl/{path}"
    if path.startswith("/vsicurl?"):
        path = parse_qs(path.partition("?")[2]).get("url", ["/vsicurl"])[0]
    # The path of a file in a remote archive follows the archive's token.
    shown = without_tokens(re.sub(r"\?[^}]*", "", path))
    return shown if shown == target else Alias(shown, target)


def without_tokens(text: str) -> str:
    """Remove the query and the password from every web address in a text."""
    text = re.sub(r"(?<=://)[^/\s@]*@", "", text)
    return re.sub(r"(://[^\s?]*|/vsicurl)\?[^\s'\"`}]*[^\s'\"`}:.,]", r"\1", text)


def hiding(text: str, path: str) -> str:
    """A message of GDAL's about `path`, which may quote its token in any spelling."""
    for file in files_of(path):
        query = str(getattr(file, "target", "")).partition("?")[2]
        for spelling in filter(None, (query, unquote(query))):
            text = text.replace(f"?{spelling}", "")
    return without_tokens(text)


def patiently(path: str) -> AbstractContextManager[None]:
    """GDAL's settings for reading `path` in this thread. The user's own settings come first."""
    if not is_remote(path):
        return nullcontext()
    # GDAL does not repeat the requests that it sends in parallel.
    usual = (
        RETRIES | TIMEOUTS | {"GDAL_HTTP_LOW_SPEED_LIMIT": "1", "GDAL_HTTP_MULTIRANGE": "SERIAL"}
    )
    return thread_options(**{key: gdal.GetConfigOption(key, usual[key]) for key in usual})


def retrying(path: str, read: Callable[[], Result]) -> Result:
    """Start a read of a remote raster again if it fails, as when a connection breaks off."""
    for pause in PAUSES if is_remote(path) else ():
        try:
            return read()
        except SeamweaveError as error:
            if not str(error).startswith("Cannot read") or _LASTING.search(str(error)):
                raise
        checkpoint()
        time.sleep(pause)
        forget(path)
    return read()


def forget(path: str) -> None:
    """GDAL remembers for the whole session that an address has failed."""
    for file in files_of(path):
        if is_remote(file):
            gdal.VSICurlPartialClearCache(str(getattr(file, "target", file)))
