"""`backup STREAM DIR` archives a directory."""

import os
import socket

import pytest

from trees import listed, obey_permissions, plant_attributes, shell, snapshot


def plant(top, *names):
    for name in names:
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(name)
    return top


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_a_directory_comes_back_with_all_its_attributes(repo, tmp_path, locale):
    top = plant_attributes(tmp_path / "top")
    os.utime(top / "script", ns=(0, 1_600_000_000_123_456_789))
    if os.geteuid() == 0:
        os.chown(top / "sub/blocks", 3_000_000, 54321)
    (top / "sub").chmod(0o2555)
    assert repo.json("backup", "s", top, env={"LC_ALL": locale})["warnings"] == []
    repo.run("extract", "s", "-C", "ours", env={"LC_ALL": locale})
    shell("mkdir theirs && tar xp --xattrs --acls -C theirs", input=repo.restore("s"))
    for out in (tmp_path / "ours", tmp_path / "theirs"):
        assert snapshot(out) == snapshot(top)
        assert (out / "script").stat().st_mtime_ns == 1_600_000_000_123_456_789
        assert (out / "islands").stat().st_blocks <= 2 * (top / "islands").stat().st_blocks
    assert repo.json("backup", "s", top)["new_bytes"] == 0
    assert repo.restore("s@1") == repo.restore("s@2")


def test_xattr_names_that_need_quoting_come_back(repo, tmp_path):
    top = plant(tmp_path / "top", "file")
    try:
        os.setxattr(top / "file", "user.100% = caf\u00e9", b"")
    except OSError:
        pytest.skip("this file system has no xattrs")
    repo.run("backup", "s", top)
    repo.run("extract", "s", "-C", "out")
    assert snapshot(tmp_path / "out") == snapshot(top)


def test_paths_longer_than_the_kernel_takes_at_once(repo):
    descend = "for i in $(seq 25); do mkdir -p {0}; cd -P {0}; done".format("d" * 200)
    shell(f"mkdir top; cd top; {descend}; echo deep >file; ln -s file link", executable="bash")
    repo.run("backup", "s", "top")
    # libarchive 3.6 cannot set the time of a link that deep, and we say so.
    repo.run("extract", "s", "-C", "out", code=(0, 3))
    assert shell(f"cd out; {descend}; cat link", executable="bash") == b"deep\n"


@pytest.mark.parametrize("pattern, gone", [
    ("*.log", {"a.log", "src/b.log"}),
    ("cache/", {"cache", "cache/x", "src/cache", "src/cache/y"}),
    ("/cache", {"cache", "cache/x"}),
    ("./src/*", {"src/b.log", "src/cache", "src/cache/y"}),
    ("{top}/cache", {"cache", "cache/x"}),
    ("*top*", set()),
])
def test_exclude(repo, tmp_path, pattern, gone):
    top = plant(tmp_path / "top", "a.log", "cache/x", "src/b.log", "src/cache/y")
    repo.run("backup", "s", top, "--exclude", pattern.format(top=top))
    assert set(snapshot(top)) - set(listed(repo, "s")) == set(map(os.fsencode, gone))


def test_one_file_system_keeps_the_mount_point_and_nothing_in_it(repo):
    if not os.path.ismount("/dev/pts"):
        pytest.skip("there is no mount point to try")
    others = [f"--exclude=/{name}" for name in os.listdir("/dev") if name not in ("pts", "null")]
    repo.run("backup", "s", "/dev", "--one-file-system", *others)
    assert listed(repo, "s") == [b"null", b"pts"]
    assert repo.json("ls", "s", "null")["members"][0]["type"] == "character"


def test_the_repository_and_its_disks_are_never_archived(make_repo, tmp_path):
    repo = make_repo(disks=2)
    plant(tmp_path, "file")
    with socket.socket(socket.AF_UNIX) as unarchivable:
        unarchivable.bind("socket")
    repo.run("backup", "s", ".")
    assert listed(repo, "s") == [b"file"]
    for inside in (repo.path, repo.disks[0] / "containers"):
        assert "part of the repository" in repo.run("backup", "s", inside, code=1).err


def test_unreadable_files_are_named_and_give_exit_3(repo, tmp_path):
    top = plant(tmp_path / "top", "fine", "secret", "closed/file")
    (top / "secret").chmod(0)
    (top / "closed").chmod(0)
    done = repo.run("backup", "s", top, code=3, preexec_fn=obey_permissions)
    assert "top/secret': Permission denied" in done.err and "top/closed'" in done.err
    assert listed(repo, "s") == [b"closed", b"fine"]
    repo.run("backup", "s", top / "closed", code=1, preexec_fn=obey_permissions)
    assert repo.versions() == ["s@1"]
