"""Serves the page and its events on loopback, to that page alone."""

import errno
import os
import re
from collections.abc import Generator
from contextlib import closing, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any

from streamsep.errors import UsageError
from streamsep.monitor.feed import Feed

_PAGE = Path(__file__).with_name("page")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)  # any port, for tunnels
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class PageServer(ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would share a port that is in use
    request_queue_size = 32

    def __init__(self, port: int, feed: Feed) -> None:
        self.feed = feed
        self.files = {f"/{path.name}": path for path in _PAGE.iterdir() if path.suffix in _TYPES}
        self.files["/"] = self.files["/index.html"]
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be opened ({error.strerror})"
            raise UsageError(f"Port {port} {cause}: give another --port, or 0 for any free one.") from None


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 30
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(OSError):  # the page was closed
            super().handle()

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        events = re.fullmatch(r"/events|/audio/([a-z0-9]{1,16})", path)
        if not self._is_from_here(is_private=bool(events)):
            self.send_error(HTTPStatus.FORBIDDEN, explain="The monitor answers only its own page, at 127.0.0.1")
        elif events:
            self._stream(self.server.feed.sound(events[1]) if events[1] else self.server.feed.snapshots())
        elif file := self.server.files.get(path):
            self._begin(_TYPES[file.suffix])
            self.wfile.write(file.read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Requests are not worth a line each."""

    def _is_from_here(self, is_private: bool) -> bool:
        """Host stops a site that points its own name at 127.0.0.1; the others stop a site that asks directly."""
        hosts = self.headers.get_all("Host", [])
        return (
            len(hosts) == 1
            and _LOCAL_HOST.fullmatch(hosts[0]) is not None
            and all(origin == f"http://{hosts[0]}" for origin in self.headers.get_all("Origin", []))
            and not (is_private and self.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"))
        )

    def _begin(self, content_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        for name, value in (_HEADERS | {"Content-Type": f"{content_type}; charset=utf-8"}).items():
            self.send_header(name, value)
        self.end_headers()

    def _stream(self, events: Generator[bytes]) -> None:
        with closing(events):
            first = next(events)  # by which the feed knows of this page
            self._begin("text/event-stream")
            self.wfile.write(b"retry: 500\n\n" + first)
            for event in events:
                self.wfile.write(event)
