"""Root and an ordinary user take turns on the user's repository."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from pool_support import flip, fragments, largest
from support import HARROW, TIMEOUT, Repo, random_bytes

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as two users")

USER, GROUP = 65534, 4242
DATA = random_bytes(200_000)


@pytest.fixture
def home():
    """The user's directory, with a copy of the program that they can reach."""
    with tempfile.TemporaryDirectory(dir="/tmp") as top:
        os.chown(top, USER, GROUP)
        shutil.copy(HARROW, top)
        yield Path(top)


def as_user(home, *args, code=0, data=b""):
    done = subprocess.run([home / "harrow", "-r", home / "repo", *args], user=USER, group=GROUP,
                          extra_groups=[], cwd=home, input=data, capture_output=True,
                          timeout=TIMEOUT)
    assert done.returncode == code, done.stderr
    return done


@pytest.fixture
def theirs(home):
    """The user's repository on three disks, with web@1, as root opens it."""
    disks = [home / name for name in "abc"]
    as_user(home, "init", *(f"--disk={disk}" for disk in disks))
    as_user(home, "backup", "web", data=DATA)
    return Repo(home / "repo", disks)


def strays(*tops):
    return [path for top in tops for path in (top, *top.rglob("*"))
            if (path.lstat().st_uid, path.lstat().st_gid) != (USER, GROUP)]


def test_all_that_root_writes_is_the_owners(home, theirs):
    shutil.rmtree(theirs.path / "index")
    (theirs.path / "readers").unlink()
    (theirs.path / "jobs").unlink()
    (theirs.path / "lock").unlink()
    theirs.backup("etc", random_bytes(100_000, 1))
    flip(largest(theirs)[0])
    theirs.run("check", "--read-data", "--time-limit", "1h", code=3)
    assert list((theirs.path / "suspects").iterdir()) and (theirs.path / "scrub").exists()
    assert strays(theirs.path) == []
    (home / "mnt").mkdir(mode=0o755)
    (home / "mnt/empty").mkdir(mode=0o755)
    theirs.run("disk", "add", home / "mnt/empty")
    theirs.run("repair", "--replace", f"{home}/a={home}/mnt/new/disk")
    assert strays(theirs.path, *theirs.disks, home / "mnt/empty", home / "mnt/new") == []
    as_user(home, "check", "--read-data")


def test_a_directory_that_root_rebuilds_is_the_disks_owners(home, theirs):
    shutil.rmtree(theirs.path)
    theirs.run("repair", *(f"--disk={disk}" for disk in theirs.disks))
    assert strays(theirs.path, *theirs.disks) == []


def test_roots_server_leaves_its_socket_to_the_owner(home, theirs, serve):
    serve(theirs)
    assert (theirs.path / "backupd.sock").stat().st_mode & 0o777 == 0o600
    assert strays(theirs.path) == []
    assert as_user(home, "restore", "web").stdout == DATA


def test_a_users_link_gains_them_nothing_of_roots(home, theirs):
    closed = home / "roots"
    closed.mkdir(mode=0o755)
    shutil.rmtree(theirs.path / "index")
    for link in (theirs.path / "index", home / "link"):
        link.symlink_to(closed)
        os.lchown(link, USER, GROUP)
    theirs.run("backup", "etc", input=b"text", code=None)
    theirs.run("disk", "add", home / "link", code=1)
    assert closed.stat().st_uid == 0 and list(closed.iterdir()) == []


def test_roots_repository_in_a_users_directory_stays_roots(home):
    repo = Repo(home / "repo")
    repo.run("init")
    os.chown(repo.path, USER, GROUP)
    repo.backup("etc", DATA)
    assert {path.stat().st_uid for path in fragments(repo.path / "pool")} == {0}


def files_of(repo):
    return {path: path.read_bytes() for top in (repo.path / "catalog", *repo.disks)
            for path in top.rglob("*") if path.is_file()}


def give_to_root(*paths):
    for path in paths:
        os.chown(path, 0, 0)


def assert_names_the_cure(done):
    text = done.stderr.decode()
    assert "Permission denied" in text and "belongs to root" in text and "chown -R" in text
    assert "--salvage" not in text and "forget" not in text and "damaged" not in text


@pytest.mark.parametrize("command", ["restore web", "check", "repair"])
def test_closed_fragments_are_not_taken_for_damage(home, theirs, command):
    give_to_root(*largest(theirs))
    assert_names_the_cure(as_user(home, *command.split(), code=1))
    assert theirs.backup("web", DATA)["new_bytes"] == 0


@pytest.mark.parametrize("closed", ["a", "a/catalog", "repo/readers"])
def test_gc_deletes_nothing_while_something_is_closed(home, theirs, closed):
    theirs.backup("web", b"newer")
    theirs.run("forget", "web@1")
    before = files_of(theirs)
    give_to_root(home / closed)
    assert_names_the_cure(as_user(home, "gc", code=1))
    assert files_of(theirs) == before


@pytest.mark.parametrize("closed", ["disk", "fragments"])
def test_salvage_writes_nothing_while_something_is_closed(home, theirs, closed):
    for top in (theirs.path, *theirs.disks):
        shutil.rmtree(top / "catalog")
    before = files_of(theirs)
    give_to_root(*(theirs.disks[:1] if closed == "disk" else largest(theirs)))
    assert_names_the_cure(as_user(home, "repair", "--salvage", code=1))
    assert files_of(theirs) == before


@pytest.mark.parametrize("closed", ["containers", "containers/*/*"])
def test_a_disk_without_a_catalog_is_left_alone_until_it_can_be_searched(home, closed):
    disks = [home / name for name in "abcd"]
    as_user(home, "init", "--data-fragments=1", "--parity=1", *(f"--disk={disk}" for disk in disks))
    repo = Repo(home / "repo", disks)
    nights = [random_bytes(100_000, night) for night in range(6)]

    def back_up_without(away, *inputs):
        for disk in away:
            disk.rename(disk.with_suffix(".away"))
        for data in inputs:
            as_user(home, "backup", "web", data=data)
        for disk in away:
            disk.with_suffix(".away").rename(disk)

    back_up_without(disks[:2], nights[0])
    back_up_without(disks[2:], nights[1])
    for top in (repo.path, *disks[:2]):
        shutil.rmtree(top / "catalog")
    back_up_without(disks[:2], *nights[2:])
    paths = [path for disk in disks[:2] for path in disk.glob(closed)]
    for path in paths:
        path.chmod(0)
    as_user(home, "pin", "web@1")
    as_user(home, "gc", code=3)
    for path in paths:
        path.chmod(0o700)
    assert b"repair --salvage" in as_user(home, "gc", code=1).stderr
    as_user(home, "repair", "--salvage")
    assert sorted(repo.restore(name) for name in repo.versions()) == sorted(nights)
