"""backupd as a service: readiness and reloading. tests/systemd has the units themselves."""

import os
import shutil
import signal
import socket
import ssl
from pathlib import Path

import pytest

from serving import answer_on, backupd, make_certificate
from support import TIMEOUT


def reload(server):
    """Sends SIGHUP, and returns what the log says up to the outcome."""
    before = len(server.log())
    server.process.send_signal(signal.SIGHUP)
    server.await_log(rf"(?s)^.{{{before}}}.*reloaded")
    return server.log()[before:]


@pytest.mark.parametrize("abstract", [False, True])
def test_systemd_hears_of_readiness_reloads_and_the_stop(serve, repo, tmp_path, abstract):
    name = f"@harrow-test-{os.getpid()}" if abstract else str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(name.replace("@", "\0", 1) if abstract else name)
        systemd.settimeout(TIMEOUT)

        def heard():
            return dict(line.split("=", 1) for line in systemd.recv(8192).decode().splitlines())

        config = tmp_path / "a\nREADY=0"
        config.write_text("")
        repo.env = {"NOTIFY_SOCKET": name}
        server = serve(repo, "--config", config)
        assert heard() == {"READY": "1", "STATUS": f"listening on {server.url}"}
        config.write_text("nonsense")
        reload(server)
        assert heard()["RELOADING"] == "1"
        outcome = heard()
        assert outcome["READY"] == "1" and "a\\nREADY=0, line 1" in outcome["STATUS"]
        server.stop()
        assert heard()["STOPPING"] == "1"


@pytest.mark.threads
def test_a_reload_applies_good_settings_whole_and_bad_ones_not_at_all(serve, repo, tmp_path):
    config = tmp_path / "conf"
    config.write_text("max-age = 1h\ngc-every = off\n")
    server = serve(repo, "--config", config, "--max-backups", "1")

    def max_age():
        return server.request("GET", "/v1/server").json()["max_age"]

    with server.begin_upload("web", 4) as upload:
        config.write_text("max-age = 2h\nmax-backups = 9\ngc-every = 1s\nmax-connections = 7\n")
        said = reload(server)
        assert "max-connections has changed" in said and "until a restart" in said
        assert max_age() == 7200
        assert server.request("PUT", "/v1/streams/db", b"x").status == 503  # the flag still wins
        upload.sendall(b"data")
        assert answer_on(upload).status == 201
    server.await_log("scheduled gc, ok")

    for text, words in [("max-age = 3h\nmax-cache = big\n", "line 2"),
                        ("max-age = 3h\ntls-cert = a\ntls-key = b\n", "needs a restart")]:
        config.write_text(text)
        said = reload(server)
        assert "old settings stay in force" in said and words in said
        assert max_age() == 7200
    config.unlink()
    assert str(config) in reload(server) and max_age() == 7200
    config.write_text("")
    assert "has changed" not in reload(server) and max_age() == 26 * 3600


@pytest.mark.threads
def test_a_reload_renews_the_certificate_and_keeps_connections(serve, repo, tmp_path):
    for name in ("old", "new"):
        make_certificate(name)
    flags = ["--tls-cert", tmp_path / "live.pem", "--tls-key", tmp_path / "live.key"]
    shutil.copy("old.pem", "live.pem")
    shutil.copy("old.key", "live.key")
    server = serve(repo, *flags)

    def connect(trusted):
        context = ssl.create_default_context(cafile=trusted)
        return context.wrap_socket(server.connect(), server_hostname="127.0.0.1")

    for broken in (b"", Path("new.pem").read_bytes()):  # the key is still the old one
        Path("live.pem").write_bytes(broken)
        assert "PEM certificate" in reload(server)
        assert "PEM certificate" in backupd("-r", "a", "--check-config", *flags, code=1).stderr
        connect("old.pem").close()

    with connect("old.pem") as early:
        shutil.copy("new.key", "live.key")
        backupd("-r", "a", "--check-config", *flags, code=0)
        assert "and the certificate" in reload(server)
        early.sendall(b"GET /healthz HTTP/1.1\r\nHost: test\r\n\r\n")
        assert answer_on(early).status == 200
    server.client().run("list", "--cacert", "new.pem")
    with pytest.raises(ssl.SSLCertVerificationError):
        connect("old.pem")


def test_a_hold_in_minutes_that_may_be_meant_as_months_gets_a_warning():
    for hold, warns in [("6m", True), ("6min", False), ("6mo", False)]:
        done = backupd("-r", "a", "--print-config", "--append-hold", hold, code=0)
        assert ("write 6mo for months" in done.stderr) == warns


def test_a_memory_budget_without_its_unit_is_refused():
    assert "give a unit" in backupd("-r", "a", "--print-config", "--max-memory=4096", code=2).stderr
    backupd("-r", "a", "--print-config", "--max-memory=4096M", code=0)
