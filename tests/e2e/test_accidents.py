"""Really full and read-only file systems, closed pipes and Ctrl-C."""

import contextlib
import os
import shutil
import signal
import subprocess

import pytest

from serving import eventually
from support import TIMEOUT, disk_usage, random_bytes

MIB = 1 << 20
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture
def small_disk(tmp_path):
    """A tmpfs of 12 MiB."""
    path = tmp_path / "small"
    path.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", path],
                      capture_output=True).returncode != 0:
        pytest.skip("mounting a tmpfs is not allowed here")
    yield path
    subprocess.run(["umount", "--lazy", path], check=True)


def fill(directory):
    with contextlib.suppress(OSError), open(directory / "filler", "ab", buffering=0) as filler:
        while filler.write(bytes(4096)):
            pass
    assert shutil.disk_usage(directory).free == 0


def test_a_full_disk_fails_a_backup_cleanly_and_can_still_be_read_and_cleaned(small_disk,
                                                                              make_repo):
    repo = make_repo(name="small/repo")
    nights = [random_bytes(3 * MIB, seed) for seed in range(3)]
    for data in nights:
        repo.backup("web", data)
    before = disk_usage(small_disk)
    assert "No space left" in repo.run("backup", "web", input=random_bytes(9 * MIB, 9), code=1).err
    assert disk_usage(small_disk) < before + MIB

    fill(small_disk)
    assert "No space left" in repo.run("backup", "web", input=b"one more", code=1).err
    assert repo.versions() == ["web@1", "web@2", "web@3"]
    assert repo.restore("web@1") == nights[0]
    for version in ("web@1", "web@2"):
        fill(small_disk)
        repo.run("forget", version)
    fill(small_disk)
    assert repo.json("gc")["reclaimed_bytes"] >= 6 * MIB
    assert shutil.disk_usage(small_disk).free > 5 * MIB

    assert repo.backup("web", nights[0])["version"] == 4
    assert [repo.restore("web@3"), repo.restore("web@4")] == [nights[2], nights[0]]
    repo.run("check", "--read-data")


def test_compaction_on_a_full_disk_loses_nothing(small_disk, make_repo):
    repo = make_repo(name="small/repo")
    data = random_bytes(6 * MIB)
    repo.backup("web", data)
    repo.backup("web", data[:MIB] + data[-MIB // 2:])
    repo.run("forget", "web@1")
    fill(small_disk)
    repo.run("gc", "--compact", code=(0, 1, 3))
    assert repo.restore("web") == data[:MIB] + data[-MIB // 2:]
    repo.run("check", "--read-data")


def test_a_read_only_repository_restores_and_refuses_a_backup(small_disk, make_repo, tree):
    repo = make_repo(name="small/repo")
    repo.backup("web", tree.tar())
    shutil.rmtree(repo.path / "index")
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    assert repo.versions() == ["web@1"]
    assert repo.restore("web") == tree.tar()
    assert repo.run("ls", "web").out.split() == list(tree.files)
    repo.run("check", "--read-data")
    assert "Read-only" in repo.run("backup", "web", input=b"data", code=1).err


def test_a_full_output_disk_leaves_no_file(small_disk, repo):
    repo.backup("web", random_bytes(13 * MIB))
    assert "No space left" in repo.run("restore", "web", "-o", small_disk / "out", code=1).err
    assert list(small_disk.iterdir()) == []


@pytest.mark.parametrize("command", [("restore", "web"), ("list",), ("ls", "web")])
def test_output_that_cannot_be_written_is_a_failure(repo, tree, command):
    repo.backup("web", tree.tar())
    with open("/dev/full", "wb") as full:
        assert "No space left" in repo.run(*command, stdout=full, code=1).err
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as closed:
        repo.run(*command, stdout=closed, code=1)


def assert_interrupted(process, number):
    process.send_signal(number)
    assert process.wait(TIMEOUT) in (1, -number, 128 + number)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_backup_leaves_no_version_and_no_data(repo, number):
    with repo.start("backup", "web", **PIPES) as backup:
        backup.stdin.write(random_bytes(24 * MIB))
        backup.stdin.flush()
        eventually(lambda: any(repo.path.glob("pool/containers/*/*.0")), "a container")
        assert_interrupted(backup, number)
    assert repo.versions() == []
    assert disk_usage(repo.path / "pool") < MIB


def test_ctrl_c_ends_a_restore_whose_reader_has_stalled(repo):
    repo.backup("web", random_bytes(8 * MIB))
    with repo.start("restore", "web", **PIPES) as restore:
        assert restore.stdout.read(1)
        assert_interrupted(restore, signal.SIGINT)
