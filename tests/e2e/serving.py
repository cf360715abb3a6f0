"""Runs a backupd on loopback, and talks to it as its users do."""

import http.client
import json
import os
import re
import socket
import subprocess
import time

import pytest

from support import BACKUPD, TIMEOUT, Repo


def eventually(probe, what):
    """Waits until `probe` gives something true, and returns that."""
    deadline = time.monotonic() + TIMEOUT
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return found


def backupd(*args, code):
    """Runs a backupd that is expected to exit by itself."""
    done = subprocess.run([BACKUPD, *map(str, args)], capture_output=True, text=True,
                          timeout=TIMEOUT)
    assert done.returncode == code, done.stderr
    return done


def make_certificate(name):
    """Writes NAME.pem, self-signed for 127.0.0.1, and NAME.key."""
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-subj", f"/CN={name}", "-addext",
                    "subjectAltName=IP:127.0.0.1", "-keyout", f"{name}.key", "-out", f"{name}.pem"],
                   check=True, capture_output=True)


def answer_on(connection):
    """Reads one response from a socket; its `body` is bytes."""
    response = http.client.HTTPResponse(connection)
    response.begin()
    response.body = response.read()
    return response


class Server:
    """A running backupd; `admin` is a token for it."""

    def __init__(self, repo, log_path, flags, program=BACKUPD):
        self.repo = repo
        self._log_path = log_path
        with open(log_path, "wb") as log:
            self.process = subprocess.Popen(
                [program, "-r", repo.path, "--listen", "127.0.0.1:0", *map(str, flags)],
                stderr=log, cwd="/", env={**os.environ, **repo.env})

    def await_start(self, add_admin=True):
        self.url = self.await_log(r"listening on (\S+)")[1]
        self.port = int(self.url.rsplit(":", 1)[1])
        # Process ids come round again in a long run, so they make no unique name.
        self.admin = self.token(f"admin{time.monotonic_ns()}", "admin") if add_admin else None

    def log(self):
        return self._log_path.read_text()

    def await_log(self, pattern):
        def probe():
            assert self.process.poll() is None, self.log()
            return re.search(pattern, self.log())
        return eventually(probe, f"{pattern!r} in the log")

    def stop(self):
        """Sends SIGTERM, and asserts a clean exit, which also means no sanitizer report."""
        self.process.terminate()
        assert self.process.wait(TIMEOUT) == 0, self.log()

    def token(self, name, role, *flags):
        return self.repo.run("token", "add", name, "--role", role, *flags).out.strip()

    def client(self, token=None):
        """The harrow command, pointed at this server."""
        return Repo(self.url, env={"HARROW_TOKEN": token or self.admin})

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), TIMEOUT)

    def request(self, method, path, body=None, token=None, **headers):
        """A token of "" sends none. The response has `body` and `json()`."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if token != "":
            headers["Authorization"] = f"Bearer {token or self.admin}"
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=TIMEOUT)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            response.body = response.read()
        finally:
            connection.close()
        response.json = lambda: json.loads(response.body)
        return response

    def curl(self, path, *args, token=None, **options):
        return subprocess.run(
            ["curl", "-sS", "-H", f"Authorization: Bearer {token or self.admin}", *map(str, args),
             self.url + path], capture_output=True, timeout=TIMEOUT, **options)

    def begin_upload(self, stream, size, token=None):
        """Returns a socket on which the server has agreed to take `size` bytes."""
        connection = self.connect()
        connection.sendall(f"PUT /v1/streams/{stream} HTTP/1.1\r\nHost: test\r\n"
                           f"Authorization: Bearer {token or self.admin}\r\n"
                           f"Content-Length: {size}\r\nExpect: 100-continue\r\n\r\n".encode())
        agreed = b"HTTP/1.1 100 Continue\r\n\r\n"
        assert connection.makefile("rb").read(len(agreed)) == agreed
        return connection

    def metrics(self, token=None):
        """{series: value}."""
        lines = self.request("GET", "/metrics", token=token).body.decode().splitlines()
        samples = (line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return {series: float(value) for series, value in samples}


@pytest.fixture
def serve(tmp_path):
    """serve(repo, *flags) starts a server, which must stop cleanly at the end of the test."""
    servers = []

    def start(repo, *flags, add_admin=True, **options):
        servers.append(Server(repo, tmp_path / f"backupd{len(servers)}.log", flags, **options))
        servers[-1].await_start(add_admin)
        return servers[-1]

    yield start
    for running in servers:
        try:
            if running.process.returncode is None:
                running.stop()
        finally:
            running.process.kill()


@pytest.fixture
def server(serve, repo):
    """A server with default settings on a new repository."""
    return serve(repo)
