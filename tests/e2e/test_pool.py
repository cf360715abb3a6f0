"""Disks that die, move, come back and are exchanged, on real directories."""

import itertools
import shutil
from pathlib import Path

import pytest

from pool_support import containers, flip, fragments, largest, replug, store, unplug, widths
from support import Repo, disk_usage


@pytest.fixture
def pool(make_repo):
    return make_repo("--data-fragments=6", "--parity=2", disks=8)


def disk_flags(disks):
    return [f"--disk={disk}" for disk in disks]


def states(repo):
    return {disk["number"]: disk["state"] for disk in repo.json("disk", "list")["disks"]}


def test_every_pair_of_eight_disks_may_go_together_with_the_index(pool):
    tars = [store(pool, seed=0), store(pool, seed=1)]
    shutil.rmtree(pool.path / "index")
    for number, pair in enumerate(itertools.combinations(pool.disks, 2)):
        for disk in pair:
            disk.rename(disk.with_suffix(".away"))
        done = pool.run("restore", f"web@{number % 2 + 1}")
        assert done.stdout == tars[number % 2]
        assert all(disk.name in done.err for disk in pair)
        for disk in pair:
            disk.with_suffix(".away").rename(disk)


def test_replaced_disks_are_filled_so_that_two_others_may_go(pool, tmp_path):
    tar = store(pool)
    shutil.rmtree(pool.disks[0])
    unplug(pool.disks[5])
    shutil.rmtree(pool.path / "index")
    report = pool.json("check", code=3)
    assert (report["missing_disks"], report["lost_versions"]) == (2, [])

    pool.run("repair", f"--replace={pool.disks[0]}=new",
             f"--replace={pool.disks[5]}={pool.disks[5]}")
    pool.run("check", "--read-data")
    assert states(pool) == {number: "ok" for number in (2, 3, 4, 5, 7, 8, 9, 10)}
    for filled in (tmp_path / "new", pool.disks[5]):
        assert len(fragments(filled)) == len(containers(pool))
    assert pool.backup("web", tar)["new_bytes"] == 0
    shutil.rmtree(pool.disks[1])
    shutil.rmtree(pool.disks[2])
    assert pool.restore("web@1") == tar


def test_an_empty_mount_point_is_a_missing_disk_and_is_never_written(make_repo):
    repo = make_repo(disks=8)
    first = store(repo)
    unplug(repo.disks[3])
    second = store(repo, seed=1)
    repo.run("forget", "web@1")
    repo.run("gc", "--compact")
    repo.run("protect", "--budget=50%")
    assert repo.json("repair", code=3)["missing_disks"] == 1
    assert list(repo.disks[3].iterdir()) == []
    assert states(repo)[4] == "missing"
    assert repo.restore("web") == second != first


def test_repair_moves_a_missing_disks_fragments_where_the_stripe_has_room(make_repo):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=4)
    repo.run("stream", "web", "--max-severity=off")
    tar = store(repo)
    used = [disk for disk in repo.disks if fragments(disk)]
    shutil.rmtree(used[0])
    assert repo.json("repair", code=3)["damaged_containers"] == 0
    shutil.rmtree(used[1])
    assert repo.restore("web") == tar


def test_disks_may_be_mounted_in_each_others_place(pool, tmp_path):
    first = store(pool)
    a, b = pool.disks[1], pool.disks[6]
    a.rename(tmp_path / "swap")
    b.rename(a)
    (tmp_path / "swap").rename(b)
    second = store(pool, seed=1)
    assert pool.json("gc")["reclaimed_bytes"] == 0
    pool.run("check", "--read-data")
    shutil.rmtree(pool.disks[0])
    shutil.rmtree(pool.disks[2])
    assert [pool.restore("web@1"), pool.restore("web@2")] == [first, second]


def test_a_returning_disk_resurrects_nothing_and_hides_nothing(make_repo):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=4)
    store(repo, seed=0)
    kept = store(repo, seed=1)
    away = max(repo.disks, key=lambda disk: len(fragments(disk)))
    before = set(fragments(away))
    unplug(away)
    newer = store(repo, seed=2)
    repo.run("forget", "web@1")
    repo.run("gc")
    replug(away)

    assert repo.versions() == ["web@2", "web@3"]
    assert repo.json("gc")["leftovers_deleted"] == len(before - set(fragments(away))) > 0
    repo.run("check", "--read-data")
    assert repo.backup("web", newer)["version"] == 4
    shutil.rmtree(repo.path)
    repo.run("repair", *disk_flags([away, *(disk for disk in repo.disks if disk != away)]))
    assert repo.versions() == ["web@2", "web@3", "web@4"]
    assert [repo.restore("web@2"), repo.restore("web@3")] == [kept, newer]


def test_past_the_parity_versions_are_named_and_come_back_with_a_disk(pool):
    tar = store(pool)
    for disk in pool.disks[:3]:
        unplug(disk)
    assert "web@1" in pool.run("check", code=4).err
    assert pool.json("repair", code=4)["lost_versions"] == ["web@1"]
    for disk in pool.disks[:3]:
        replug(disk)
    pool.run("repair")
    pool.run("check", "--read-data")
    assert pool.restore("web@1") == tar
    assert pool.backup("web", tar)["new_bytes"] == 0


def test_a_disk_replaced_past_the_parity_is_still_used_if_it_returns(pool):
    tar = store(pool)
    for disk in pool.disks[:3]:
        unplug(disk)
    pool.run("repair", *(f"--replace={n}=new{n}" for n in (1, 2, 3)), code=4)
    replug(pool.disks[0])
    pool.run("repair")
    assert states(pool) == {number: "ok" for number in range(4, 12)}
    assert pool.restore("web") == tar


def test_the_repository_is_rebuilt_from_the_surviving_disks(pool, tmp_path):
    tar = store(pool)
    pool.run("stream", "web", "--keep-daily=7")
    for gone in (pool.path, *pool.disks[:2]):
        shutil.rmtree(gone)
    rebuilt = Repo(tmp_path / "rebuilt")
    rebuilt.run("repair", *disk_flags(pool.disks[2:]), code=3)
    assert rebuilt.restore("web@1") == tar
    assert rebuilt.json("stream", "web")["keep_daily"] == 7
    rebuilt.run("repair", "--replace=1=new1", "--replace=2=new2")
    result = rebuilt.backup("web", tar)
    assert (result["version"], result["new_bytes"]) == (2, 0)


@pytest.mark.parametrize("harm", [flip, lambda path: path.write_bytes(b""), Path.unlink])
def test_bad_fragments_are_read_around_and_rewritten_as_they_were(pool, harm):
    tar = store(pool)
    victims = {path: path.read_bytes() for path in largest(pool)[1::6]}
    for path in victims:
        harm(path)
    done = pool.run("restore", "web")
    assert done.stdout == tar and "warning" in done.err
    assert pool.json("check", code=3)["damaged_containers"] == 1
    assert pool.json("repair", "--quick")["fragments_written"] == 2
    assert {path: path.read_bytes() for path in victims} == victims
    pool.run("check")


def test_a_disk_that_moved_or_lost_its_labels_is_taken_back_without_a_rebuild(pool, tmp_path):
    store(pool)
    pool.disks[0].rename(tmp_path / "moved")
    for label in pool.disks[1].glob("label.*"):
        label.unlink()
    assert "--replace" in pool.run("disk", "add", "moved", code=1).err
    result = pool.json("repair", f"--replace={pool.disks[0]}=moved", f"--replace=2={pool.disks[1]}")
    assert result["fragments_written"] == 0
    assert states(pool) == {number: "ok" for number in range(1, 9)}


def test_a_raised_demand_protects_old_versions_and_is_reclaimed_when_lowered(make_repo):
    repo = make_repo(disks=8)
    repo.run("stream", "web", "--max-severity=off")
    tar = store(repo)
    assert widths(repo) == {7}
    repo.run("stream", "web", "--parity=2")
    assert repo.json("repair")["containers_raised"] == len(containers(repo))
    for disk in repo.disks[:2]:
        unplug(disk)
    assert repo.restore("web") == tar
    for disk in repo.disks[:2]:
        replug(disk)
    repo.run("stream", "web", "--parity=1")
    assert repo.json("gc")["reclaimed_bytes"] == 0
    assert repo.json("gc", "--compact")["parity_bytes"] > 0
    assert widths(repo) == {7}
    repo.run("check", "--read-data")


def test_a_removed_disk_is_drained_and_left_empty(pool, tmp_path):
    tar = store(pool)
    assert "add a disk first" in pool.run("disk", "remove", pool.disks[0], code=1).err
    pool.run("disk", "add", "ninth")
    (pool.disks[0] / "notes.txt").write_text("not ours")
    pool.run("disk", "remove", pool.disks[0])
    assert disk_usage(pool.disks[0]) == len("not ours")
    assert states(pool) == {number: "ok" for number in range(2, 10)}
    pool.run("check", "--read-data")
    shutil.rmtree(pool.disks[1])
    shutil.rmtree(pool.disks[2])
    assert pool.restore("web") == tar


def test_a_shrinking_pool_gives_up_only_parity_above_the_demand(make_repo):
    repo = make_repo(disks=8)
    tar = store(repo)
    store(repo)
    assert 8 in widths(repo)
    shutil.rmtree(repo.disks[2])
    repo.run("disk", "remove", "3")
    assert widths(repo) == {7}
    repo.run("check", "--read-data")
    shutil.rmtree(repo.disks[0])
    assert repo.restore("web@1") == tar


def test_a_single_disk_becomes_a_mirror_and_then_moves_out(repo, tmp_path):
    tar = store(repo)
    repo.run("disk", "add", "second")
    repo.run("stream", "web", "--parity=1")
    repo.run("repair")
    assert len(fragments(tmp_path / "second")) == len(fragments(repo.path / "pool"))
    repo.run("stream", "web", "--parity=0")
    repo.run("disk", "remove", "1")
    shutil.rmtree(repo.path)
    repo.run("repair", "--disk=second")
    assert repo.restore("web") == tar


def test_unfit_disks_are_refused_and_nothing_changes(make_repo, tmp_path):
    repo, other = make_repo(disks=2), make_repo(disks=1, name="other")
    (tmp_path / "full").mkdir()
    (tmp_path / "full" / "file").write_text("data")
    for words, code, message in [
        (["disk", "add", "full"], 1, "not empty"),
        (["disk", "add", other.disks[0]], 1, "already a disk"),
        (["disk", "add", repo.disks[0]], 1, "already disk 1"),
        (["disk", "add", repo.disks[0] / "inner"], 1, "inside"),
        (["disk", "add"], 2, "name the disk"),
        (["disk", "remove", "elsewhere"], 1, "disk list"),
        (["repair", "--replace=1"], 2, "OLD_DISK=NEW_DISK"),
        (["repair", "--replace=1=full"], 1, "not empty"),
        (["repair", f"--replace=1={repo.disks[1]}"], 1, "already disk 2"),
    ]:
        assert message in repo.run(*words, code=code).err
    assert states(repo) == {1: "ok", 2: "ok"}
