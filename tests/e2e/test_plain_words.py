"""What an administrator reads: status, check, repair and reliability, and the tables."""

import datetime
import shutil

import pytest

from support import Repo, random_bytes
from test_command_line import on_terminal

REPORT = ("reliability", "--sections", "streams", "--missions", "100")


def fill(repo):
    for name in ("db", "web"):
        for _ in range(2):
            repo.backup(name, random_bytes(200_000))
    return repo


def days_ago(days):
    moment = datetime.datetime.now(datetime.timezone.utc) - datetime.timedelta(days=days)
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def test_one_healthy_disk_is_told_of_its_risk_and_not_of_severity(repo):
    status, report = fill(repo).run("status").out, repo.run(*REPORT).out
    assert "NO DISK" in status and status.count("No parity protects db, web") == 1
    assert "capped" not in status + report and "lost disk" not in status
    assert report.count("harrow disk add") == report.count("harrow repair") == 1
    opening = " ".join(report.split("Streams")[0].split())
    assert str(repo.path) in opening and repo.json(*REPORT)["date"][:4] in opening


def test_all_call_a_missing_disk_missing_and_give_the_same_command_once(make_repo, tmp_path):
    repo = fill(make_repo("--data-fragments=2", "--parity=1", disks=3))
    shutil.rmtree(repo.disks[1])
    for command in (("status",), ("check", "--read-data"), ("repair",), REPORT):
        text = repo.run(*command, code=(0, 3)).out
        assert "missing" in text and "damage" not in text.lower(), text
        assert text.count("harrow repair") == 1
        assert f"harrow repair --replace '{repo.disks[1]}'=NEW_DISK\n" in text
    assert "damage" not in repo.run("jobs").out
    found = repo.json("check", code=3)
    assert found["incomplete_containers"] == found["damaged_containers"] > 0

    repo.disks[2].rename(tmp_path / "away")
    for command in ("status", "check"):
        done = repo.run(command, code=(3, 4))
        assert "--replace" not in done.out + done.err and "damage" not in done.out + done.err


def test_known_damage_counts_against_the_margin_everywhere(make_repo):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=3)
    repo.backup("web", random_bytes(200_000))
    fragment = max((repo.disks[0] / "containers").glob("*/*"), key=lambda path: path.stat().st_size)
    fragment.write_bytes(fragment.read_bytes()[::-1])

    def margins(code):
        return [result["streams"][0]["survives"]
                for result in (repo.json("status", code=code), repo.json(*REPORT))]

    assert "1 container damaged but readable" in repo.run("check", "--read-data", code=3).out
    assert margins(3) == [0, 0]
    for command in (("status",), ("check",), REPORT):
        assert repo.run(*command, code=(0, 3)).out.count("harrow repair\n") == 1
    repo.run("repair")
    assert margins(0) == [1, 1]


def test_tables_fit_80_columns_and_lose_nothing(make_repo):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=3)
    name = "a-machine-with-a-long-name.example.org-home"
    for stream in (name, "web"):
        repo.backup(stream, random_bytes(200_000), "--comment", "before the upgrade " * 8)
        repo.run("stream", stream, "--keep-daily=14", "--keep-weekly=8", "--keep-monthly=24",
                 "--keep-yearly=10", "--timezone=Europe/Berlin")
    repo.run("token", "add", "nightly-backup-of-the-machine", "--role", "append", "--stream", name,
             "--quota", "100G")
    for command in (("list", "--verified"), ("status",), ("disk", "list"), ("token", "list"),
                    ("stream", name), ("forget", name, "--dry-run"), ("gc", "--dry-run"),
                    ("reliability", "--missions=100")):
        text = repo.run(*command).out
        # A path or a command is never broken.
        assert [line for line in text.splitlines() if len(line) > 80 and "/" not in line] == []
    listed = repo.run("list").out
    assert f"{name}@1" in listed and listed.count("upgrade") == 16
    wide = repo.run("list", "--wide").out.splitlines()
    assert len(wide) == 3 and "UTILIZATION" in wide[0]


@pytest.mark.threads
def test_a_producers_messages_start_on_a_clear_line(repo):
    script = ("for i in 1 2 3; do head -c 6000000 /dev/urandom; sleep 0.2; "
              "printf 'dumped ' >&2; head -c 3000000 /dev/urandom; echo table >&2; done")
    code, screen = on_terminal(repo, "backup", "db", "--", "sh", "-c", script)
    shown = [line.rsplit("\r\x1b[K", 1)[-1] for line in screen.split("\r\n")]
    assert code == 0 and "MiB\x1b[K" in screen.replace("/s\x1b", "\x1b")
    assert shown.count("dumped table") == 3


def test_a_version_is_verified_once_all_its_data_was_read(repo):
    def verified():
        return [bool(one["verified_at"]) for one in repo.json("list", "--verified")["versions"]]

    repo.backup("web", random_bytes(200_000))
    repo.run("check")
    assert verified() == [False]
    repo.run("check", "--read-data")
    repo.backup("web", random_bytes(300_000)[::-1])
    assert verified() == [True, False]
    fragments = (repo.path / "pool/containers").glob("*/*")
    fragment = max(fragments, key=lambda path: path.stat().st_size)
    fragment.write_bytes(fragment.read_bytes()[::-1])
    repo.run("check", "--read-data", code=4)
    assert verified() == [True, False]
    (repo.path / "verified").write_bytes(b"rubbish")
    assert verified() == [False, False]


def test_the_forecast_counts_neither_a_first_backup_nor_a_file_system_twice(make_repo):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=3)
    repo.backup("web", random_bytes(900_000), "--time", days_ago(4))
    assert "full_in_seconds" not in repo.json("status")
    repo.backup("web", random_bytes(200_000)[::-1], "--time", days_ago(1))
    added = repo.json("list")["versions"][1]["stored_bytes"]
    status = repo.json("status")
    assert abs(status["growth_bytes_per_day"] / (added / 4) - 1) < 0.01
    assert abs(status["room_bytes"] / status["disks"][0]["free_bytes"] - 1) < 0.1
    days = status["room_bytes"] / status["growth_bytes_per_day"]
    assert abs(status["full_in_seconds"] / 86400 / days - 1) < 0.01
    assert "the pool is full in" in " ".join(repo.run("status").out.split())


def test_init_says_when_the_only_disk_is_inside_the_repository(tmp_path):
    assert "only disk is inside it" in Repo(tmp_path / "plain").run("init").out
    assert "inside" not in Repo(tmp_path / "repo").run("init", "--disk", tmp_path / "disk").out
