"""A web server on this machine that serves a folder by ranges, counts bytes and can misbehave."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlsplit


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        file = server.folder / Path(address.path).name
        if server.token not in address.query or not file.is_file():
            return self.answer(404 if server.token in address.query else 403, 0)
        data = file.read_bytes()
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        if self.command == "HEAD":
            return self.answer(200, len(data))
        first, last = map(int, span.groups()) if span else (0, len(data))
        part, fault = data[first : last + 1], server.faults.pop() if first and server.faults else 0
        if fault >= 400:
            return self.answer(fault, 0)
        whole = f"bytes {first}-{first + len(part) - 1}/{len(data)}"
        self.answer(206 if span else 200, len(part), whole)
        part = part[: len(part) // 2] if fault else part
        server.sent.append(len(part))
        return self.wfile.write(part)

    do_HEAD = do_GET

    def answer(self, status, length, span=""):
        self.send_response(status)
        self.send_header("Content-Length", str(length))
        self.send_header("Accept-Ranges", "bytes")
        if span:
            self.send_header("Content-Range", span)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def serving(folder):
    """Each of `faults` spoils one request for pixels: a status, or 1 to break off halfway."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.token, server.faults, server.sent = Path(folder), "", [], []
        server.host = f"127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()
