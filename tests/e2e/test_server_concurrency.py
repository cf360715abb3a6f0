"""Backups, restores, forgetting, gc and scrub, all at once."""

import json
import random
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from serving import answer_on
from support import make_tar, random_bytes

pytestmark = pytest.mark.threads

CLIENTS = 16
ROUNDS = 4


def back_up(server, stream, data, with_curl):
    if with_curl:
        done = server.curl(f"/v1/streams/{stream}", "--fail-with-body", "-T", "-", input=data)
        assert done.returncode == 0, done.stdout
        return json.loads(done.stdout)["version"]
    return server.client().backup(stream, data)["version"]


def live_nights(server, number):
    """Returns the versions that this client was promised and has kept."""
    chance = random.Random(number)
    stream, kept = f"stream{number % 5}", {}
    for _ in range(ROUNDS):
        # Few seeds, so that chunks which gc is about to take keep being wanted again.
        seeds = chance.sample(range(60), 3)
        data = make_tar({f"file{seed}": random_bytes(50_000, seed) for seed in seeds})
        path = f"/v1/streams/{stream}/{back_up(server, stream, data, number % 4)}"
        kept[path] = data
        probed = chance.choice(sorted(kept))
        assert server.request("GET", probed).body == kept[probed]
        if chance.random() < 0.7:
            assert server.request("DELETE", probed).status == 200
            del kept[probed]
    return kept


def repeat(server, operation, arguments, until):
    results = []
    while not until.wait(0.05):
        answer = server.request("POST", f"/v1/operations/{operation}", json.dumps(arguments))
        assert answer.status == 200 and not answer.json()["attention"], answer.body
        results.append(answer.json())
    return results


def test_every_acknowledged_version_survives_16_clients_beside_gc_and_scrub(server):
    finished = threading.Event()
    with ThreadPoolExecutor(CLIENTS + 2) as threads:
        collections = threads.submit(repeat, server, "gc", {"compact": True}, finished)
        scrubs = threads.submit(repeat, server, "check", {"read_data": True}, finished)
        try:
            shares = list(threads.map(live_nights, [server] * CLIENTS, range(CLIENTS)))
        finally:
            finished.set()
    assert scrubs.result()
    assert sum(result["containers_deleted"] for result in collections.result()) > 0

    kept = {path: data for share in shares for path, data in share.items()}
    server.repo.run("gc", "--compact")
    assert len(server.repo.versions()) == len(kept) == sum(map(len, shares)) > 0
    for path, data in kept.items():
        assert server.request("GET", path).body == data
    server.stop()
    server.repo.run("check", "--read-data")


def test_two_uploads_to_one_stream_get_two_versions(server):
    with server.begin_upload("web", 5) as first, server.begin_upload("web", 6) as second:
        second.sendall(b"second")
        assert json.loads(answer_on(second).body)["version"] == 1
        first.sendall(b"first")
        assert json.loads(answer_on(first).body)["version"] == 2
    assert (server.repo.restore("web@1"), server.repo.restore("web@2")) == (b"second", b"first")


def test_gc_spares_a_forgotten_version_until_its_restore_ends(server):
    data = random_bytes(40 << 20)
    server.request("PUT", "/v1/streams/db", data)
    with server.connect() as connection:
        connection.sendall(f"GET /v1/streams/db/1?cache=8M HTTP/1.1\r\nHost: test\r\n"
                           f"Authorization: Bearer {server.admin}\r\n\r\n".encode())
        connection.recv(1, socket.MSG_PEEK)
        assert server.request("DELETE", "/v1/streams/db/1").status == 200
        assert server.repo.json("gc", "--compact")["containers_deleted"] == 0
        assert answer_on(connection).body == data
    assert server.repo.json("gc")["reclaimed_bytes"] >= len(data)
