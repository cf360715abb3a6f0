"""Tars as real tools make them round-trip, deduplicate by member, list and extract."""

import gzip
import io
import os
import tarfile

import pytest

from support import make_tar, random_bytes
from trees import (craft, listed, plant_attributes, plant_long, plant_plain, plant_sparse, shell,
                   snapshot)

PYTHON_TAR = ("/usr/bin/python3 -c 'import sys, tarfile; tar = tarfile.open(mode=\"w|\", "
              "fileobj=sys.stdout.buffer, format=tarfile.{}_FORMAT); tar.add(\".\"); tar.close()'")
MAKERS = {
    "gnu-v7": (plant_plain, "tar c --format=v7 ."),
    "gnu-ustar": (plant_plain, "tar c --format=ustar -b 1 ."),
    "gnu-oldgnu": (plant_sparse, "tar cS --format=oldgnu -b 2048 ."),
    "gnu-gnu": (plant_sparse, "tar cS --format=gnu --label=nightly ."),
    "gnu-incremental": (plant_long, "tar c -g ../snapshot ."),
    "gnu-pax-incremental": (plant_long, "tar c --format=pax -g ../snapshot ."),
    "gnu-pax-global": (plant_long, "tar c --format=pax --pax-option=comment=global ."),
    "gnu-sparse-0.0": (plant_sparse, "tar cS --format=pax --sparse-version=0.0 ."),
    "gnu-sparse-0.1": (plant_sparse, "tar cS --format=pax --sparse-version=0.1 ."),
    "gnu-sparse-1.0": (plant_attributes, "tar cS --sparse-version=1.0 --xattrs --acls ."),
    "bsdtar-v7": (plant_plain, "bsdtar cf - --format=v7tar ."),
    "bsdtar-ustar": (plant_plain, "bsdtar cf - --format=ustar ."),
    "bsdtar-gnu": (plant_long, "bsdtar cf - --format=gnutar ."),
    "bsdtar-pax": (plant_attributes, "LC_ALL=C bsdtar cf - --format=pax . 2>/dev/null"),
    "python-ustar": (plant_plain, PYTHON_TAR.format("USTAR")),
    "python-gnu": (plant_long, PYTHON_TAR.format("GNU")),
    "python-pax": (plant_long, PYTHON_TAR.format("PAX")),
    "busybox": (plant_long, "busybox tar c ."),
}


def new_content(result):
    return result["new_bytes"] - result["new_header_bytes"]


@pytest.mark.parametrize("maker", MAKERS)
def test_every_kind_of_tar_round_trips_lists_extracts_and_deduplicates(repo, tmp_path, maker):
    plant, command = MAKERS[maker]
    top = plant(tmp_path / "top")
    tar = shell(command, top)
    expected = snapshot(top)
    locale = {"LC_ALL": "C" if len(maker) % 2 else "C.UTF-8"}
    assert repo.backup("s", tar, env=locale)["warnings"] == []
    assert repo.restore("s") == tar
    assert sorted(listed(repo, "s", env=locale)) == sorted(expected)
    repo.run("extract", "s", "-C", "out", env=locale)
    assert snapshot(tmp_path / "out") == expected

    shell("find . -exec touch -h -d 2001-02-03 {} + && rm -f ../snapshot", top)
    assert new_content(repo.backup("s", shell(command, top))) == 0


def test_git_archive_with_its_global_header(repo, tmp_path):
    top = plant_long(tmp_path / "top")
    expected = snapshot(top)
    tar = shell("git init -q && git add . && git -c user.name=a -c user.email=a@example.com "
                "commit -qm a && git archive HEAD", top)
    repo.backup("s", tar)
    assert repo.restore("s") == tar
    assert sorted(listed(repo, "s")) == sorted(expected)
    repo.backup("none", shell("git rm -qr . && git -c user.name=a -c user.email=a@example.com "
                              "commit -qm b && git archive HEAD", top))
    assert listed(repo, "none") == []


def test_another_order_top_directory_format_and_mtime_store_no_content(repo, tree):
    repo.backup("s", tree.tar())
    moved = {f"elsewhere/{name}": tree.files[name] for name in reversed(tree.files)}
    assert new_content(repo.backup("s", make_tar(moved, 5, tarfile.PAX_FORMAT))) == 0


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_concatenated_tars_trailing_bytes_and_empty_archives(repo, pack):
    empty = shell("tar c -T /dev/null")
    first, second = make_tar({"a": b"1"}), make_tar({"b": b"2" * 600})
    for tar, names in [(empty, []), (empty + first + empty + second, [b"a", b"b"]),
                       (first + random_bytes(1500), [b"a"]), (first + b"\n", [b"a"])]:
        data = pack(tar)
        repo.backup("s", data)
        assert repo.restore("s") == data
        assert listed(repo, "s") == names


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pax_header_above_1_mib_costs_only_its_own_attributes(repo, pack):
    data = pack(craft(("before", b"1"), ("vast", b"2", {"pax_headers": {"comment": "x" * 2**21}}),
                      ("after", b"3")))
    repo.backup("s", data)
    assert repo.restore("s") == data
    assert listed(repo, "s", code=3) == [b"before", b"vast", b"after"]
    assert repo.run("cat", "s", "after").stdout == b"3"


def test_a_broken_header_is_stored_exactly_with_a_warning(repo):
    tar = bytearray(make_tar({"a": b"1", "b": b"2", "c": b"3"}))
    tar[1024] ^= 1
    assert "broken header at byte 1024" in repo.backup("s", tar)["warnings"][0]
    assert repo.restore("s") == tar
    assert listed(repo, "s", code=3) == [b"a", b"c"]


def test_a_sparse_member_above_8_gib(repo, tmp_path):
    with open("vast", "wb") as file:
        file.seek(9 << 30)
        file.write(b"end")
    for format in ("gnu", "pax"):
        repo.backup("s", shell(f"tar cS --format={format} vast"))
        assert repo.json("ls", "s")["members"][0]["size"] == (9 << 30) + 3
        repo.run("extract", "s", "-C", format)
        with open(tmp_path / format / "vast", "rb") as file:
            assert os.fstat(file.fileno()).st_blocks < 1000
            file.seek(9 << 30)
            assert file.read() == b"end"


def test_a_cut_tar_and_empty_input_are_refused_unless_raw(repo):
    tar = make_tar({"first": random_bytes(1024), "second": random_bytes(1000)})
    for size, cause in [(0, "empty"), (300, "first header"), (900, "inside member 'first'"),
                        (1536, "no end marker after member 'first'"), (3584, "no end marker")]:
        done = repo.run("backup", "s", input=tar[:size], code=1)
        assert cause in done.err and "--raw" in done.err
    assert repo.versions() == []
    for size in (0, 900):
        repo.backup("s", tar[:size], "--raw")
        assert repo.restore("s") == tar[:size]


@pytest.mark.parametrize("codec", ["gzip", "zstd", "xz", "bzip2"])
def test_compressed_tars(repo, tmp_path, codec):
    files = {"a": random_bytes(40_000), "dir/b": b"second"}
    tar = make_tar(files)
    packed = shell(f"{codec} -1", input=tar)
    assert "--decompress" in repo.backup("s", packed)["warnings"][0]
    assert repo.restore("s") == packed
    assert listed(repo, "s") == [b"a", b"dir/b"]
    repo.run("extract", "s", "dir/b")
    assert (tmp_path / "dir/b").read_bytes() == b"second" and not (tmp_path / "a").exists()

    repo.backup("s", tar)
    assert repo.backup("s", packed, "--decompress")["new_bytes"] == 0
    assert repo.restore("s") == tar
    for flags in ([], ["--decompress"]):
        for cut in (packed[:-1], shell(f"{codec} -1", input=tar[:40_960])):
            assert "truncated" in repo.run("backup", "s", *flags, input=cut, code=1).err
    assert len(repo.versions()) == 3


@pytest.mark.parametrize("command", ["bsdtar czf - file", "bsdtar --zstd -cf - file",
                                     "tar c file | zstd --long=28"])
def test_padded_streams_in_a_row_and_long_windows_can_be_listed(repo, command):
    repo.backup("s", shell(f"echo text >file; {command}; {command}"))
    assert listed(repo, "s") == [b"file", b"file"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_other_input_has_no_members(repo, tmp_path, pack):
    repo.backup("s", pack(bytes(1024) + b"a disk image" + random_bytes(3000)))
    assert "not a tar" in repo.run("ls", "s", code=1).err
    repo.backup("s", pack(b"a short dump"))
    assert "not a tar" in repo.run("extract", "s", "-C", "out", code=1).err
    assert not (tmp_path / "out").exists()


def test_a_tar_inside_a_tar_is_one_member(repo):
    inner = make_tar({"inner": b"x"})
    repo.backup("s", make_tar({"BZh91AY&SY": inner[:700], "whole.tar": inner}))
    assert listed(repo, "s") == [b"BZh91AY&SY", b"whole.tar"]
    stored = repo.run("cat", "s", "whole.tar").stdout
    assert tarfile.open(fileobj=io.BytesIO(stored)).getnames() == ["inner"]
