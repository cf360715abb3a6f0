"""Rewriting and the restore caches, through the command."""

import json

import pytest

from support import Tree, random_bytes

POLICIES = ["har", "cbr", "cap", "har+cbr", "har+cap"]


def restore(repo, spec, *flags):
    done = repo.run("restore", spec, "--json", *flags)
    return done.stdout, json.loads(done.err.splitlines()[-1])


def aged(make_repo, tmp_path, *settings):
    """Eight nights of scattered changes to 2 MB. Gives the repository, tree and last backup."""
    name = "-".join(settings[:2])
    repo = make_repo("--compression", "none", name=f"repo{name}")
    repo.run("stream", "web", *settings)
    tree = Tree(tmp_path / f"tree{name}", count=80)
    backups = []
    for _ in range(8):
        tree.age(0.2)
        backups.append(repo.backup("web", tree.tar()))
    return repo, tree, backups


@pytest.mark.parametrize("policy", POLICIES)
def test_unchanged_data_settles_to_no_rewriting(make_repo, tmp_path, policy):
    repo, tree, backups = aged(make_repo, tmp_path, "--rewrite", policy, "--har-limit", "50",
                               "--cbr-limit", "20", "--cap", "2", "--window", "1M")
    assert sum(backup["rewritten_bytes"] for backup in backups) > 0
    quiet = [repo.backup("web", tree.tar()) for _ in range(6)]
    assert [backup["rewritten_bytes"] for backup in quiet[3:]] == [0, 0, 0]
    assert repo.restore("web") == tree.tar()


def test_har_raises_utilization_and_backup_foretells_the_speed_factor(make_repo, tmp_path):
    _, _, plain = aged(make_repo, tmp_path, "--rewrite", "none")
    repo, tree, backups = aged(make_repo, tmp_path, "--rewrite", "har", "--har-limit", "50")
    assert all(backup["rewritten_bytes"] == 0 for backup in plain)
    assert backups[-1]["utilization"] > plain[-1]["utilization"] + 0.1
    data, result = restore(repo, "web")
    assert data == tree.tar()
    assert result["containers_read"] == backups[-1]["containers"] < plain[-1]["containers"]
    assert result["speed_factor"] == pytest.approx(backups[-1]["speed_factor"])
    assert result["speed_factor"] == pytest.approx(len(data) / 2**20 / result["containers_read"])


def test_a_small_stream_that_only_grows_is_not_rewritten_night_after_night(repo):
    repo.run("stream", "log", "--har-limit", "100")
    data = random_bytes(20 * 200_000)
    rewritten = [repo.backup("log", data[:night * 200_000])["rewritten_bytes"]
                 for night in range(1, 21)]
    assert sum(size > 0 for size in rewritten) <= 3
    assert 0 < sum(rewritten) < 1.5 * len(data)
    assert restore(repo, "log")[1]["containers_read"] < 10


@pytest.mark.parametrize("policy", ["opt", "opt-container", "lru"])
def test_restore_reports_bytes_read_over_bytes_needed(repo, policy):
    data = random_bytes(2_000_000)
    repo.backup("whole", data)
    repo.backup("quarter", data[:500_000])
    assert restore(repo, "whole", "--cache-policy", policy)[1]["read_amplification"] < 1.02
    got, result = restore(repo, "quarter", "--cache-policy", policy, "--cache", "1K")
    assert got == data[:500_000]
    assert result["read_amplification"] == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("flag, value", [("--cache", "0"), ("--cache", "lots"), ("--cache", "-1"),
                                         ("--cache-policy", "fifo")])
def test_a_bad_cache_setting_is_refused_by_name(repo, flag, value):
    repo.backup("web", b"some bytes")
    done = repo.run("restore", "web", f"{flag}={value}", code=2)
    assert "cache" in done.err and not done.stdout
