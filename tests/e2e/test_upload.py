"""A client sends only what its server lacks, and gets through whatever happens to the link."""

import gzip
import re
import signal
import socket
import subprocess

import pytest

from relay import Relay
from serving import Server, eventually
from support import TIMEOUT, Repo, make_tar, random_bytes

MIB = 1 << 20
TEXT = b"".join(b"row %d of a table that compresses well\n" % row for row in range(100_000))


def through(relay, token):
    return Repo(relay.url, env={"HARROW_TOKEN": token})


def backup_outcomes(repo, stream):
    jobs = repo.json("jobs", stream)["jobs"]
    return [job["outcome"] for job in jobs if job["operation"] == "backup"]


def journals(repo):
    return list((repo.path / "uploads").glob("*"))


def test_only_new_chunks_travel_and_they_are_compressed(server):
    files = {"noise": random_bytes(3 * MIB), "text": TEXT}
    with Relay(server.port) as relay:
        client = through(relay, server.token("web", "append", "--stream", "web*"))
        first = client.backup("web", make_tar(files))
        assert first["sent_bytes"] <= relay.sent < 3 * MIB + len(TEXT) / 4
        assert first["sent_bytes"] > 3 * MIB
        night = make_tar({**files, "new": b"small"}, mtime=1)
        for stream in ("web", "web-copy"):
            result = client.backup(stream, night)
            assert result["sent_bytes"] < 60_000
            assert (result["members"], result["input"]) == (3, "tar")
    assert server.repo.restore("web") == server.repo.restore("web-copy") == night
    eventually(lambda: not journals(server.repo), "the journals to go")


@pytest.mark.parametrize("policy", ["har", "cbr", "cap"])
def test_a_server_rewrites_and_protects_as_a_local_backup_does(serve, make_repo, policy):
    def figures(repo, client):
        data = random_bytes(12 * MIB)
        client.backup("other", data)
        repo.run("stream", "web", "--parity", 1, "--rewrite", policy,
                 *(["--cap", 1] if policy == "cap" else []))
        results = [client.backup("web", data[:4 * MIB + 60_000] + random_bytes(9000, night))
                   for night in (1, 2)]
        repo.run("check", "--read-data")
        return [[result[key] for key in ("new_bytes", "rewritten_bytes", "copied_bytes",
                                         "raised_containers", "containers")] for result in results]

    local, served = (make_repo("--data-fragments", 2, "--parity", 0, disks=3, name=name)
                     for name in "ab")
    expected = figures(local, local)
    assert sum(sum(night[1:4]) for night in expected) > 0
    assert figures(served, serve(served).client()) == expected


def test_a_link_that_keeps_dropping_costs_little_more_than_the_data(server):
    data = random_bytes(6 * MIB)
    passed, drops = [0], []

    def flaky(piece):
        passed[0] += len(piece)
        if passed[0] < 700_000:
            return piece
        drops.append(passed.pop())
        passed.append(0)
        return None

    with Relay(server.port, up=flaky) as relay:
        through(relay, server.admin).backup("db", data)
        assert len(drops) >= 8 and relay.sent < 1.3 * len(data)
    assert server.repo.restore("db") == data and server.repo.versions() == ["db@1"]


def test_an_upload_that_is_opened_again_gets_no_answer_twice(server, repo):
    seen = {"openings": 0, "answers": False}

    def note_answers(piece):
        seen["answers"] |= bool(re.search(rb'"answers": ?\["', piece))
        return piece

    def misdirect(piece):
        """An unknown id gets a 404, as a suspended upload does."""
        seen["openings"] += piece.startswith(b"PUT /v1/uploads/")
        if seen["answers"] and seen["openings"] == 1:
            return re.sub(rb"^(POST /v1/uploads/)[0-9a-f]{32}", rb"\g<1>" + b"0" * 32, piece)
        return piece

    data = random_bytes(3 * MIB + 100_000)
    with Relay(server.port, up=misdirect, down=note_answers) as relay:
        through(relay, server.admin).backup("db", data)
    assert seen["openings"] == 2 and repo.restore("db") == data


class Restarter:
    """Ends the relay's server and starts another, once."""

    def __init__(self, serve, repo, *flags):
        self.start = lambda: serve(repo, "--stop-grace", "off", *flags)
        self.server = self.start()
        self.done = False

    def restart(self, relay, how, meanwhile=lambda: None):
        self.done = True
        self.server.process.send_signal(how)
        self.server.process.wait()
        meanwhile()
        self.server = self.start()
        self.server.repo.run("gc")
        relay.port = self.server.port


@pytest.mark.threads
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("journal", ["3M", "512M"])
def test_a_restart_of_the_server_resends_next_to_nothing(serve, make_repo, how, journal):
    repo = make_repo("--encrypt", env={"HARROW_PASSWORD": "secret"})
    files = {f"secret-name{n}": random_bytes(MIB, n) for n in range(16)}
    repo.backup("other", make_tar({"known": files["secret-name1"]}))
    data = make_tar({**files, "again": files["secret-name1"]})
    restarter = Restarter(serve, repo, "--upload-journal", journal)
    token = restarter.server.token("db", "append", "--stream", "db")

    def look_at_journal():
        kept = b"".join(path.read_bytes() for path in journals(repo))
        assert b"secret-name" not in kept and files["secret-name9"][:99] not in kept
        assert 0 < len(kept) < (6 if journal == "3M" else 16) * MIB
        looked.append(True)

    def interrupt(piece):
        if restarter.done or relay.sent < 13 * MIB:
            return piece
        return restarter.restart(relay, how, look_at_journal)

    looked = []
    with Relay(restarter.server.port, up=interrupt) as relay:
        result = through(relay, token).backup("db", data)
    # The request in flight, of up to 8 MiB, may have been all in buffers. Starting over costs 13.
    assert looked and relay.sent < 16 * MIB + 9 * MIB
    assert result["members"] == 17 and result["new_bytes"] >= 15 * MIB
    assert repo.restore("db") == data and repo.versions("db") == ["db@1"]
    assert backup_outcomes(repo, "db") == ["ok"]
    repo.run("gc")
    repo.run("check", "--read-data")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_backup_whose_last_answer_is_lost_is_stored_once(serve, repo, tree, restarts):
    restarter = Restarter(serve, repo)
    lost = []

    def lose_outcome(piece):
        if lost or b'"outcome"' not in piece:
            return piece
        lost.append(piece)
        return restarter.restart(relay, signal.SIGKILL) if restarts else None

    with Relay(restarter.server.port, down=lose_outcome) as relay:
        result = through(relay, restarter.server.admin).backup("web", tree.tar())
    assert lost and (result["version"], result["bytes"]) == (1, len(tree.tar()))
    assert repo.versions() == ["web@1"]


def test_an_upload_that_the_server_has_lost_fails_and_says_so(serve, repo):
    restarter = Restarter(serve, repo)

    def interrupt(piece):
        if restarter.done or relay.sent < MIB:
            return piece
        return restarter.restart(relay, signal.SIGKILL,
                                 lambda: [path.unlink() for path in journals(repo)])

    with Relay(restarter.server.port, up=interrupt) as relay:
        done = through(relay, restarter.server.admin).run("backup", "db", code=1,
                                                          input=random_bytes(3 * MIB))
    assert "run the backup again" in done.err and repo.versions() == []
    assert backup_outcomes(repo, "db") == ["failed"]


def test_a_client_gives_up_on_a_server_that_stays_away(server):
    running = server.client().start("backup", "db", "--retry-for", "1s", stdin=subprocess.PIPE,
                                    stderr=subprocess.PIPE)
    eventually(lambda: server.metrics()["harrow_running_backups"], "the backup to begin")
    server.process.kill()
    server.process.wait()
    assert b"backupd is running" in running.communicate(b"rows", TIMEOUT)[1]
    assert running.returncode == 1


def test_a_silent_client_loses_its_slot_and_resumes_but_a_busy_one_keeps_it(serve, repo, tmp_path):
    server = serve(repo, "--idle-timeout", "1s")
    # This client blocks in printing the names, since nobody reads them yet.
    (tmp_path / "many").mkdir()
    for number in range(1000):
        (tmp_path / "many" / f"{number:0200}").touch()
    busy = server.client().start("backup", "busy", "many", "--verbose", stdout=subprocess.PIPE,
                                 stderr=subprocess.STDOUT)
    eventually(lambda: server.metrics()["harrow_running_backups"], "the first backup")
    data = random_bytes(4 * MIB)
    silent = server.client().start("backup", "db", stdin=subprocess.PIPE)
    silent.stdin.write(data[:3 * MIB])
    eventually(lambda: server.metrics()["harrow_received_bytes_total"] > MIB, "some chunks")
    silent.send_signal(signal.SIGSTOP)
    try:
        server.await_log("failed backup db .*fell silent")
        assert server.metrics()["harrow_running_backups"] == 1 and busy.poll() is None
    finally:
        silent.send_signal(signal.SIGCONT)
    silent.communicate(data[3 * MIB:], TIMEOUT)
    busy.communicate(timeout=TIMEOUT)
    assert (silent.returncode, busy.returncode) == (0, 0) and repo.restore("db") == data
    assert "failed backup busy" not in server.log()
    assert backup_outcomes(repo, "db") == ["ok"]


def test_clients_that_start_before_the_server_wait_for_it(repo, tree, tmp_path):
    token = repo.run("token", "add", "all", "--role", "admin").out.strip()
    with socket.socket() as reserved:
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        client = Repo(f"http://{address}", env={"HARROW_TOKEN": token})
        backup = client.start("backup", "web", "tree", stderr=subprocess.PIPE)
        assert "backupd is running" in client.run("list", code=1, timeout=9).err
        listing = client.start("list", "--retry-for=1m")
        assert b"trying again" in backup.stderr.readline()
        server = Server(repo, tmp_path / "log", ["--listen", address])
    try:
        backup.communicate(timeout=TIMEOUT)
        assert (backup.returncode, listing.wait(TIMEOUT)) == (0, 0)
    finally:
        server.stop()


def test_the_server_learns_why_a_client_failed(server):
    server.client().run("backup", "db", "--", "sh", "-c", "echo rows; exit 7", code=1)
    server.await_log(r"failed backup db .*the client gave up: .*status 7")
    server.client().run("backup", "web", "not-mounted", code=1)
    server.await_log(r"failed backup web .*the client gave up: .*not-mounted")
    eventually(lambda: not journals(server.repo), "the journal to go")


def test_limit_rate_holds_in_both_directions(server):
    client = server.client()
    data = random_bytes(MIB)
    assert client.backup("db", data, "--limit-rate", "1M")["seconds"] > 0.85
    running = client.start("restore", "db", "--limit-rate", "10K", stdout=subprocess.DEVNULL)
    with pytest.raises(subprocess.TimeoutExpired):
        running.wait(1)
    running.terminate()
    assert running.wait(TIMEOUT) != 0


def test_restores_and_extracts_travel_compressed(server, tmp_path):
    data = make_tar({"text": TEXT})
    server.repo.backup("web", data)
    with Relay(server.port) as relay:
        client = through(relay, server.admin)
        assert client.restore("web") == data
        client.run("extract", "web", "-C", "out")
        assert relay.received < len(TEXT) / 2
    assert (tmp_path / "out/text").read_bytes() == TEXT


@pytest.mark.parametrize("command", [["restore", "web", "-o", "out/file"],
                                     ["extract", "web", "-C", "out"]])
def test_output_that_is_altered_on_its_way_is_not_written(server, tmp_path, command):
    content = random_bytes(20_000)
    server.repo.backup("web", make_tar({"member": content}))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/file").write_text("old")
    mark = content[9000:9008]
    with Relay(server.port, down=lambda piece: piece.replace(mark, bytes(8))) as relay:
        assert "altered" in through(relay, server.admin).run(*command, code=1).err
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["old"]


@pytest.mark.parametrize("announced", [b'"size":9999', b'"size":1111'])
def test_a_restore_of_another_length_than_announced_replaces_nothing(server, tmp_path, announced):
    server.repo.backup("db", random_bytes(5000))
    (tmp_path / "out").write_text("old")
    with Relay(server.port, down=lambda piece: piece.replace(b'"size":5000', announced)) as relay:
        done = through(relay, server.admin).run("restore", "db", "-o", "out", code=1)
    assert "but sent 5000" in done.err and (tmp_path / "out").read_text() == "old"


def test_every_kind_of_input_is_judged_as_in_a_local_backup(server, make_repo, tree):
    tar = tree.tar()
    broken = bytearray(make_tar({"a": b"x" * 600, "b": b"y", "c": b"z"}))
    broken[1536 + 148] ^= 1
    cases = [(tar, []), (bytes(10240), []), (bytes(MIB) + b"image", []), (b"x", []),
             (b"", ["--raw"]), (tar[:70_000], ["--raw"]), (bytes(broken), []), (tar + tar, []),
             (gzip.compress(tar), []), (gzip.compress(tar), ["--decompress"]),
             (gzip.compress(tar), ["--raw"])]

    def verdicts(repo):
        results = [repo.backup(f"s{n}", data, *flags) for n, (data, flags) in enumerate(cases)]
        return [[result[key] for key in ("input", "members", "bytes", "header_bytes", "warnings")]
                for result in results]
    assert verdicts(server.client()) == verdicts(make_repo(name="local"))


def test_a_client_of_release_1_works_with_this_server(server, tree, release_1, tmp_path):
    old = Repo(server.url, env={"HARROW_TOKEN": server.admin}, program=release_1 / "harrow")
    old.backup("web", tree.tar())
    assert server.client().backup("web", tree.tar())["sent_bytes"] < 20_000
    assert old.restore("web@2") == tree.tar()
    old.run("extract", "web", "-C", "out")
    assert (tmp_path / "out/dir0/file0").read_bytes() == tree.files["dir0/file0"]


def test_this_client_works_with_a_server_of_release_1(serve, tree, release_1, tmp_path):
    repo = Repo(tmp_path / "old", program=release_1 / "harrow")
    repo.run("init")
    server = serve(repo, program=release_1 / "backupd")
    for client in (server.client(), Repo(repo.path)):
        assert client.backup("web", tree.tar())["sent_bytes"] > len(tree.tar())
        assert client.restore("web") == tree.tar()
        for _ in range(2):
            client.run("backup", "files", "tree")
    server.client().run("extract", "files", "-C", "out")
    assert (tmp_path / "out/dir0/file0").read_bytes() == tree.files["dir0/file0"]
