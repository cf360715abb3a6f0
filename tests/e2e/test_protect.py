"""Deliberate copies: what protect makes, and when they may be deleted."""

import shutil

import pytest

from pool_support import disks_of, flip, fragments, largest, replug, sample_files, store, unplug
from support import disk_usage, make_tar, random_bytes

HEAVY = random_bytes(6000, seed=99)


def store_heavy(repo):
    """Backs up 2 MB of unique files and 40 that are the same, the first of them in the middle."""
    unique = list(sample_files(20, 100_000).items())
    same = [(f"same{n}", HEAVY) for n in range(40)]
    repo.backup("web", make_tar(dict(unique[:10] + same[:1] + unique[10:] + same[1:])))


def test_protect_copies_the_heaviest_chunks_within_one_percent(make_repo, tmp_path):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=3)
    store_heavy(repo)
    before = sum(path.stat().st_size for path in fragments(*repo.disks))
    content = largest(repo)
    result = repo.json("protect")
    added = sum(path.stat().st_size for path in fragments(*repo.disks)) - before
    assert 3 * len(HEAVY) < added == result["stored_bytes"] <= before / 100
    assert repo.json("protect")["stored_bytes"] == added
    assert repo.json("status")["space"]["copies"] == added

    for path in content:
        path.unlink()
    assert repo.json("check", code=4)["losses"][0]["files"] == [f"file{n}" for n in range(20)]
    repo.run("protect", "--budget=0")
    repo.run("extract", "web", "-C", tmp_path / "saved", code=4)
    saved = {path.name: path.read_bytes() for path in (tmp_path / "saved").iterdir()}
    assert saved == {f"same{n}": HEAVY for n in range(40)}


def test_a_version_that_is_copied_whole_restores_from_any_one_disk(make_repo):
    repo = make_repo("--data-fragments=2", "--parity=1", disks=3)
    tar = store(repo)
    assert repo.json("protect", "--budget=300%", "--base=3")["least_copies"] == 3
    shutil.rmtree(repo.disks[0])
    shutil.rmtree(repo.disks[1])
    assert repo.restore("web") == tar
    assert repo.json("check", code=3)["lost_versions"] == []
    repo.run("repair", "--replace=1=new1", "--replace=2=new2")
    repo.run("protect", "--budget=0")
    repo.run("check", "--read-data")
    assert repo.restore("web") == tar


@pytest.mark.parametrize("original_too", [False, True])
def test_lost_copies_keep_replaced_disks_listed_only_while_an_original_is_lost(make_repo,
                                                                               original_too):
    repo = make_repo("--data-fragments=2", "--parity=2", disks=4)
    store_heavy(repo)
    before, content = set(fragments(*repo.disks)), largest(repo)
    repo.run("protect", "--max-copies=2")
    dead = {path.parents[2] for path in set(fragments(*repo.disks)) - before}
    assert len(dead) == 2
    if original_too:
        for path in content:
            path.unlink()
    for disk in dead:
        unplug(disk)
    replacements = [f"--replace={disk}={disk}.new" for disk in dead]
    if original_too:
        assert "harrow protect" not in repo.run("repair", *replacements, code=4).err
        assert len(repo.json("disk", "list", code=(0, 3))["disks"]) == 6
    else:
        assert "run `harrow protect`" in repo.run("repair", *replacements).err
        repo.run("check", "--read-data")
        assert len(repo.json("disk", "list")["disks"]) == 4


def test_gc_retires_the_copies_of_forgotten_data(make_repo):
    repo = make_repo(disks=2)
    store_heavy(repo)
    assert repo.json("protect")["chunks"] > 0
    repo.run("forget", "web@1")
    repo.run("gc")
    assert disk_usage(*(disk / "containers" for disk in repo.disks)) == 0


def copy_all(repo, *flags):
    """Copies every chunk of the one version; gives the original's fragment and the new ones."""
    (original,), before = largest(repo), set(fragments(*disks_of(repo)))
    repo.run("protect", "--budget=300%", *flags)
    return original, set(fragments(*disks_of(repo))) - before


def flip_file(fragment, name):
    flip(fragment, fragment.read_bytes().index(sample_files()[name][:32]))


def test_a_quick_repair_keeps_damaged_copies_whose_original_it_has_not_read(repo):
    tar = store(repo)
    original, (copy,) = copy_all(repo)
    flip_file(copy, "file9")
    repo.run("check", "--read-data", code=3)
    flip_file(original, "file2")
    assert "without --quick" in repo.run("repair", "--quick", code=3).err
    assert repo.restore("web") == tar
    repo.run("repair")
    repo.run("check", "--read-data")
    assert repo.restore("web") == tar


def test_copies_on_disks_that_a_quick_repair_replaced_serve_when_those_return(make_repo):
    repo = make_repo("--data-fragments=1", "--parity=0", disks=6)
    tar = store(repo)
    original, copies = copy_all(repo, "--max-copies=2")
    flip_file(original, "file2")
    away = {path.parents[2] for path in copies}
    for disk in away:
        unplug(disk)
    repo.run("repair", "--quick", *(f"--replace={disk}={disk}.new" for disk in away), code=3)
    for disk in away:
        replug(disk)
    assert repo.restore("web") == tar


def salvage_without_the_original(repo):
    """Leaves a version whose content is in copies only, with no record of the original."""
    tar = store(repo)
    original, (copy,) = copy_all(repo)
    original.unlink()
    for top in repo.path, *disks_of(repo):
        shutil.rmtree(top / "catalog", ignore_errors=True)
    repo.run("repair", "--salvage", code=4)
    return tar, copy


def test_copies_outlive_the_record_of_their_original_until_no_version_needs_them(repo):
    tar, copy = salvage_without_the_original(repo)
    for command in ("gc", "--compact"), ("protect",), ("protect", "--budget=0"), ("repair",):
        store(repo, "other", seed=1)
        repo.run("forget", repo.versions()[0])
        repo.run(*command, code=(0, 3, 4))
        repo.run("gc", "--compact", code=(0, 3))
        assert repo.restore("web") == tar, command
    repo.run("forget", "web@1")
    repo.run("gc", "--compact")
    assert not copy.exists()


def test_repair_keeps_the_rest_of_damaged_copies_whose_original_has_no_record(repo, tmp_path):
    _, copy = salvage_without_the_original(repo)
    flip_file(copy, "file9")
    repo.run("repair", code=4)
    repo.run("extract", "web", "-C", tmp_path / "out", "file2")
    assert (tmp_path / "out/file2").read_bytes() == sample_files()["file2"]


@pytest.mark.parametrize("damaged", [False, True])
def test_protect_keeps_copies_whose_disks_are_away_only_while_data_is_damaged(make_repo, damaged):
    repo = make_repo("--data-fragments=1", "--parity=0", disks=6)
    tar = store(repo)
    original, copies = copy_all(repo, "--max-copies=2")
    if damaged:
        flip_file(original, "file2")
    away = {path.parents[2] for path in copies}
    for disk in away:
        unplug(disk)
    assert repo.json("protect", "--budget=300%")["containers_retired"] == (0 if damaged else 1)
    for disk in away:
        replug(disk)
    repo.run("gc")
    assert repo.restore("web") == tar


def test_protect_keeps_the_copy_of_a_delta_whose_base_is_lost(repo):
    files = sample_files(1500, 3000)
    repo.backup("web", make_tar(files))
    tar = make_tar({name: data[:1500] + b"edit" + data[1504:] for name, data in files.items()})
    repo.backup("web", tar)
    repo.run("forget", "web@1")
    repo.run("gc")
    repo.run("protect", "--budget=300%")
    around_edit = files["file1480"][1490:1530]
    bases = [path for path in fragments(*disks_of(repo)) if around_edit in path.read_bytes()]
    assert len(bases) == 2
    for path in bases:
        flip(path, path.read_bytes().index(around_edit))
    assert "earlier copies are kept" in repo.run("protect", "--budget=0").err
    assert repo.restore("web") == tar


def test_copies_do_not_pile_up_while_an_original_stays_damaged(repo):
    store(repo)
    original, = largest(repo)
    repo.run("protect", "--budget=50%")
    flip_file(original, "file11")
    sizes = set()
    for _ in range(3):
        assert "earlier copies are kept" in repo.run("protect", "--budget=50%").err
        sizes.add(disk_usage(repo.path / "pool/containers"))
    assert len(sizes) == 1


def test_kept_copies_that_have_lost_a_fragment_are_made_again(make_repo):
    repo = make_repo("--data-fragments=1", "--parity=0", disks=6)
    tar = store(repo)
    original, (first, second) = copy_all(repo, "--max-copies=2")
    flip_file(original, "file2")
    first.unlink()
    repo.run("protect", "--budget=300%", "--max-copies=2")
    second.unlink()
    assert repo.restore("web") == tar
