"""What gc frees and what it keeps, on real directories."""

from pool_support import containers, flip, fragments, largest, sample_files, store
from support import disk_usage, make_tar


def pool_bytes(repo):
    return disk_usage(repo.path / "pool" / "containers")


def half_dead(repo):
    """Leaves one version, which uses half of the first version's files."""
    files = sample_files()
    repo.backup("web", make_tar(files))
    tar = make_tar(dict(list(files.items())[::2]))
    repo.backup("web", tar)
    repo.run("forget", "web@1")
    return tar


def test_a_dry_run_changes_nothing_and_foretells_each_kind(repo):
    tar = half_dead(repo)
    before = {path: path.read_bytes() for path in (repo.path / "pool").rglob("*") if path.is_file()}
    estimate = repo.json("gc", "--dry-run")
    assert "gc --compact" in repo.run("gc", "--dry-run").out
    assert all(path.read_bytes() == data for path, data in before.items())

    for flags, key in (([], "unused_bytes"), (["--compact"], "compacted_bytes")):
        size = pool_bytes(repo)
        freed = repo.json("gc", *flags)["reclaimed_bytes"]
        assert freed == size - pool_bytes(repo) > 0
        assert abs(freed - estimate[key]) <= freed / 100
    assert repo.json("gc", "--compact")["reclaimed_bytes"] == 0
    assert repo.restore("web") == tar


def test_containers_shared_with_another_stream_stay(repo):
    tar = store(repo, "web")
    store(repo, "mail")
    repo.run("forget", "web@1")
    assert repo.json("gc")["containers_deleted"] == 1
    assert repo.restore("mail") == tar
    repo.run("forget", "mail@1")
    repo.run("gc")
    assert containers(repo) == {}


def test_leftovers_go_and_strangers_files_stay(repo):
    store(repo)
    gone = {path: path.read_bytes() for path in fragments(repo.path / "pool")}
    tar = store(repo, seed=1)
    repo.run("forget", "web@1")
    repo.run("gc")
    live = largest(repo)[0]
    gone[live.with_name(live.name[:11] + "00000000.0")] = b"an old image"
    gone[live.with_name(live.name + ".0-0badcafe.tmp")] = b"half a put"
    strangers = [repo.path / "pool" / "notes.tmp", live.with_name("README")]
    for path, data in [*gone.items(), *((path, b"mine") for path in strangers)]:
        path.write_bytes(data)

    status = repo.json("status")
    assert status["space"]["leftovers"] == sum(map(len, gone.values()))
    assert status["stored_bytes"] == disk_usage(repo.path)
    assert repo.json("gc")["leftovers_deleted"] == len(gone)
    assert not any(path.exists() for path in gone) and all(path.exists() for path in strangers)
    assert repo.restore("web") == tar


def test_an_old_image_is_kept_while_the_new_one_is_damaged_and_salvage_uses_it(repo):
    tar = half_dead(repo)
    old = largest(repo)[0]
    image = old.read_bytes()
    repo.run("gc", "--compact")
    largest(repo)[0].unlink()
    old.write_bytes(image)
    assert "harrow repair" in repo.run("gc", code=3).err
    repo.run("repair", "--salvage")
    assert repo.restore("web") == tar


def test_a_damaged_recipe_does_not_let_compaction_take_its_versions_data(repo):
    first = store(repo)
    second = make_tar(dict(list(sample_files().items())[:2]))
    repo.backup("web", second)
    recipe = next(path for path in fragments(repo.path / "pool") if path.read_bytes()[16] == 2)
    flip(recipe)
    assert "web@1" in repo.run("gc", "--compact", code=3).err
    flip(recipe)
    assert [repo.restore("web@1"), repo.restore("web@2")] == [first, second]
