"""From format 1 to format 2, which the first write brings. tests/fault/ has the crashes."""

import shutil
import time

import pytest

from pool_support import contents, fragments, replug, store, unplug
from support import Repo, harrow
from test_fixtures import FIXTURES, assert_restores_all, listing, unpack

WRITES = [["backup", "new"], ["pin", "web@4"], ["forget", "dump@1"], ["token", "remove", "reader"],
          ["stream", "web", "--keep-last=3"]]


def released(name, directory):
    return unpack(FIXTURES / "format-1" / f"{name}.tar.gz", directory)


@pytest.fixture(params=["plain", "coded", "encrypted"])
def old(request, tmp_path):
    return released(request.param, tmp_path)


@pytest.fixture
def coded(tmp_path):
    return released("coded", tmp_path)


def formats(*disks):
    """The format numbers in the disks' labels."""
    return {int.from_bytes(path.read_bytes()[8:12], "little")
            for disk in disks for path in disk.glob("label.?")}


def stored_data(repo):
    """A file that was written again has another inode or time, even if its bytes are the same."""
    return {(path, path.stat().st_ino, path.stat().st_mtime_ns, path.read_bytes())
            for path in fragments(*repo.disks)}


def test_reading_leaves_every_byte_as_it_was(old):
    before = contents(old.path)
    for command in (["list"], ["status"], ["restore", "web@4"], ["ls", "web"], ["stream", "web"],
                    ["extract", "web", "-C", "out"], ["check", "--read-data"], ["disk", "list"],
                    ["token", "list"], ["gc", "--dry-run"], ["forget", "-n", "dump@1"]):
        old.run(*command)
        assert contents(old.path) == before, command
    harrow(*[f"--from-disk={disk}" for disk in old.disks], "restore", "web@4", env=old.env)
    assert contents(old.path) == before


def test_reading_through_a_server_is_not_noted_either(tmp_path, serve):
    old = released("plain", tmp_path)
    serve(old, add_admin=False)
    for command in (["restore", "web@4"], ["check", "--read-data"]):
        old.run(*command)
    assert old.json("jobs")["jobs"] == [] and not (old.path / "verified").exists()
    assert formats(*old.disks) == {1}


def test_the_first_write_keeps_every_fragment_version_and_setting(old):
    def catalog():
        return (old.json("list", "web")["versions"], old.json("token", "list"),
                old.run("stream", "web").out)

    data, before = stored_data(old), catalog()
    assert formats(*old.disks) == {1}
    old.run("pin", "dump@1")
    assert formats(*old.disks) == {2}
    assert stored_data(old) == data
    assert catalog() == before
    old.run("gc")
    assert_restores_all(old, listing(old))
    old.run("check", "--read-data")


def assert_refuses(repo, release, *commands):
    before = contents(*repo.disks)
    for command in commands:
        done = repo.run(*command, input=b"data", code=1, executable=release / "harrow")
        assert "install a newer Harrow" in done.err, command
    assert contents(*repo.disks) == before


@pytest.mark.parametrize("write", WRITES, ids=lambda words: words[0])
def test_release_1_refuses_after_any_write(coded, release_1, write):
    coded.run("list", executable=release_1 / "harrow")
    coded.run(*write, input=b"data")
    assert_refuses(coded, release_1, ["list"], ["backup", "web"])


def test_release_1_cannot_be_talked_into_an_upgraded_pool(old, release_1, tmp_path):
    config = (old.path / "config").read_bytes()
    old.backup("new", b"data")
    commands = (["list"], ["restore", "web"], ["backup", "web"], ["gc"], ["repair"],
                ["repair", "--salvage"])
    assert_refuses(old, release_1, *commands)
    (old.path / "config").write_bytes(config)
    assert_refuses(old, release_1, *commands)
    old.path = tmp_path / "elsewhere"
    assert_refuses(old, release_1, ["repair", *[f"--disk={disk}" for disk in old.disks]])


@pytest.mark.parametrize("away", [0, 4])
def test_a_disk_that_missed_the_upgrade_catches_up(coded, away):
    disk = coded.disks[away]
    unplug(disk)
    coded.run("forget", "dump@1", code=(0, 3))
    coded.run("gc", code=(0, 3))
    replug(disk)
    assert formats(disk) == {1}
    kept = "".join(line for line in listing(coded).splitlines(True) if "dump@1" not in line)
    assert_restores_all(coded, kept)
    assert not coded.json("status", code=(0, 3)).get("forks")

    coded.run("repair")
    assert formats(disk) == {2}
    coded.run("gc")
    coded.run("check", "--read-data")
    for other in coded.disks[1:3]:
        shutil.rmtree(other)
    assert_restores_all(coded, kept)


def by_content(repo):
    return {repo.restore(name): name for name in repo.versions()}


@pytest.mark.parametrize("upgraded_meanwhile", [False, True])
@pytest.mark.parametrize("flags", [[], ["--encrypt"]], ids=["plain", "encrypted"])
def test_a_fork_that_release_1_made_is_shown_spared_and_merged(release_1, tmp_path, flags,
                                                               upgraded_meanwhile):
    disks = [tmp_path / "a", tmp_path / "b"]
    env = {"HARROW_PASSWORD": "secret", "HARROW_NEW_PASSWORD": "secret"}
    home, home_1 = Repo("repo", env=env), Repo("repo", env=env, program=release_1 / "harrow")
    home_1.run("init", *[f"--disk={disk}" for disk in disks], "--data-fragments=1", "--parity=0",
               *flags)
    if flags:
        home_1.run("password", "--cost=10")
    home_1.run("token", "add", "laptop", "--role=read")
    time.sleep(1)  # format 1 can place a token in history only by its time, in seconds
    tars = [store(home_1, seed=1)]

    unplug(disks[1])
    drill = Repo("drill", env=env, program=release_1 / "harrow")
    drill.run("repair", f"--disk={tmp_path}/b.away", code=(3, 4))
    tars.append(store(drill, seed=2))
    drill.run("pin", "web")
    drill.run("token", "remove", "laptop")
    tars.append(store(home if upgraded_meanwhile else home_1, seed=3))
    replug(disks[1])

    assert home.json("status", code=3)["forks"]
    assert home.restore("web") == tars[2]
    home.run("gc", "--compact", code=(0, 3))
    home.run("repair", code=(0, 3))
    home.run("gc", "--compact")
    names = by_content(home)
    assert names.keys() == set(tars)
    assert "pinned" in home.run("forget", names[tars[1]], code=1).err
    assert home.json("token", "list")["tokens"] == []
    assert not home.json("status").get("forks")
    home.run("check", "--read-data")


@pytest.mark.parametrize("shared", ["stream", "token"])
def test_a_revocation_stands_though_the_fork_shares_no_version(release_1, tmp_path, shared):
    disks = [tmp_path / "a", tmp_path / "b"]
    home, home_1 = Repo("repo"), Repo("repo", program=release_1 / "harrow")
    home_1.run("init", *[f"--disk={disk}" for disk in disks], "--data-fragments=1", "--parity=0")
    home_1.run("token", "add", "revoked", "--role=read")
    if shared == "stream":
        home_1.run("stream", "web", "--keep-last=3")
    else:
        home_1.run("token", "add", "shared", "--role=read")
    unplug(disks[1])
    drill = Repo("drill", program=release_1 / "harrow")
    drill.run("repair", f"--disk={tmp_path}/b.away", code=(0, 3))
    drill.run("token", "remove", "revoked")
    store(drill, seed=1)
    time.sleep(1)  # format 1 can place a token in history only by its time, in seconds
    home_1.run("token", "add", "later", "--role=read")
    home_1.run("token", "add", "latest", "--role=read")
    store(home_1, seed=2)
    replug(disks[1])

    assert "lacks the token 'later'" in home.run("repair").err
    valid = {token["name"] for token in home.json("token", "list")["tokens"]}
    assert valid - {"shared"} == {"later", "latest"}


def test_a_disk_that_release_1_only_looked_at_elsewhere_does_not_win(release_1, tmp_path):
    disks = [tmp_path / name for name in "abc"]
    home, home_1 = Repo("repo"), Repo("repo", program=release_1 / "harrow")
    home_1.run("init", *[f"--disk={disk}" for disk in disks], "--data-fragments=1", "--parity=1")
    store(home_1, seed=1)
    tars = [store(home_1, seed=2)]
    unplug(disks[2])
    Repo("drill", program=release_1 / "harrow").run("repair", f"--disk={tmp_path}/c.away",
                                                    code=(3, 4))
    tars.append(store(home_1, seed=3))
    home_1.run("forget", "web@1")
    replug(disks[2])

    assert list(by_content(home)) == tars
    home.run("gc", "--compact", code=(0, 3))
    home.run("repair")
    assert list(by_content(home)) == tars
    home.run("check", "--read-data")
