"""Input past a documented limit is refused, under a cap on memory and on processor time."""

import lzma
import os
import resource
import tarfile
import zlib

import pytest

from support import HARROW

GIB = 1 << 30
SANITIZED = b"__asan_init" in HARROW.read_bytes()


def cap():
    resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
    # ASan reserves terabytes of addresses, so it enforces the cap itself.
    if not SANITIZED:
        resource.setrlimit(resource.RLIMIT_DATA, (GIB // 2, GIB // 2))


def run_capped(repo, *args, **options):
    env = {"ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":max_allocation_size_mb=512"
                                                        ":hard_rss_limit_mb=512"}
    return repo.run(*args, preexec_fn=cap, env=env, **options)


@pytest.mark.parametrize("pattern", ["config", "catalog/*", "pool/label.a", "pool/catalog/*.a",
                                     "pool/containers/*/*", "index/*"])
def test_a_stored_file_that_has_grown_to_a_terabyte_is_not_read_whole(repo, tree, pattern):
    repo.backup("web", tree.tar())
    paths = list(repo.path.glob(pattern))
    assert paths
    for path in paths:
        os.truncate(path, 1024 * GIB)
    assert run_capped(repo, "restore", "web").stdout == tree.tar()
    run_capped(repo, "backup", "web", input=tree.tar())


@pytest.mark.parametrize("kind", [tarfile.REGTYPE, tarfile.XHDTYPE, tarfile.GNUTYPE_LONGNAME])
def test_a_tar_header_that_promises_an_exabyte_is_a_cut_tar(repo, kind):
    member = tarfile.TarInfo("huge")
    member.type, member.size = kind, GIB * GIB
    data = member.tobuf(tarfile.GNU_FORMAT) + b"x" * 2_000_000
    assert "truncated" in run_capped(repo, "backup", "web", input=data, code=1).err


def xz_with_a_4_gib_dictionary():
    data = bytearray(lzma.compress(b"small"))
    data[16] = 40
    data[20:24] = zlib.crc32(data[12:20]).to_bytes(4, "little")
    return bytes(data)


def zstd_with_a_terabyte_window():
    return b"\x28\xb5\x2f\xfd\x00" + bytes([(40 - 10) << 3]) + b"\x09\x00\x00x"


@pytest.mark.parametrize("make", [xz_with_a_4_gib_dictionary, zstd_with_a_terabyte_window])
def test_compressed_input_that_needs_too_much_memory_is_refused(repo, make):
    assert "memory" in run_capped(repo, "backup", "web", "--decompress", input=make(), code=1).err
    assert repo.versions() == []


def test_names_and_password_files_have_limits(make_repo):
    repo = make_repo("--encrypt", env={"HARROW_PASSWORD": "secret"})
    assert "128" in run_capped(repo, "backup", "n" * 129, input=b"data", code=2).err
    assert "/dev/zero" in run_capped(repo, "list", "--password-file=/dev/zero", code=(1, 2)).err
