"""ls, cat, extract and diff."""

import gzip
import json
import os
import tarfile
from pathlib import Path

import pytest

from pool_support import large_fragments, store_with_lost_headers
from support import make_tar, random_bytes
from trees import craft, listed, obey_permissions, plant_sparse, shell, snapshot

SYMLINK, HARDLINK, DIRECTORY = tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.DIRTYPE
PACKS = pytest.mark.parametrize("pack", [bytes, gzip.compress])


def contents(top):
    return {str(path.relative_to(top)): path.read_bytes()
            for path in Path(top).rglob("*") if path.is_file()}


def test_ls_gives_one_escaped_name_a_line_and_details_with_l(repo):
    fields = {"mode": 0o4754, "uname": "ann", "gid": 7, "mtime": 86400}
    repo.backup("s", craft(("a\nb\x1b[2J\udcff", b"12345", fields), ("link", SYMLINK, "to\tthere"),
                           ("\u00e9" * 3000, b"")))
    assert repo.run("ls", "s").out.splitlines() == ["a\\nb\\033[2J\\377", "link", "\u00e9" * 3000]
    lines = [line.split() for line in repo.run("ls", "-l", "s").out.splitlines()]
    assert lines[0] == ["-rwsr-xr--", "ann/7", "5", "1970-01-02T00:00:00Z", "a\\nb\\033[2J\\377"]
    assert lines[1][0] == "lrwxr-xr-x" and lines[1][-3:] == ["link", "->", "to\\tthere"]


def test_paths_select_whole_components_however_they_are_spelled(repo):
    repo.backup("s", make_tar(dict.fromkeys(["./etc/a", "./etc/sub/b", "./etcetera", "/abs"], b"")))
    assert listed(repo, "s", "/etc/") == [b"etc/a", b"etc/sub/b"]
    assert listed(repo, "s", "abs", "./etc//sub") == [b"etc/sub/b", b"/abs"]
    failed = repo.json("ls", "s", "etcetera", "nothing", code=1)
    assert len(failed["members"]) == 1 and "'nothing'" in failed["error"]["message"]
    assert "'nothing'" in repo.run("extract", "s", "-C", "out", "etc", "nothing", code=1).err
    assert not os.path.exists("out")


@PACKS
def test_a_hard_link_brings_its_content_when_its_target_is_not_chosen(repo, pack):
    repo.backup("s", pack(craft(("a/file", b"shared"), ("other", b"x"),
                                ("b/one", HARDLINK, "a/file"), ("b/two", HARDLINK, "a/file"))))
    repo.run("extract", "s", "b", "-C", "out")
    assert contents("out") == {"b/one": b"shared", "b/two": b"shared"}
    assert os.path.samefile("out/b/one", "out/b/two")
    assert repo.run("cat", "s", "b/two").stdout == b"shared"


@PACKS
def test_cat_fills_holes_and_takes_only_regular_files(repo, tmp_path, pack):
    top = plant_sparse(tmp_path / "top")
    repo.backup("s", pack(shell("tar cS .", top)))
    for name in ("islands", "hole-only", "hole-first", "sub/empty"):
        assert repo.run("cat", "s", name).stdout == (top / name).read_bytes()
    assert "not a regular file" in repo.run("cat", "s", "sub", code=1).err
    assert "link to 'sub/blocks'" in repo.run("cat", "s", "symlink", code=1).err


def test_the_last_member_of_a_name_wins_and_old_files_are_replaced(repo):
    repo.backup("s", craft(("file", b"old"), ("link", HARDLINK, "file"), ("file", b"new"),
                           ("file", HARDLINK, "file"), ("pointer", SYMLINK, "file")))
    for _ in range(2):
        repo.run("extract", "s", "-C", "out")
        assert contents("out") == {"file": b"new", "link": b"old", "pointer": b"new"}
    assert repo.run("cat", "s", "file").stdout == b"new"


ESCAPES = {
    "dot-dot": [("../outside/victim", b"x"), ("a/../../outside/new", b"x")],
    "through-symlink": [("door", SYMLINK, "../outside"), ("door/victim", b"x"),
                        ("door/dir", DIRECTORY, ""), ("door/link", SYMLINK, "x")],
    "through-absolute-symlink": [("door", SYMLINK, "{outside}"), ("door/new/file", b"x")],
    "through-old-symlink": [("old-door/victim", b"x")],
    "over-symlinks": [("file", SYMLINK, "../outside/victim"), ("file", b"x"),
                      ("dir", SYMLINK, "../outside"), ("dir/", DIRECTORY, "", {"mode": 0o777})],
    "over-old-hard-link": [("old-link", b"x")],
    "hard-links": [("a", HARDLINK, "../outside/victim"), ("b", HARDLINK, "{outside}/victim"),
                   ("c", HARDLINK, "old-door/victim")],
    "hard-link-to-symlink": [("s", SYMLINK, "../outside/victim"),
                             ("h", HARDLINK, "s", {"mode": 0o777})],
    "directory-turned-symlink": [("d/victim", DIRECTORY, "", {"mode": 0o777}),
                                 ("d/victim", HARDLINK, "missing"), ("d", SYMLINK, "../outside")],
    "top-turned-symlink": [(".", SYMLINK, "../outside"), ("victim", b"x")],
    "absolute": [("{outside}/victim", b"x")],
}


@pytest.mark.parametrize("escape", ESCAPES)
def test_extract_never_writes_outside_its_target(repo, tmp_path, escape):
    outside, out = tmp_path / "world/outside", tmp_path / "world/out"
    outside.mkdir(parents=True)
    out.mkdir()
    (outside / "victim").write_text("untouched")
    (out / "old-door").symlink_to(outside)
    os.link(outside / "victim", out / "old-link")
    before = snapshot(outside), outside.stat().st_mode
    members = [[part.format(outside=outside) if isinstance(part, str) else part for part in member]
               for member in ESCAPES[escape]]
    repo.backup("s", craft(*members, ("harmless", b"fine")))
    harmless = escape in ("over-symlinks", "over-old-hard-link", "hard-link-to-symlink", "absolute")
    repo.run("extract", "s", "-C", out, code=0 if harmless else 3)
    assert (snapshot(outside), outside.stat().st_mode) == before
    assert (outside / "victim").stat().st_nlink == (1 if escape == "over-old-hard-link" else 2)
    assert sorted(os.listdir(out.parent)) == ["out", "outside"]
    assert (out / "harmless").read_bytes() == b"fine"
    if escape == "absolute":
        assert (out / outside.relative_to("/") / "victim").read_bytes() == b"x"


def test_a_target_that_cannot_be_written_fails(repo):
    repo.backup("s", make_tar({"file": b"x"}))
    os.mkdir("closed", 0o555)
    done = repo.run("extract", "s", "-C", "closed", code=1, preexec_fn=obey_permissions)
    assert "Permission denied" in done.err


@pytest.mark.parametrize("served", [False, True])
def test_what_lost_content_does_not_touch_can_still_be_had(repo, serve, served):
    doomed = random_bytes(200_000, 1)
    repo.backup("other", make_tar({"doomed": doomed}))
    lost = large_fragments(repo)
    intact = {"before": random_bytes(150_000, 2), "after": random_bytes(50_000, 3)}
    repo.backup("s", craft(("before", intact["before"]),
                           ("damaged", random_bytes(300_000, 4) + doomed),
                           ("link", HARDLINK, "damaged"), ("after", intact["after"])))
    for path in lost:
        path.unlink()
    client = serve(repo).client() if served else repo
    os.mkdir("out")
    Path("out/damaged").write_bytes(b"yesterday's")

    done = client.run("extract", "s", "-C", "out", "--json", code=4)
    assert "s@1" in done.err and "'damaged' is lost" in done.err and "'link' is lost" in done.err
    assert json.loads(done.out)["lost"] == 2
    assert contents("out") == {**intact, "damaged": b"yesterday's"}
    client.run("extract", "s", "before", "after", "-C", "some")
    assert contents("some") == intact
    client.run("cat", "s", "damaged", code=4)

    for path in large_fragments(repo):
        path.unlink()
    assert listed(client, "s") == [b"before", b"damaged", b"link", b"after"]


def test_the_members_before_lost_headers_are_saved(repo):
    store_with_lost_headers(repo)
    assert listed(repo, "s", code=4) == [b"first"]
    assert "s@1" in repo.run("extract", "s", "-C", "out", code=4).err
    assert contents("out") == {"first": b"intact"}


@PACKS
def test_diff_names_what_changed_and_how(repo, pack):
    big = random_bytes(100_000)
    repo.backup("s", craft(
        ("same", big), ("gone", b""), ("edited", big), ("chmod", b"x"), ("link", SYMLINK, "a"),
        ("twin", HARDLINK, "edited"), ("tagged", b""), ("touched", b""), ("turned", b"")))
    repo.backup("s", pack(craft(
        ("./new\n", b""), ("./twin", big[:-1] + b"!"), ("./edited", HARDLINK, "./twin"),
        ("./same", big), ("./chmod", b"x", {"mode": 0o600, "uid": 5}), ("./link", SYMLINK, "b"),
        ("./tagged", b"", {"pax_headers": {"SCHILY.xattr.user.a": "b"}}),
        ("./touched", b"", {"mtime": 9}), ("./turned", tarfile.FIFOTYPE, "", {"mode": 0o644}))))
    assert repo.run("diff", "s@1", "s@2").out.splitlines() == [
        "added   new\\n", "removed gone", "changed chmod (mode, owner)", "changed edited (content)",
        "changed link (content)", "changed tagged (attributes)", "changed turned (type)",
        "changed twin (content)"]
    with_times = repo.json("diff", "s@1", "s", "--times")
    assert with_times["changes"][with_times["changed"].index("touched")] == ["time"]
    assert repo.run("diff", "s@2", "s@2").out == ""
