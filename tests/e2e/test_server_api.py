"""The HTTP routes, as curl and other plain clients use them."""

import json
import subprocess

import pytest

from serving import answer_on
from support import make_tar, random_bytes

MIB = 1 << 20


def test_tar_piped_into_curl_is_a_complete_client(server, tree):
    tar = subprocess.run(["tar", "c", "tree"], capture_output=True, check=True).stdout
    done = server.curl("/v1/streams/etc", "-T", "-", "-w", "%{http_code} %header{location}",
                       input=tar)
    body, status = done.stdout.decode().splitlines()
    assert status == "201 /v1/streams/etc/1"
    stored = json.loads(body)
    assert (stored["stream"], stored["version"], stored["bytes"]) == ("etc", 1, len(tar))
    assert {"new_bytes", "rewritten_bytes", "stored_bytes", "warnings"} <= stored.keys()
    assert server.curl("/v1/streams/etc/1").stdout == tar
    assert server.curl("/v1/streams/etc/latest").stdout == tar

    assert server.request("DELETE", "/v1/streams/etc/latest").status == 400
    assert server.request("DELETE", "/v1/streams/etc/1").status == 200
    assert server.request("DELETE", "/v1/streams/etc/1").status == 404
    assert server.request("GET", "/v1/streams/etc/1").status == 404
    assert server.request("GET", "/v1/streams").json()["versions"] == []


def test_an_upload_that_is_not_whole_commits_nothing(server, tree):
    tar = tree.tar()
    for cut in (b"", tar[:len(tar) // 2], make_tar({"a": b"x" * 512})[:1024]):
        answer = server.request("PUT", "/v1/streams/web", cut)
        assert (answer.status, answer.json()["error"]["status"]) == (400, "bad_input")
    resumed = server.request("PUT", "/v1/streams/web", b"tail", Content_Range="bytes 4-7/8")
    assert resumed.status == 400

    with server.begin_upload("sized", len(tar) + 1) as connection:
        connection.sendall(tar)
    with server.connect() as connection:
        connection.sendall(f"PUT /v1/streams/chunked HTTP/1.1\r\nHost: test\r\nTransfer-Encoding: "
                           f"chunked\r\nAuthorization: Bearer {server.admin}\r\n\r\n"
                           f"{len(tar):x}\r\n".encode() + tar + b"\r\n")
    server.await_log("failed backup sized")
    server.await_log("failed backup chunked")
    assert server.repo.versions() == []
    assert server.request("PUT", "/v1/streams/web?raw", tar[:1000]).json()["version"] == 1


def test_a_call_without_its_end_message_commits_nothing(server):
    def message(kind, payload):
        return kind + len(payload).to_bytes(4, "little") + payload

    def post(body, operation="backup"):
        return server.request("POST", f"/v1/operations/{operation}", body,
                              Content_Type="application/vnd.harrow.call")

    start = message(b"C", b'{"arguments": {"stream": "db"}, "input": true}') + message(b"D", b"row")
    end = message(b"E", b"{}")
    for broken in (start, start + end[:-1], start + end + message(b"D", b"late"), b"\0" * 9):
        assert post(broken).status == 400
    assert server.repo.versions() == []
    assert b'"version":1' in post(start + end).body
    forget = message(b"C", b'{"arguments": {"versions": "db@1"}}')
    assert post(forget, "forget").status == 400
    assert server.repo.restore("db") == b"row"


def test_an_endless_upload_is_told_at_once_that_it_has_failed(server):
    with open("/dev/zero", "rb") as zeros:
        done = server.curl("/v1/streams/web?time=yesterday", "-T", "-", "-w", "%{http_code}",
                           stdin=zeros)
    assert done.stdout.endswith(b"400") and b"yesterday" in done.stdout


def test_ranges_let_a_restore_resume(server, tmp_path):
    data = make_tar({"a": random_bytes(MIB), "b": b"end"})
    server.request("PUT", "/v1/streams/web", data)
    head = server.request("HEAD", "/v1/streams/web/latest")
    assert head.headers["Content-Length"] == str(len(data))
    assert head.headers["Content-Location"] == "/v1/streams/web/1"

    (tmp_path / "part").write_bytes(data[:300_001])
    assert server.curl("/v1/streams/web/1", "-f", "-C", "-", "-o", "part").returncode == 0
    assert (tmp_path / "part").read_bytes() == data

    def get(wanted, **more):
        return server.request("GET", "/v1/streams/web/latest", Range=f"bytes={wanted}", **more)

    part = get("500-599", If_Range=head.headers["ETag"])
    assert (part.status, part.body) == (206, data[500:600])
    assert part.headers["Content-Range"] == f"bytes 500-599/{len(data)}"
    assert get("-7").body == data[-7:]
    outside = get(f"{len(data)}-")
    assert (outside.status, outside.headers["Content-Range"]) == (416, f"bytes */{len(data)}")

    server.request("PUT", "/v1/streams/web", b"a newer version")
    changed = get("5-", If_Range=head.headers["ETag"])
    assert (changed.status, changed.body) == (200, b"a newer version")


def test_a_restore_that_fails_midway_is_an_error_at_every_client(server):
    data = random_bytes(10 * MIB)
    server.request("PUT", "/v1/streams/db", data)
    fragments = [path for path in sorted(server.repo.path.glob("pool/containers/**/*"))
                 if path.is_file() and path.stat().st_size > MIB]
    fragments[-1].unlink()

    cut = server.curl("/v1/streams/db/1", "-f")
    assert cut.returncode == 18 and 0 < len(cut.stdout) < len(data)
    assert data.startswith(cut.stdout)
    ours = server.client().run("restore", "db", code=4)
    assert "db@1" in ours.err and data.startswith(ours.stdout)
    lost = server.request("GET", "/v1/streams/db/1", Range="bytes=-10")
    assert (lost.status, lost.json()["error"]["status"]) == (500, "lost")


def test_members_and_single_files_can_be_fetched(server):
    files = {"etc/a b&c": b"spaced", "etc/empty": b"", "top": b"1"}
    server.request("PUT", "/v1/streams/web", make_tar(files))
    listing = server.request("GET", "/v1/streams/web/1/members?path=etc").json()
    assert [entry["name"] for entry in listing["entries"]] == ["a b&c", "empty"]
    assert server.curl("/v1/streams/web/1/file?path=etc/a+b%26c").stdout == b"spaced"
    empty = server.curl("/v1/streams/web/1/file?path=etc/empty", "-f")
    assert (empty.returncode, empty.stdout) == (0, b"")
    assert server.request("GET", "/v1/streams/web/1/file?path=none").status == 404


def test_any_operation_takes_json_and_mistakes_are_explained(server):
    made = server.request("POST", "/v1/operations/stream", '{"stream": "db", "keep_last": 3}')
    assert (made.status, made.json()["stream"]) == (200, "db")
    for method, path, body, status, words in [
            ("POST", "/v1/operations/list", "[1]", 400, "JSON object"),
            ("POST", "/v1/operations/list", "{", 400, "not JSON"),
            ("POST", "/v1/operations/list", " " * 5 * MIB, 400, "limit"),
            ("POST", "/v1/operations/backup", '{"stream": "db"}', 400, "needs bytes"),
            ("POST", "/v1/operations/dance", "{}", 404, "no operation"),
            ("POST", "/v1/streams/db", "x", 405, "GET, HEAD, PUT"),
            ("PUT", "/v1/streams/db?decompres", "x", 400, "decompress"),
            ("PUT", "/v1/streams/..%2Fdb", "x", 400, "name"),
            ("GET", "/v2/streams", None, 404, "no route")]:
        answer = server.request(method, path, body)
        assert answer.status == status and words in answer.json()["error"]["message"], path


def test_a_connection_serves_several_requests(server):
    with server.connect() as connection:
        for _ in range(3):
            connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: test\r\n\r\n")
            assert answer_on(connection).body == b"ok\n"


@pytest.mark.threads
def test_overload_gets_503_and_our_client_waits_its_turn(serve, repo, tree):
    server = serve(repo, "--max-backups", 1)
    tar = tree.tar()
    with server.begin_upload("web", len(tar)) as first:
        refused = server.request("PUT", "/v1/streams/web", tar)
        assert refused.status == 503 and int(refused.headers["Retry-After"]) >= 1
        assert server.request("GET", "/v1/streams").status == 200
        assert repo.backup("local", b"is never refused")["version"] == 1

        waiting = server.client().start("backup", "web", "--", "echo", "from a pipe",
                                        stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
        assert b"busy" in waiting.stderr.readline()
        first.sendall(tar)
        assert answer_on(first).status == 201
    waiting.communicate()
    assert waiting.returncode == 0
    assert repo.restore("web@2") == b"from a pipe\n"


def test_idle_and_stalled_connections_time_out_but_a_quiet_producer_does_not(serve, repo):
    server = serve(repo, "--idle-timeout", "1s", "--stall-timeout", "3s")
    quiet = server.client().start("backup", "quiet", stdin=subprocess.PIPE)
    with server.connect() as idle, server.begin_upload("stalled", 100) as stalled:
        assert idle.recv(1) == b""
        assert stalled.recv(1) == b""
    quiet.communicate(b"at last")
    assert quiet.returncode == 0
    assert repo.versions() == ["quiet@1"]


def test_metrics_pass_promtool_and_tell_of_streams_and_disks(serve, make_repo, tree):
    repo = make_repo("--parity", 1, disks=2, name='odd "na\\me"')
    server = serve(repo)
    stored = server.request("PUT", "/v1/streams/web", tree.tar()).json()
    server.request("GET", "/metrics", token="wrong")
    repo.disks[1].rename("unplugged")

    checked = subprocess.run(["promtool", "check", "metrics"], capture_output=True,
                             input=server.request("GET", "/metrics").body)
    assert checked.returncode == 0, checked.stderr
    metrics = server.metrics()
    assert metrics['harrow_stream_last_bytes{stream="web"}'] == stored["bytes"]
    assert metrics['harrow_stream_speed_factor{stream="web"}'] == pytest.approx(
        stored["speed_factor"])
    assert (metrics['harrow_stream_last_success_timestamp_seconds{stream="web"}']
            >= metrics["harrow_start_timestamp_seconds"])
    assert [up for name, up in metrics.items() if name.startswith("harrow_disk_up")] == [1, 0]
    assert metrics["harrow_refusals_total"] == 1
