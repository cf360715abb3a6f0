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
    plan = repo.json("repair", "--salvage", "--dry-run", code=3)
    assert (plan["versions_salvaged"], plan["data_fragments"], plan["parity"]) == (1, 2, 1)
    text = repo.run("repair", "--salvage", "--dry-run", code=3).out
    assert "pins" in text and "whose versions it drops: 1" in text and "would be refused" in text
    assert names(repo) == before
    repo.run("repair", "--dry-run", code=2)


def salvage_at_a_terminal(repo, answer, *flags):
    """Returns the exit code."""
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    done = subprocess.run(
        ["setsid", "--wait", "--ctty",
         *command_line("-r", repo.path, "repair", "--salvage", *flags)],
        stdin=terminal, stdout=terminal, stderr=terminal, timeout=TIMEOUT)
    os.close(terminal)
    os.close(keyboard)
    return done.returncode


@pytest.mark.parametrize("answer, code", [(b"n\n", 1), (b"y\n", 0)])
def test_at_a_terminal_it_asks_first(make_repo, answer, code):
    repo = make_repo(disks=2)
    repo.backup("web", DATA)
    lose_catalog(repo)
    assert salvage_at_a_terminal(repo, answer) == code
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
    assert "may be versions" in repo.run("status", code=3).out
    assert "harrow repair --salvage" in repo.run("check", code=3).out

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
    assert repo.json("repair", "--salvage", "--dry-run", code=3)["refusal"] in refusal
    assert "refusal" not in repo.json("repair", "--salvage", "--dry-run", "--abandon-disks")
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


@pytest.mark.parametrize("index", range(4))
def test_salvage_keeps_the_code_though_a_disk_is_dead(make_repo, index):
    repo = make_repo(disks=4)
    repo.backup("web", DATA)
    [fragment] = [path for path in containers(repo)[max(containers(repo))]
                  if path.suffix == f".{index}"]
    lose_catalog(repo)
    shutil.rmtree(fragment.parents[2])
    # Without the disk that has the content's parity, nothing shows that the pool had any.
    flags = ["--abandon-disks"] if index == 2 else []
    if flags:
        repo.run("repair", "--salvage", code=1)
    assert "code 2+1" in repo.run("repair", "--salvage", *flags).err
    assert repo.restore("web") == DATA
    repo.backup("web", b"the stream demands no more than it did")


@pytest.mark.parametrize("dead", range(3))
def test_a_new_disk_brings_back_the_parity_that_a_dead_one_held(make_repo, tmp_path, dead):
    repo = make_repo(disks=3)
    repo.backup("web", DATA)
    lose_catalog(repo)
    shutil.rmtree(repo.disks[dead])
    repo.run("repair", "--salvage", "--abandon-disks", code=(0, 3))
    repo.run("disk", "add", tmp_path / "new")
    repo.run("repair")
    shutil.rmtree(repo.disks[dead - 1])
    assert repo.restore("web") == DATA


def test_a_disk_that_missed_a_gc_and_lost_its_catalog_stops_nothing(make_repo):
    repo = make_repo(disks=4)
    repo.backup("web", b"forgotten")
    repo.backup("web", DATA)
    unplug(repo.disks[3])
    repo.run("forget", "web@1")
    repo.run("gc", code=(0, 3))
    replug(repo.disks[3])
    shutil.rmtree(repo.disks[3] / "catalog")
    assert repo.backup("web", DATA)["warnings"] == []
    assert repo.json("gc")["leftovers_deleted"] > 0


def test_a_mistaken_replacement_leaves_the_salvage_whole(make_repo, tmp_path):
    repo = make_repo(disks=4)
    repo.backup("web", DATA)
    lose_catalog(repo)
    repo.run("repair", "--salvage", f"--replace={tmp_path}/no={tmp_path}/such", code=1)
    repo.backup("web", b"later")
    assert [repo.restore(name) for name in repo.versions()] == [DATA, b"later"]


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


@pytest.mark.parametrize("at_a_terminal", [False, True])
def test_salvage_reads_disks_that_joined_after_the_old_catalog(make_repo, tmp_path, at_a_terminal):
    repo = make_repo(disks=4)
    nights = [random_bytes(100_000, night) for night in range(3)]
    repo.backup("web", nights[0])
    unplug(repo.disks[3])
    joined = [tmp_path / "new0", tmp_path / "new1"]
    for old, new in zip(repo.disks, joined):
        repo.run("repair", f"--replace={old}={new}", code=3)
    for data in nights[1:]:
        repo.backup("web", data)
    for top in (repo.path, repo.disks[2], *joined):
        shutil.rmtree(top / "catalog")
    replug(repo.disks[3])

    plan = repo.json("repair", "--salvage", "--dry-run", code=3)
    assert plan["refusal"].endswith(f"{repo.disks[0]}, {repo.disks[1]}")
    assert all(any(f"takes {new} into" in line for line in plan["drops"]) for new in joined)
    if at_a_terminal:
        assert salvage_at_a_terminal(repo, b"y\n", "--abandon-disks") == 3
    else:
        repo.run("repair", "--salvage", "--abandon-disks", code=3)
    repo.run("gc", code=(0, 3))
    assert [repo.restore(name) for name in repo.versions()] == nights


def rotate_mirrors(make_repo):
    """Only the last two of four disks have the first night, and a catalog. The others have two more
    nights, whose container numbers that catalog has not come to."""
    repo = make_repo("--data-fragments=1", "--parity=1", disks=4)
    nights = [random_bytes(100_000, night) for night in range(3)]
    for away, data in zip((repo.disks[:2], repo.disks[2:], repo.disks[2:]), nights):
        for disk in away:
            unplug(disk)
        repo.backup("web", data)
        for disk in away:
            replug(disk)
    for top in (repo.path, *repo.disks[:2]):
        shutil.rmtree(top / "catalog")
    return repo, nights


def test_a_second_salvage_takes_in_disks_that_the_first_was_not_given(make_repo):
    repo, nights = rotate_mirrors(make_repo)
    for top in repo.disks[2:]:
        shutil.rmtree(top / "catalog")
    shutil.rmtree(repo.path)
    disks = [f"--disk={disk}" for disk in repo.disks]
    assert repo.json("repair", "--salvage", *disks[2:])["versions_salvaged"] == 1
    assert repo.json("repair", "--salvage", *disks)["versions_salvaged"] == 2
    repo.run("gc")
    assert [repo.restore(name) for name in repo.versions()] == nights


@pytest.mark.parametrize("served", [False, True])
@pytest.mark.parametrize("expires", [False, True])
def test_versions_on_a_returning_disk_outlive_the_reuse_of_their_numbers(make_repo, serve, served,
                                                                         expires):
    repo, nights = rotate_mirrors(make_repo)
    for disk in repo.disks[:2]:
        unplug(disk)
    server = serve(repo) if served else None
    front = server.client() if served else repo
    later = [random_bytes(100_000, night) for night in range(3, 7)]
    for data in later:
        front.backup("web", data)
    if expires:
        front.run("forget", "web@2", "web@3", "web@4")
        front.run("gc", code=(0, 3))
        later = later[-1:]
    for disk in repo.disks[:2]:
        replug(disk)
    before = fragments(*repo.disks)
    assert f"{repo.disks[0]} has lost its catalog" in front.run("gc", code=1).err
    assert front.json("status", code=3)["catalog_outdated"]
    assert fragments(*repo.disks) == before
    if served:
        server.stop()

    repo.run("repair", "--salvage")
    repo.run("gc", "--compact")
    assert sorted(repo.restore(name) for name in repo.versions()) == sorted(nights + later)


def salvage_without_a_disk(make_repo):
    """Only the last disk, which is away, has the second night and the former catalog."""
    repo = make_repo(disks=2)
    nights = [random_bytes(100_000, night) for night in range(2)]
    repo.backup("web", nights[0])
    unplug(repo.disks[0])
    repo.run("stream", "db", "--parity", 0)
    repo.backup("db", nights[1])
    replug(repo.disks[0])
    unplug(repo.disks[1])
    for top in (repo.path, repo.disks[0]):
        shutil.rmtree(top / "catalog")
    repo.run("repair", "--salvage", "--abandon-disks", code=(0, 3))
    return repo, nights


@pytest.mark.parametrize("served", [False, True])
@pytest.mark.parametrize("was_made_up_for", [False, True])
def test_a_disk_that_salvage_left_out_brings_its_versions_back(make_repo, serve, tmp_path, served,
                                                               was_made_up_for):
    repo, nights = salvage_without_a_disk(make_repo)
    assert "1 disk at 1+1, which needs 2 disks" in repo.run("status", code=(0, 3)).out
    if was_made_up_for:
        repo.run("disk", "add", tmp_path / "new")
        repo.run("repair")
        nights.append(DATA)
        repo.backup("web", DATA)
    replug(repo.disks[1])
    if served:
        serve(repo)
    for command in ("status", "check"):
        assert f"{repo.disks[1]} is no longer in the pool" in repo.run(command, code=3).err
    repo.run("disk", "add", repo.disks[1])
    repo.run("gc", code=(0, 3))
    repo.run("repair")
    repo.run("gc", "--compact")
    repo.run("check", "--read-data")
    assert sorted(repo.restore(name) for name in repo.versions()) == sorted(nights)


def test_a_new_disk_does_not_get_the_number_of_one_that_salvage_left_out(make_repo, tmp_path):
    repo, nights = salvage_without_a_disk(make_repo)
    repo.run("disk", "add", tmp_path / "new")
    repo.run("repair")
    replug(repo.disks[1])
    shutil.rmtree(repo.disks[1] / "catalog")
    assert "repair --salvage" in repo.run("backup", "web", input=DATA, code=1).err
    repo.run("repair", "--salvage")
    repo.backup("web", DATA)
    assert sorted(repo.restore(name) for name in repo.versions()) == sorted([*nights, DATA])


def test_a_removed_disk_can_be_added_again(make_repo):
    repo = make_repo("--data-fragments=1", "--parity=1", disks=3)
    repo.backup("web", b"forgotten")
    repo.backup("web", DATA)
    unplug(repo.disks[0])
    repo.run("forget", "web@1")
    repo.run("disk", "remove", repo.disks[0])
    replug(repo.disks[0])
    repo.run("status")
    repo.run("disk", "add", repo.disks[0])
    repo.run("repair")
    repo.run("gc")
    repo.run("check", "--read-data")
    assert [repo.restore(name) for name in repo.versions()] == [DATA]


def test_a_disk_that_is_taken_back_revives_no_revoked_token(make_repo):
    repo = make_repo(disks=2)
    repo.backup("web", DATA)
    repo.run("token", "add", "old", "--role", "admin")
    unplug(repo.disks[1])
    repo.run("token", "remove", "old", code=(0, 3))
    for top in (repo.path, repo.disks[0]):
        shutil.rmtree(top / "catalog")
    repo.run("repair", "--salvage", "--abandon-disks", code=(0, 3))
    replug(repo.disks[1])
    repo.run("disk", "add", repo.disks[1])
    assert "'old' of the other history is dropped" in repo.run("repair").err
    assert repo.json("token", "list")["tokens"] == []


@pytest.mark.parametrize("are_dead", [False, True])
def test_a_fork_waits_for_its_own_disks_unless_they_are_abandoned(make_repo, tmp_path, are_dead):
    repo = make_repo("--data-fragments=3", "--parity=1", disks=4)
    repo.backup("web", DATA)
    for disk in repo.disks[1:]:
        unplug(disk)
    for top in (repo.path, repo.disks[0]):
        shutil.rmtree(top / "catalog")
    repo.run("repair", "--salvage", "--abandon-disks", code=(0, 3))
    for number in range(3):
        repo.run("disk", "add", tmp_path / f"new{number}")
    repo.run("gc", code=(0, 3))
    replug(repo.disks[1])
    repo.run("disk", "add", repo.disks[1])
    assert f"missing: {repo.disks[2]}" in repo.run("repair", "--abandon-fork", code=3).err
    repo.run("gc", code=(0, 3))
    if are_dead:
        assert "given up" in repo.run("repair", "--abandon-fork", "--abandon-disks").err
    else:
        for disk in repo.disks[2:]:
            replug(disk)
        repo.run("repair")
    assert repo.json("check", "--read-data")["forks"] == []
    assert [repo.restore(name) for name in repo.versions()] == ([] if are_dead else [DATA])


def test_salvages_from_the_same_disk_do_not_all_give_out_the_same_number(make_repo, tmp_path):
    repo = make_repo(disks=1)
    repo.backup("web", DATA)
    numbers = set()
    for attempt in range(5):
        lose_catalog(repo)
        repo.run("repair", "--salvage", "--abandon-disks", code=(0, 3))
        repo.run("disk", "add", tmp_path / f"new{attempt}")
        numbers.add(max(disk["number"] for disk in repo.json("disk", "list")["disks"]))
        shutil.rmtree(tmp_path / f"new{attempt}")
    assert len(numbers) > 1
