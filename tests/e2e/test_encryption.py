"""What an encrypted repository shows to someone who has its files, and its password."""

import hashlib
import shutil

import pytest

from support import Repo, make_tar, random_bytes

OLD = {"HARROW_PASSWORD": "old sesame"}
NEW = {"HARROW_PASSWORD": "néw sesame"}
CHANGE = {"HARROW_NEW_PASSWORD": NEW["HARROW_PASSWORD"]}
DATA = random_bytes(300_000)
# Where a root keeps the salt and the sealed master key.
WRAPPED_KEY = slice(42, 122)


def make_cheap(repo):
    """Spares the later commands most of scrypt's work."""
    repo.run("password", "--cost=10", env={"HARROW_NEW_PASSWORD": OLD["HARROW_PASSWORD"]})


@pytest.fixture
def mirror(make_repo):
    repo = make_repo("--encrypt", "--data-fragments=1", "--parity=1", disks=2, env=OLD)
    make_cheap(repo)
    repo.backup("db", DATA)
    return repo


def files(repo, pattern="*"):
    return {path: path.read_bytes() for top in (repo.path, *repo.disks)
            for path in top.rglob(pattern) if path.is_file()}


def assert_refuses(repo, env):
    done = repo.run("restore", "db", env=env, code=1)
    assert "wrong password" in done.err and not done.stdout


@pytest.mark.parametrize("encrypted", [False, True])
def test_no_content_name_or_fingerprint_is_stored_in_clear(make_repo, encrypted):
    """The plain repository proves that the search would find them."""
    repo = make_repo("--compression=none", *["--encrypt"][:encrypted], disks=2, env=OLD)
    if encrypted:
        make_cheap(repo)
    content = b"the merger is on Tuesday"
    members = {"board/minutes": content, "bulk": DATA}
    repo.backup("payroll-Zq7", make_tar(members))
    repo.backup("payroll-Zq7", make_tar({"board/minutes": content}))
    repo.run("forget", "payroll-Zq7@1")
    for command in (["gc", "--compact"], ["protect"], ["check", "--read-data"], ["repair"]):
        repo.run(*command)
    stored = b"".join(bytes(path) + data for path, data in files(repo).items())
    for secret in (content, b"board/minutes", b"payroll-Zq7", hashlib.sha256(content).digest()[:6]):
        assert (secret in stored) != encrypted, secret
    assert b"sesame" not in stored


def test_a_wrong_or_absent_password_says_so_and_changes_nothing(mirror):
    before = files(mirror, "*.[ab0-9]")
    for command in (["list"], ["backup", "db"], ["gc"], ["repair"], ["password"]):
        assert "wrong password" in mirror.run(*command, env={**NEW, **CHANGE}, code=1).err
    assert "HARROW_PASSWORD" in Repo(mirror.path).run("list", code=1).err
    assert files(mirror, "*.[ab0-9]") == before


def test_a_new_password_rewrites_no_data_and_leaves_no_old_key(mirror, tmp_path):
    old_key = next(iter(files(mirror, "root-*").values()))[WRAPPED_KEY]
    mirror.backup("db", DATA)
    assert all(root[WRAPPED_KEY] == old_key for root in files(mirror, "root-*").values())
    containers = files(mirror, "containers/*/*")
    (tmp_path / "new").write_text(NEW["HARROW_PASSWORD"] + "\n")
    mirror.run("password", "--new-password-file", "new")

    assert containers and files(mirror, "containers/*/*") == containers
    assert not any(old_key in data for data in files(mirror).values())
    assert_refuses(mirror, OLD)
    assert Repo(mirror.path, env={"HARROW_PASSWORD_FILE": "new"}).restore("db") == DATA
    assert mirror.backup("db", DATA, env=NEW)["new_bytes"] == 0


def test_the_key_survives_on_one_disk_alone(mirror):
    mirror.run("password", env=CHANGE)
    shutil.rmtree(mirror.path)
    shutil.rmtree(mirror.disks[0])
    mirror.run("repair", "--disk", mirror.disks[1], env=NEW, code=(0, 3))
    assert mirror.restore("db", env=NEW) == DATA


def test_a_missing_disk_stops_the_change_unless_allowed_and_catches_up(mirror, tmp_path):
    old_key = next(iter(files(mirror, "root-*").values()))[WRAPPED_KEY]
    away = mirror.disks[0].rename(tmp_path / "away")
    assert "--allow-missing" in mirror.run("password", env=CHANGE, code=1).err
    assert mirror.restore("db") == DATA
    assert "old password" in mirror.run("password", "--allow-missing", env=CHANGE, code=3).err

    away.rename(mirror.disks[0])
    assert_refuses(mirror, OLD)
    mirror.backup("db", DATA, env=NEW)
    assert not any(old_key in data for data in files(mirror).values())


def test_a_change_that_cannot_work_is_refused(mirror, make_repo):
    assert "not encrypted" in make_repo(name="plain").run("password", code=1).err
    assert "HARROW_NEW_PASSWORD" in mirror.run("password", code=1).err
    assert "--cost" in mirror.run("password", "--cost=3", env=CHANGE, code=2).err
    assert mirror.restore("db") == DATA


def test_swapped_containers_are_noticed(make_repo):
    repo = make_repo("--encrypt", env=OLD)
    make_cheap(repo)
    repo.backup("db", DATA)
    repo.backup("db", DATA[::-1])
    first, second = [path for path, data in files(repo, "containers/*/*").items()
                     if len(data) > len(DATA)]
    first.rename("aside")
    second.rename(first)
    shutil.move("aside", second)
    assert not repo.run("restore", "db@1", code=4).stdout
    assert "db@2" in (done := repo.run("check", "--read-data", code=4)).err + done.out


def test_a_plain_pool_in_the_place_of_an_encrypted_one_is_noticed(make_repo, tmp_path):
    disk = make_repo(disks=1).disks[0]
    done = Repo(tmp_path / "rebuilt", env=OLD).run("repair", "--disk", disk)
    assert "not encrypted" in done.err


@pytest.mark.parametrize("rest, warns", [("\r\n\n", False), ("\nthe real secret\n", True)])
def test_a_new_password_from_a_file_of_several_lines_gets_a_warning(tmp_path, rest, warns):
    (tmp_path / "file").write_text("# first" + rest)
    repo = Repo(tmp_path / "repo")
    made = repo.run("init", "--encrypt", "--password-file", "file")
    changed = repo.run("password", "--cost=10", "--new-password-file", "file",
                       env={"HARROW_PASSWORD": "# first"})
    assert ["the password is the first" in done.err for done in (made, changed)] == [warns] * 2
    assert repo.run("list", "--password-file", "file").err == ""
