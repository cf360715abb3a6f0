"""What check finds, and what repair makes of damage past the parity."""

from pool_support import containers, flip, flip_content, fragments, largest, sample_files, store
from support import make_tar


def test_read_data_names_exactly_the_versions_and_files_that_lost_a_chunk(repo, tmp_path):
    files = sample_files()
    without = {name: data for name, data in files.items() if name != "file3"}
    repo.backup("web", make_tar(files))
    repo.backup("web", make_tar(without))
    repo.backup("mail", make_tar({"line\nbreak": files["file3"], "other": b"intact"}))
    flip_content(repo, files["file3"])
    repo.run("check")

    report = repo.json("check", "--read-data", code=4)
    assert report["lost_versions"] == ["mail@1", "web@1"]
    assert [loss["files"] for loss in report["losses"]] == [["line\nbreak"], ["file3"]]
    assert "  line\\nbreak\n" in repo.run("check", code=4).out
    repo.run("extract", "web@1", "-C", tmp_path / "saved", code=4)
    assert all((tmp_path / "saved" / name).read_bytes() == data for name, data in without.items())


def test_the_next_backup_stores_lost_chunks_again_and_repair_heals_old_versions_from_it(repo):
    tar = store(repo)
    flip_content(repo, sample_files()["file5"])
    assert repo.json("repair", code=4)["lost_versions"] == ["web@1"]
    repo.backup("web", tar)
    assert repo.restore("web@2") == tar
    assert repo.json("repair")["containers_rescued"] == 1
    assert repo.restore("web@1") == tar
    repo.run("check", "--read-data")


def test_damage_that_hits_no_retained_version_is_mendable_even_without_parity(repo):
    files = sample_files()
    repo.backup("web", make_tar(files))
    lost = files.pop("file7")
    repo.backup("web", make_tar(files))
    repo.run("forget", "web@1")
    flip_content(repo, lost)
    assert repo.json("check", "--read-data", code=3)["lost_versions"] == []
    repo.run("repair")
    flip(largest(repo)[0], -1)
    repo.run("check", "--read-data", code=3)
    repo.run("repair")
    repo.run("check", "--read-data")
    assert repo.restore("web") == make_tar(files)


def test_a_deleted_container_is_found_without_reading_data(repo):
    store(repo, "web", seed=0)
    victim = largest(repo)[0]
    store(repo, "mail", seed=1)
    victim.unlink()
    report = repo.json("check", code=4)
    assert report["lost_versions"] == ["web@1"]
    assert report["losses"][0]["files"] == list(sample_files())


def test_a_time_limited_scrub_resumes_and_covers_every_container_once(repo):
    for seed in range(6):
        store(repo, seed=seed)
    flip_content(repo, sample_files(seed=5)["file0"])
    slices = [repo.json("check", "--read-data", "--time-limit=0s", code=None)]
    while not slices[-1]["complete"]:
        slices.append(repo.json("check", "--read-data", "--time-limit=0s", code=None))
    assert len(slices) > 1 and slices[0]["lost_versions"] == []
    assert slices[-1]["lost_versions"] == ["web@6"]
    assert sum(part["containers_checked"] for part in slices) in range(18, 20)
    again = repo.json("check", "--read-data", "--time-limit=0s", code=4)
    assert not again["complete"] and again["lost_versions"] == ["web@6"]


def test_labels_and_catalog_copies_are_checked_and_mended(make_repo):
    repo = make_repo(disks=3)
    store(repo)
    flip(repo.disks[0] / "label.b")
    for path in (repo.disks[1] / "catalog").rglob("*"):
        if path.is_file() and path.name != "reserve":
            flip(path)
    report = repo.json("check", code=3)
    assert report["bad_labels"] == 1 and report["bad_catalog_copies"] >= 3
    repo.run("repair")
    repo.run("check")


def remove_catalog_files(repo, pattern):
    for top in (repo.path, *repo.disks):
        for path in (top / "catalog").glob(pattern):
            path.unlink()


def test_lost_manifests_and_directory_pages_are_rebuilt(make_repo):
    repo = make_repo(disks=3)
    tars = [store(repo, seed=0), store(repo, seed=1)]
    before = fragments(*repo.disks)
    remove_catalog_files(repo, "part-*")
    repo.run("gc", code=1)
    repo.run("check", code=3)
    assert repo.json("repair")["containers_salvaged"] == len(containers(repo))
    repo.run("gc")
    assert fragments(*repo.disks) == before
    assert [repo.restore("web@1"), repo.restore("web@2")] == tars


def test_versions_are_salvaged_when_no_copy_of_the_catalog_is_left(make_repo):
    repo = make_repo(disks=3)
    store(repo, "web", seed=0)
    tars = {"web@2": store(repo, "web", seed=1), "mail@1": store(repo, "mail", seed=1)}
    repo.run("forget", "web@1")
    repo.run("gc")
    remove_catalog_files(repo, "*")
    assert "--salvage" in repo.run("list", code=(1, 4)).err
    assert repo.json("repair", "--salvage")["versions_salvaged"] == 2
    assert repo.json("gc")["containers_deleted"] == 0
    assert {name: repo.restore(name) for name in repo.versions()} == tars
    assert repo.backup("web", tars["web@2"])["version"] == 3
    repo.run("check", "--read-data")
