"""forget and pins. The rules themselves are covered by retention_test.c."""

import pytest


@pytest.fixture
def nights(repo):
    """web@1 to web@4. In Tokyo, 2 and 3 fall on one day; in UTC, 1 and 2 and also 3 and 4."""
    for time in ("03-01T10", "03-01T16", "03-02T10", "03-02T16"):
        repo.backup("web", time.encode(), "--time", f"2024-{time}:00:00Z")
    return repo


def kept(repo, *flags):
    return {entry["version"]: entry["reason"]
            for entry in repo.json("forget", "web", "--dry-run", *flags)["kept"]}


def test_a_dry_run_gives_reasons_and_changes_nothing(nights):
    lines = nights.run("forget", "web", "--keep-last=1", "--keep-daily=1", "--dry-run").out
    assert [line.split() for line in lines.splitlines()[1:5]] == [
        ["keep", "web@2", "2024-03-01T16:00:00Z", "daily", "#1"],
        ["keep", "web@4", "2024-03-02T16:00:00Z", "last", "#1"],
        ["forget", "web@1", "2024-03-01T10:00:00Z"],
        ["forget", "web@3", "2024-03-02T10:00:00Z"]]
    nights.run("forget", "web@1", "--dry-run")
    assert len(nights.versions()) == 4


def test_no_rule_removes_nothing(nights):
    assert "no rule" in nights.run("forget", "web").out
    nights.run("forget", "web", "--keep-last=0", "--timezone=UTC")
    assert len(nights.versions()) == 4


def test_stored_rules_apply_to_their_stream_unless_rules_are_given(nights):
    nights.backup("db", b"one")
    nights.backup("db", b"two")
    nights.run("stream", "web", "--keep-daily=2", "--timezone=Asia/Tokyo")
    assert kept(nights) == {4: "daily #1", 3: "daily #2"}
    assert kept(nights, "--timezone=UTC") == {4: "daily #1", 2: "daily #2"}
    assert kept(nights, "--keep-last=1") == {4: "last #1"}
    nights.run("forget", "web", "db")
    assert nights.versions() == ["db@1", "db@2", "web@3", "web@4"]


def test_a_pinned_version_stays_until_it_is_unpinned(nights):
    assert nights.json("pin", "web@2")["pinned"] == ["web@2"]
    assert "harrow unpin web@2" in nights.run("forget", "web@1", "web@2", code=1).err
    assert kept(nights, "--keep-last=1") == {2: "pinned", 4: "last #1"}
    nights.run("forget", "web", "--keep-last=1")
    assert [version["pinned"] for version in nights.json("list")["versions"]] == [True, False]
    nights.run("unpin", "web@2")
    nights.run("forget", "web@2")
    assert nights.versions() == ["web@4"]


def test_one_wrong_argument_forgets_nothing(nights):
    assert "forgotten" not in nights.json("forget", "web@1", "web@9", code=1)
    for args in (["web@1", "web"], ["web@1", "--keep-last=1"], ["web@0"], ["web@"],
                 ["web", "--keep-last=-1"], ["web", "--keep-last=1", "--timezone=UTC+2"]):
        nights.run("forget", *args, code=2)
    assert len(nights.versions()) == 4
