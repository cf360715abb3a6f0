"""What salvage keeps when the catalog is lost, and what it says first."""

import os
import pty
import shutil
import subprocess

import pytest

from pool_support import containers, fragments, replug, unplug
from support import TIMEOUT, command_line, random_bytes

DATA = random_bytes(100_000)


def lose_catalog(repo):
    for top in (repo.path, *repo.disks):
        shutil.rmtree(top / "catalog")


def names(repo):
    return sorted(path for disk in repo.disks for path in disk.rglob("*"))


@pytest.mark.parametrize("data, parity", [(1, 3), (2, 1), (3, 1), (4, 0)])
def test_the_code_is_kept_though_sharing_added_parity(make_repo, data, parity):
    repo = make_repo("--data-fragments", data, "--parity", parity, disks=4)
    repo.backup("web", DATA)
    repo.backup("web", DATA + random_bytes(20_000, 1))
    before = fragments(*repo.disks)
    lose_catalog(repo)
    assert f"code {data}+{parity}" in repo.run("repair", "--salvage").err
    assert f"{data}+{parity}" in repo.run("status").out
    repo.run("gc", "--compact")
    assert fragments(*repo.disks) == before


def test_a_stream_keeps_the_parity_that_it_was_raised_to(make_repo):
    repo = make_repo("--data-fragments", 1, "--parity", 1, disks=4)
    repo.backup("dear", DATA)
    repo.backup("plain", random_bytes(200_000, 1))
    repo.run("stream", "dear", "--parity", 3)
    repo.run("repair")
    before = fragments(*repo.disks)
    lose_catalog(repo)
    repo.run("repair", "--salvage")
    repo.run("gc", "--compact")
    assert fragments(*repo.disks) == before


def test_a_dry_run_says_what_would_go_and_writes_nothing(make_repo):
    repo = make_repo(disks=3)
    repo.backup("web", DATA)
    repo.backup("web", b"more")
    lose_catalog(repo)
    for path in containers(repo)[max(containers(repo))][1:]:
        path.unlink()
    before = names(repo)
    plan = repo.json("repair", "--salvage", "--dry-run")
    assert (plan["versions_salvaged"], plan["data_fragments"], plan["parity"]) == (1, 2, 1)
    text = repo.run("repair", "--salvage", "--dry-run").out
    assert "pins" in text and "whose versions it drops: 1" in text
    assert names(repo) == before
    repo.run("repair", "--dry-run", code=2)


@pytest.mark.parametrize("answer, code", [(b"n\n", 1), (b"y\n", 0)])
def test_at_a_terminal_it_asks_first(make_repo, answer, code):
    repo = make_repo(disks=2)
    repo.backup("web", DATA)
    lose_catalog(repo)
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    done = subprocess.run(
        ["setsid", "--wait", "--ctty", *command_line("-r", repo.path, "repair", "--salvage")],
        stdin=terminal, stdout=terminal, stderr=terminal, timeout=TIMEOUT)
    os.close(terminal)
    os.close(keyboard)
    assert done.returncode == code
    repo.run("list", code=code)


def test_a_repair_with_disks_away_condemns_nothing(make_repo):
    repo = make_repo(disks=4)
    repo.backup("web", DATA)
    for disk in repo.disks[1:]:
        unplug(disk)
    assert repo.json("repair", code=4)["containers_rescued"] == 0
    for disk in repo.disks[1:]:
        replug(disk)
    assert repo.backup("web", DATA)["new_bytes"] == 0


def leave_only_an_old_catalog(repo, restores_repo=False):
    """Returns the contents of the three versions, of which that catalog knows the first."""
    nights = [random_bytes(100_000, night) for night in range(3)]
    repo.backup("web", nights[0])
    old_repo = shutil.copytree(repo.path, repo.path.with_name("old-repo"))
    unplug(repo.disks[-1])
    for data in nights[1:]:
        repo.backup("web", data)
    for top in (repo.path, *repo.disks[:-1]):
        shutil.rmtree(top / "catalog")
    replug(repo.disks[-1])
    if restores_repo:
        shutil.copytree(old_repo / "catalog", repo.path / "catalog")
    return nights


@pytest.mark.parametrize("fate", ["loses its catalog", "is lost", "is put back as it was"])
def test_nothing_is_written_on_an_old_catalog_until_later_versions_are_salvaged(make_repo, fate):
    loses_repo = fate == "is lost"
    repo = make_repo("--data-fragments=1", "--parity=1", disks=3)
    nights = leave_only_an_old_catalog(repo, restores_repo=fate == "is put back as it was")
    disks = [f"--disk={disk}" for disk in repo.disks if loses_repo]
    if loses_repo:
        shutil.rmtree(repo.path)
    before = names(repo)
    for command in (["repair", *disks], ["backup", "web"], ["gc"], ["pin", "web"]):
        assert "repair --salvage" in repo.run(*command, input=b"data", code=1).err
    assert names(repo) == before
    done = repo.run("restore", "web")
    assert done.stdout == nights[0] and "repair --salvage" in done.err
    repo.run("status", code=3)

    assert "older copy of the catalog" in repo.run("repair", "--salvage", *disks).err
    repo.backup("web", b"data")
    repo.run("gc", "--compact")
    assert [repo.restore(name) for name in repo.versions()] == [*nights, b"data"]


def test_one_catalog_that_is_not_old_is_enough(make_repo):
    repo = make_repo(disks=3)
    repo.backup("web", DATA)
    for top in (repo.path, *repo.disks[:2]):
        shutil.rmtree(top / "catalog")
    assert repo.backup("web", DATA)["warnings"] == []


@pytest.mark.parametrize("keeps_old_catalog", [False, True])
def test_salvage_waits_for_disks_that_hold_versions(make_repo, keeps_old_catalog):
    repo = make_repo(disks=4)
    nights = leave_only_an_old_catalog(repo)
    if not keeps_old_catalog:
        shutil.rmtree(repo.disks[-1] / "catalog")
    before = names(repo)
    for disk in repo.disks[:2]:
        unplug(disk)
    refusal = repo.run("repair", "--salvage", code=1).err
    assert "--abandon-disks" in refusal and f"{repo.disks[0]}, {repo.disks[1]}" in refusal
    repo.run("repair", "--salvage", "--replace=no=such", "--replace=nor=this", code=1)
    for disk in repo.disks[:2]:
        replug(disk)
    assert names(repo) == before
    repo.run("repair", "--salvage")
    repo.run("gc")
    assert [repo.restore(name) for name in repo.versions()] == nights


@pytest.mark.parametrize("named", [slice(0, 2), slice(2, 4)])
def test_salvage_waits_for_disks_that_were_not_named(make_repo, named):
    repo = make_repo("--data-fragments=3", "--parity=1", disks=4)
    nights = [random_bytes(100_000, night) for night in range(4)]
    for data in nights:
        repo.backup("web", data)
    lose_catalog(repo)
    shutil.rmtree(repo.path)
    disks = [f"--disk={disk}" for disk in repo.disks]
    assert "--abandon-disks" in repo.run("repair", "--salvage", *disks[named], code=1).err
    repo.run("repair", "--salvage", code=1)
    repo.run("repair", "--salvage", *disks)
    assert [repo.restore(name) for name in repo.versions()] == nights


def test_salvage_goes_on_without_a_disk_that_the_parity_covers(make_repo):
    repo = make_repo(disks=4)
    repo.backup("web", DATA)
    lose_catalog(repo)
    shutil.rmtree(repo.disks[0])
    assert repo.json("repair", "--salvage")["versions_salvaged"] == 1
    assert repo.restore("web") == DATA


@pytest.mark.parametrize("replaces_at_once", [False, True])
def test_dead_disks_can_be_given_up_and_replaced(make_repo, tmp_path, replaces_at_once):
    repo = make_repo(disks=4)
    nights = leave_only_an_old_catalog(repo)
    replace = [f"--replace={disk}={tmp_path}/new{n}" for n, disk in enumerate(repo.disks[:2])]
    for disk in repo.disks[:2]:
        shutil.rmtree(disk)
    if replaces_at_once:
        repo.run("repair", "--salvage", "--abandon-disks", *replace)
    else:
        done = repo.run("repair", "--salvage", "--abandon-disks", code=3)
        assert "whose versions it drops: 2" in done.err
        repo.run("check", code=3)
        repo.run("repair", *replace)
    repo.run("gc")
    repo.run("check", "--read-data")
    assert [repo.restore(name) for name in repo.versions()] == nights[:1]
