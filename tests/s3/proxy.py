"""A loopback HTTP proxy in front of an S3 store. It records, delays and spoils requests."""

import contextlib
import http.client
import http.server
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

HOST = "127.0.0.1"


@dataclass
class Request:
    method: str
    target: str
    headers: dict[str, str]  # by lower-case name
    body: bytes


@dataclass
class Answer:
    status: int
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    cut: bool = False  # the connection closes halfway through the body


Forward = Callable[[Request], Answer]
# Stands in for the store, which it may consult. None closes the connection without an answer.
Rule = Callable[[Request, Forward], Answer | None]


def refusal(status: int, code: str, message: str = "") -> Answer:
    """An error as S3 words it."""
    document = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
    return Answer(status, document.encode())


class Proxy(http.server.ThreadingHTTPServer):
    """Set `delay` (seconds added to each request) and `rule` at any time."""

    request_queue_size = 128

    def __init__(self, store_port: int) -> None:
        super().__init__((HOST, 0), _Handler)
        self.store_port = store_port
        self.lock = threading.Lock()
        self.delay = 0.0
        self.rule: Rule | None = None
        self.in_flight = 0
        self.reset()

    def reset(self) -> None:
        """Starts the records anew. They hold no bodies."""
        self.requests: list[Request] = []
        self.connections = 0
        self.most_in_flight = 0

    @contextlib.contextmanager
    def recording(self, request: Request) -> Iterator[None]:
        with self.lock:
            self.requests.append(Request(request.method, request.target, request.headers, b""))
            self.in_flight += 1
            self.most_in_flight = max(self.most_in_flight, self.in_flight)
        try:
            yield
        finally:
            with self.lock:
                self.in_flight -= 1

    def handle_error(self, request: Any, client_address: Any) -> None:
        # Clients that hang up are part of the tests.
        if not isinstance(sys.exc_info()[1], OSError):
            super().handle_error(request, client_address)


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: Proxy

    def handle(self) -> None:
        with self.server.lock:
            self.server.connections += 1
        self.store = http.client.HTTPConnection(HOST, self.server.store_port, timeout=120)
        with contextlib.closing(self.store):
            super().handle()

    def forward(self, request: Request) -> Answer:
        headers = {name: value for name, value in request.headers.items() if name != "expect"}
        self.store.request(request.method, request.target, request.body or None, headers)
        response = self.store.getresponse()
        answer = Answer(response.status, response.read(),
                        {name.lower(): value for name, value in response.getheaders()})
        if response.status >= 400:
            # The store may not have read the whole request.
            self.store.close()
        return answer

    def reply(self, answer: Answer) -> None:
        headers = {name: value for name, value in answer.headers.items()
                   if name not in ("transfer-encoding", "connection")}
        if self.command != "HEAD":
            headers["content-length"] = str(len(answer.body))
        self.send_response_only(answer.status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(answer.body[:len(answer.body) // 2] if answer.cut else answer.body)

    def serve(self) -> None:
        size = int(self.headers.get("Content-Length", 0))
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, self.path, headers, self.rfile.read(size))
        answer, rule = None, self.server.rule
        if len(request.body) == size:
            with self.server.recording(request):
                time.sleep(self.server.delay)
                answer = rule(request, self.forward) if rule else self.forward(request)
        if answer:
            self.reply(answer)
        if not answer or answer.cut:
            self.close_connection = True
            self.connection.shutdown(socket.SHUT_RDWR)

    do_GET = do_HEAD = do_PUT = do_DELETE = serve


@contextlib.contextmanager
def running(store_port: int, tls: ssl.SSLContext | None = None) -> Iterator[Proxy]:
    """Serves on a free port, `server_port`, until the block ends."""
    with Proxy(store_port) as proxy:
        if tls:
            proxy.socket = tls.wrap_socket(proxy.socket, server_side=True)
        threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
