"""Repositories of each released format, which this build must still read and extend."""

import hashlib
import json
import lzma
import re
import shutil
import subprocess

import pytest

from pool_support import contents
from support import SOURCE, Repo

FIXTURES = SOURCE / "tests" / "fixtures"
ARCHIVES = sorted(FIXTURES.glob("format-*/*.tar.gz"))


def over(archives):
    return pytest.mark.parametrize("archive", archives,
                                   ids=lambda path: f"{path.parent.name}-{path.name}")


def unpack(archive, directory):
    subprocess.run(["tar", "-xf", archive, "-C", directory], check=True)
    name = archive.name.split(".")[0]
    top = directory / name
    return Repo(top, sorted(top.glob("disk?")) or [top / "pool"],
                env={"HARROW_PASSWORD": "fixture"} if name == "encrypted" else {})


def assert_restores_all(repo, listing):
    digests = {name: digest for digest, name in map(str.split, listing.splitlines())}
    assert sorted(repo.versions()) == sorted(digests)
    for name, digest in digests.items():
        assert hashlib.sha256(repo.restore(name)).hexdigest() == digest


def listing(repo):
    return (repo.path / "SHA256").read_text()


def merged(repo):
    """Merges the second history, where the fixture has one, and returns the listing after that."""
    if repo.path.name != "forked":
        return listing(repo)
    [fork] = repo.json("status", code=3)["forks"]
    assert repo.restore("split@1", "--branch", fork["branch"]) == b"away\n"
    repo.run("repair")
    return listing(repo) + hashlib.sha256(b"away\n").hexdigest() + " split@2\n"


def assert_holds(now, then, where):
    """A later release may add fields, but must not change or drop any."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{where}[{index}]")
    else:
        assert now == then, where


@over(ARCHIVES)
def test_a_released_repository_is_read_and_extended(archive, tmp_path):
    repo = unpack(archive, tmp_path)
    for told in repo.path.glob("told/*"):
        then = json.loads(told.read_text())
        del then["warnings"]
        assert_holds(repo.json(*told.name.split()), then, told.name)
    assert repo.run("ls", "web@3").out.split() == ["a", "g", "l"]
    assert "Europe/Berlin" in repo.run("stream", "web").out
    assert "pinned" in repo.run("forget", "web@3", code=1).err
    digests = merged(repo)
    repo.run("check", "--read-data")

    dump = repo.restore("dump")
    assert repo.backup("dump", dump)["new_bytes"] == 0
    changed = dump.replace(b"00\n", b"0x\n")
    repo.backup("dump", changed)
    repo.run("forget", "dump@1", "dump@2")
    repo.run("gc", "--compact")
    assert_restores_all(repo, digests.replace(f"{hashlib.sha256(dump).hexdigest()} dump@1",
                                              f"{hashlib.sha256(changed).hexdigest()} dump@3"))
    repo.run("check", "--read-data")


@over(ARCHIVES)
def test_a_released_repository_comes_back_from_its_disks(archive, tmp_path):
    """Without a catalog too, unless that holds the key."""
    old = unpack(archive, tmp_path)
    disks = [shutil.move(disk, tmp_path) for disk in old.disks]
    for disk in [] if old.env else disks:
        shutil.rmtree(f"{disk}/catalog")
    repo = Repo(tmp_path / "new", env=old.env)
    repo.run("repair", "--salvage", *[f"--disk={disk}" for disk in disks])
    versions = {f"{v['stream']}@{v['version']}": v for v in repo.json("list")["versions"]}
    restored = {(v["stream"], hashlib.sha256(repo.restore(name)).hexdigest())
                for name, v in versions.items()}
    for digest, name in map(str.split, listing(old).splitlines()):
        assert (name.split("@")[0], digest) in restored, name
    if "noise@1" in listing(old):
        assert versions["noise@1"]["comment"] == 'Größe: "2 kB"'


@pytest.mark.parametrize("name", ["plain", "encrypted"])
def test_what_format_2_notes_still_has_its_effect(name, tmp_path, serve):
    repo = unpack(FIXTURES / "format-2" / f"{name}.tar.gz", tmp_path)
    assert [(job["operation"], job["outcome"]) for job in repo.json("jobs")["jobs"]] == [
        ("check", "ok"), ("backup", "failed"), ("protect", "ok")]
    tuned = repo.json("stream", "tuned")
    assert (tuned["max_age"], tuned["delta"], tuned["keep_yearly"]) == (8 * 86400, False, 6)
    assert re.search(r"^  utilization +40%$", repo.run("stream", "tuned").out, re.M)
    assert "source went empty" in repo.run("forget", "host", "--keep-last=1", "-n").out
    tokens = {token["name"]: token for token in repo.json("token", "list")["tokens"]}
    assert {name: token["role"] for name, token in tokens.items()} == {
        "reader": "read", "boss": "admin", "laptop": "append"}
    assert tokens["laptop"]["quota"] == 5 << 30

    laptop = serve(repo).client((repo.path / "laptop.token").read_text().strip())
    assert laptop.backup("laptop-home", b"reply")["version"] == 2
    laptop.backup("web", b"junk", code=1)


@pytest.mark.parametrize("release, numbers", [(1, (2, 4, 5)), (2, (1, 2, 4, 5))])
def test_the_coded_fixture_restores_without_the_disks_that_it_can_spare(tmp_path, release, numbers):
    old = unpack(FIXTURES / f"format-{release}" / "coded.tar.gz", tmp_path)
    disks = [shutil.move(old.path / f"disk{number}", tmp_path) for number in numbers]
    repo = Repo(tmp_path / "new")
    repo.run("repair", *[f"--disk={disk}" for disk in disks], code=3)
    assert_restores_all(repo, listing(old))


def raise_format(path, offset):
    """Sets the format number after the magic, and the closing CRC-64, which is that of xz."""
    body = bytearray(path.read_bytes()[:-8])
    body[offset:offset + 4] = (3).to_bytes(4, "little")
    packed = lzma.compress(body, check=lzma.CHECK_CRC64)
    index_size = 4 * (int.from_bytes(packed[-8:-4], "little") + 1)
    path.write_bytes(body + packed[:-12 - index_size][-8:])


@pytest.mark.parametrize("fixture, pattern, offset", [
    ("format-1/plain", "config", 8), ("format-1/plain", "pool/label.?", 8),
    ("format-1/plain", "**/catalog/root-*", 4),
    ("format-2/coded", "disk3/label.?", 8), ("format-2/coded", "**/catalog/root-*", 4)])
def test_a_newer_format_is_refused_and_left_alone(tmp_path, fixture, pattern, offset):
    repo = unpack(FIXTURES / f"{fixture}.tar.gz", tmp_path)
    for path in repo.path.glob(pattern):
        raise_format(path, offset)
    before = contents(*repo.disks)
    for command in (["list"], ["backup", "web"], ["gc"], ["repair"], ["repair", "--salvage"]):
        assert "install a newer Harrow" in repo.run(*command, input=b"data", code=1).err
    assert contents(*repo.disks) == before
