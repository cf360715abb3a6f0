"""Whichever call to the compressor or the erasure coder goes wrong, nothing wrong is stored."""

import itertools
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from outage import without
from pool_support import fragments
from support import make_tar, random_bytes

FILES = {f"file{n}": random_bytes(20_000, n).hex().encode() for n in range(6)}
OLD, NEW = make_tar(FILES), make_tar({"file0": FILES["file0"]}, mtime=1)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("preload") / "faulty_memory.so"
    subprocess.run(["cc", "-D_GNU_SOURCE", "-shared", "-fPIC", "-o", path,
                    Path(__file__).with_name("faulty_memory.c")], check=True)
    return path


def with_each_flip(repo, library, *command, **options):
    """Runs the command from the same state with each call spoilt in turn, and yields its result."""
    home, saved = repo.path.parent, repo.path.parent.with_suffix(".saved")
    shutil.copytree(home, saved)
    sanitizer = os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"
    for call in itertools.count(1):
        done = repo.run(*command, code=(0, 1, 3), **options, env={
            "LD_PRELOAD": str(library), "FLIP_CALL": str(call), "ASAN_OPTIONS": sanitizer})
        if "a bit was flipped" not in done.err:
            assert done.returncode == 0 and call > 2
            return
        yield done
        for directory in repo.path, *repo.disks:
            shutil.rmtree(directory)
            shutil.copytree(saved / directory.name, directory)


def assert_whole(repo, version, data):
    """Also without each disk, since only that puts the parity to use."""
    for disk in repo.disks:
        with without(disk):
            assert repo.restore(version) == data


@pytest.fixture
def pool(make_repo):
    return make_repo("--data-fragments", 2, "--parity", 1, disks=3)


def test_a_backup_fails_and_names_the_cause(pool, library):
    for done in with_each_flip(pool, library, "backup", "web", input=OLD):
        if done.returncode == 0:
            assert_whole(pool, "web", OLD)
        else:
            assert "memory" in done.err and pool.versions() == []


@pytest.mark.parametrize("command", ["gc --compact", "protect --budget 50%", "repair"])
def test_upkeep_keeps_what_was_stored(pool, library, command):
    pool.backup("web", OLD)
    pool.backup("web", NEW)
    pool.run("forget", "web@1")
    if command == "repair":
        for path in fragments(pool.disks[0]):
            path.unlink()
    noticed = False
    for done in with_each_flip(pool, library, *command.split()):
        noticed |= "memory" in done.err
        if command == "repair":
            pool.run("repair")
        pool.run("check", "--read-data")
        assert_whole(pool, "web", NEW)
    assert noticed


@pytest.mark.parametrize("command", [("check", "--read-data"), ("repair",)])
def test_a_delta_that_does_not_decode_is_reported(repo, library, command):
    content = random_bytes(3000)
    for ending in b"old", b"new":
        repo.backup("web", make_tar({"same": random_bytes(3000, 1), "edited": content + ending}))
    env = {"LD_PRELOAD": str(library), "NO_BASES": "1",
           "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
    repo.run("check", env=env)
    loss, = repo.json(*command, env=env, code=4)["losses"]
    assert (loss["version"], loss["files"]) == (2, ["edited"])


def test_a_base_that_goes_wrong_in_memory_is_not_relied_on(repo, library):
    old = b"!".join(random_bytes(500, n).hex().encode() for n in range(100))
    new = old.replace(b"!", b"%")
    env = {"LD_PRELOAD": str(library), "WRONG_BASES": "1",
           "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
    repo.backup("db", old)
    whole = repo.json("backup", "db", input=new, env=env)
    assert repo.restore("db@2") == new
    assert whole["damaged_containers"] == 0
    as_deltas = repo.json("backup", "db", input=old.replace(b"!", b"#"))
    assert as_deltas["stored_bytes"] < whole["stored_bytes"] / 5
