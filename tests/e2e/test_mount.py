"""harrow mount, locally and through a server."""

import contextlib
import errno
import gzip
import hashlib
import json
import lzma
import os
import random
import shutil
import signal
import socket
import stat
import subprocess
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pool_support import large_fragments, store_with_lost_headers
from serving import eventually
from support import TIMEOUT, make_tar, random_bytes
from test_deltas import dumps, store_all
from test_fixtures import FIXTURES, unpack
from trees import craft, plant_attributes, shell, snapshot

SYMLINK, HARDLINK, DIRECTORY = tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.DIRTYPE
NEEDS_FUSE = pytest.mark.skipif(
    not (os.access("/dev/fuse", os.R_OK | os.W_OK) and shutil.which("fusermount3")),
    reason="there is no FUSE here")
NEEDS_ROOT = pytest.mark.skipif(os.geteuid() != 0, reason="it plays another user")


@pytest.fixture(params=["local", "served"])
def client(request, repo, serve):
    if request.param == "local":
        return repo
    server = serve(repo)
    return server.client(server.token("reader", "read"))


@contextlib.contextmanager
def mounted(client, *flags):
    """Yields the directory, which any user can reach. Ctrl-C must then end it cleanly."""
    with tempfile.TemporaryDirectory() as top, open("mount.log", "wb") as log:
        process = client.start("mount", top, *flags, stderr=log)
        try:
            eventually(lambda: process.poll() is not None or os.path.ismount(top), "the mount")
            assert process.poll() is None, messages()
            yield Path(top)
            process.send_signal(signal.SIGINT)
            assert process.wait(TIMEOUT) == 0, messages()
            assert os.listdir(top) == []
        finally:
            process.kill()
            process.wait()
            subprocess.run(["fusermount3", "-uzq", top])


def messages():
    return Path("mount.log").read_text()


def error_of(action, *args):
    with pytest.raises(OSError) as raised:
        action(*args)
    return raised.value.errno


@NEEDS_FUSE
@pytest.mark.parametrize("flag", ["", "-z"])
def test_members_look_as_they_did(repo, client, flag):
    source = Path("source").absolute()
    plant_attributes(source)
    shell(f"tar c {flag} --format=pax --sparse --xattrs --acls -f s.tar -C source .")
    repo.backup("s", Path("s.tar").read_bytes())
    with mounted(client) as top:
        assert snapshot(top / "s/1") == snapshot(source)
        assert (top / "s/1").stat().st_mode == source.stat().st_mode
        assert (top / "s/latest.raw").read_bytes() == Path("s.tar").read_bytes()
        assert error_of((top / "s/1/new").touch) == errno.EROFS


@NEEDS_FUSE
def test_holes_can_be_sought(repo):
    with open("sparse", "wb") as file:
        os.pwrite(file.fileno(), b"x" * 65536, 1 << 20)
        file.truncate(1 << 30)
    shell("tar c --sparse -f s.tar sparse")
    repo.backup("s", Path("s.tar").read_bytes())
    with mounted(repo) as top, open(top / "s/1/sparse", "rb") as file:
        assert os.fstat(file.fileno()).st_blocks * 512 == 65536
        assert os.lseek(file.fileno(), 0, os.SEEK_DATA) == 1 << 20
        assert os.lseek(file.fileno(), 1 << 20, os.SEEK_HOLE) == (1 << 20) + 65536
        assert error_of(os.lseek, file.fileno(), 2 << 20, os.SEEK_DATA) == errno.ENXIO


@NEEDS_FUSE
def test_an_odd_tar_gives_a_sane_tree(repo):
    repo.backup("s", craft(
        ("/a/b/deep", b"deep"), ("twice", b"old"), ("link", HARDLINK, "./twice"), ("twice", b"new"),
        ("../twice", b"outside"), ("\udcff\n", b"bytes"), ("n" * 2000, b"long"), ("a", b"hidden"),
        ("trap", SYMLINK, "/etc"), ("trap/passwd", b"inside"), ("orphan", HARDLINK, "nowhere")))
    with mounted(repo) as top:
        version = top / "s/1"
        assert error_of((version / "orphan").read_bytes) == errno.EIO
        found = {str(path.relative_to(version))[:12]: path.read_bytes()
                 for path in version.rglob("*") if path.is_file() and path.name != "orphan"}
    assert found == {"a/b/deep": b"deep", "twice": b"new", "link": b"old", "\udcff\n": b"bytes",
                     "%2E%2E/twice": b"outside", "n" * 12: b"long", "trap/passwd": b"inside"}
    assert "hard link to 'nowhere'" in messages()


@NEEDS_FUSE
@pytest.mark.threads
def test_any_range_can_be_read_by_many_at_once(repo, client):
    """The members are many enough for the recipe to have several blocks."""
    files = {f"f{i}": random_bytes(1 + i * 7919 % 300, i % 97) for i in range(14_000)}
    files["large"] = random_bytes(9_000_000)
    tar = make_tar(files)
    repo.backup("s", tar)
    with mounted(client) as top, open(top / "s/1.raw", "rb") as raw:
        def probe(seed):
            chance = random.Random(seed)
            for _ in range(12):
                offset, size = chance.randrange(len(tar)), chance.choice([1, 4096, 300_000])
                assert os.pread(raw.fileno(), size, offset) == tar[offset:offset + size]
                name = f"f{chance.randrange(14_000)}"
                assert (top / "s/1" / name).read_bytes() == files[name]
            assert (top / "s/1/large").read_bytes() == files["large"]
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(probe, range(4)))
        assert sorted(os.listdir(top / "s/1")) == sorted(files)


@NEEDS_FUSE
def test_versions_come_and_go_and_an_open_file_outlives_its_own(repo, client):
    content = random_bytes(600_000)
    with mounted(client) as top:
        assert os.listdir(top) == []
        repo.backup("s", make_tar({"file": content}))
        assert os.readlink(top / "s/latest") == "1"
        with open(top / "s/1/file", "rb") as file:
            repo.backup("s", b"an image", "--raw")
            assert sorted(os.listdir(top / "s")) == ["1", "1.raw", "2.raw", "latest.raw"]
            assert (top / "s/latest.raw").read_bytes() == b"an image"
            repo.run("forget", "s@1")
            repo.run("gc")
            eventually(lambda: not (top / "s/1").exists(), "the version to go")
            assert file.read() == content
        eventually(lambda: repo.run("gc") and not large_fragments(repo), "its space")
        left_open = open(top / "s/2.raw", "rb")
    with contextlib.suppress(OSError):
        left_open.close()


@NEEDS_FUSE
def test_a_lost_chunk_fails_its_file_alone(repo, client):
    doomed = random_bytes(200_000, 1)
    repo.backup("other", make_tar({"doomed": doomed}))
    lost = large_fragments(repo)
    files = {"before": random_bytes(150_000, 2), "damaged": doomed, "after": random_bytes(9000, 3)}
    repo.backup("s", make_tar(files))
    for path in lost:
        path.rename(path.with_suffix(".away"))
    with mounted(client) as top:
        assert (top / "s/1/before").read_bytes() == files["before"]
        assert error_of((top / "s/1/damaged").read_bytes) == errno.EIO
        assert (top / "s/1/after").read_bytes() == files["after"]
        assert "cannot read 's/1/damaged'" in messages()
        for path in lost:
            path.with_suffix(".away").rename(path)
        assert (top / "s/1/damaged").read_bytes() == doomed


@NEEDS_FUSE
def test_a_version_with_lost_headers_does_not_pass_for_complete(repo):
    store_with_lost_headers(repo)
    with mounted(repo) as top:
        assert (top / "s/1/first").read_bytes() == b"intact"
        assert error_of(os.stat, top / "s/1/last") == errno.EIO
        assert error_of(os.listdir, top / "s/1") == errno.EIO


@NEEDS_FUSE
@NEEDS_ROOT
def test_other_users_get_what_the_modes_allow(repo):
    def nobody(*command):
        return subprocess.run(command, user=65534, group=65534, extra_groups=[], cwd="/",
                              capture_output=True, text=True)

    denial = "user::rw-,user:65534:---,group::r--,mask::r--,other::r--"
    repo.backup("s", craft(
        ("open", b"hello"), ("secret", b"x", {"mode": 0o600}),
        ("own", b"mine", {"mode": 0o600, "uid": 65534}),
        ("listed", b"x", {"pax_headers": {"SCHILY.acl.access": denial}}),
        ("id", Path(shutil.which("id")).read_bytes(), {"mode": 0o4755}),
        ("zero", tarfile.CHRTYPE, "", {"mode": 0o666, "devmajor": 1, "devminor": 5})))
    repo.backup("s", craft((".", DIRECTORY, "", {"mode": 0o700}), ("open", b"hello")))
    with mounted(repo) as top:
        assert nobody("cat", top / "s/1/open", top / "s/1/own").stdout == "hellomine"
        for name in ("1/secret", "1/listed", "1.raw", "2/open", "1/zero"):
            assert "Permission denied" in nobody("head", "-c1", top / "s" / name).stderr, name
        assert (top / "s/1/id").stat().st_mode & stat.S_ISUID
        assert nobody(top / "s/1/id", "-u").stdout == "65534\n"
        assert (top / "s/1/zero").stat().st_rdev == os.makedev(1, 5)
    with mounted(repo, "--private") as top:
        assert "Permission denied" in nobody("cat", top / "s/1/open").stderr


@NEEDS_FUSE
def test_a_token_sees_only_its_streams_and_unmounting_ends_the_command(repo, serve):
    repo.backup("mine", gzip.compress(b"no tar"))
    repo.backup("theirs", make_tar({"a": b"secret"}))
    server = serve(repo)
    token = server.token("reader", "read", "--stream", "mine")
    [theirs] = server.request("POST", "/v1/operations/versions",
                              '{"stream": "theirs"}').json()["versions"]
    asked = f'{{"id": "{theirs["id"]}", "offset": 512, "length": 6}}'
    assert server.request("POST", "/v1/operations/read", asked).body == b"secret"
    assert server.request("POST", "/v1/operations/read", asked, token=token).status == 404
    with mounted(server.client(token)) as top:
        assert os.listdir(top) == ["mine"]
        assert not (top / "theirs").exists()
        assert gzip.decompress((top / "mine/1.raw").read_bytes()) == b"no tar"
        subprocess.run(["fusermount3", "-u", top], check=True)
    assert "token" in server.client("wrong").run("mount", ".", code=1).err


def test_without_libfuse_it_says_what_to_install(repo, tmp_path):
    for name in ("libfuse3.so.3", "libfuse3.so.4"):
        (tmp_path / name).write_text("no library")
    without = {"LD_LIBRARY_PATH": str(tmp_path)}
    repo.run("list", env=without)
    assert "apt install fuse3" in repo.run("mount", ".", env=without, code=1).err


@NEEDS_FUSE
@pytest.mark.parametrize("name", ["plain", "coded", "encrypted"])
def test_what_release_1_stored_can_be_mounted(tmp_path, name):
    repo = unpack(FIXTURES / "format-1" / f"{name}.tar.gz", tmp_path)
    with mounted(repo) as top:
        for digest, version in map(str.split, (repo.path / "SHA256").read_text().splitlines()):
            raw = (top / f"{version.replace('@', '/')}.raw").read_bytes()
            assert hashlib.sha256(raw).hexdigest() == digest
        with tarfile.open(top / "web/3.raw") as tar:
            assert (top / "web/3/a").read_bytes() == tar.extractfile("a").read()


@NEEDS_FUSE
@pytest.mark.parametrize("flags, harm",
                         [((), "missing"), ((), "flipped"), (("--encrypt",), "flipped")])
def test_deltas_are_read_frame_by_frame_and_around_damage(make_repo, flags, harm):
    repo = make_repo("--data-fragments", "2", "--parity", "1", *flags, disks=3,
                     env={"HARROW_PASSWORD": "x"} if flags else None)
    nights = dumps(3, rows=30_000)
    store_all(repo, nights)
    [first] = [path for path in large_fragments(repo)
               if path.stat().st_size > 500_000 and path.name.endswith(".0")]
    if harm == "missing":
        first.unlink()
    else:
        with first.open("r+b") as file:
            os.pwrite(file.fileno(), b"rot", 300_000)
    with mounted(repo) as top:
        with open(top / "db/3.raw", "rb", buffering=0) as file:
            assert os.pread(file.fileno(), 4096, 1_500_000) == nights[2][1_500_000:1_504_096]
        assert [(top / f"db/{n}.raw").read_bytes() for n in (1, 2, 3)] == nights


@NEEDS_FUSE
def test_compaction_does_not_disturb_a_mount(repo, client):
    """Versions are stored again, or have their containers packed anew, under tables in use."""
    nights = dumps(8, rows=2500, share=0.06)
    store_all(repo, nights)
    files = {f"f{i}": random_bytes(100_000, i).hex().encode() for i in range(16)}
    kept = dict(list(files.items())[::2])
    repo.backup("s", make_tar(files))
    repo.backup("s", make_tar(kept))
    repo.run("forget", "s@1", *(f"db@{n}" for n in range(1, 7)))
    with mounted(client) as top:
        with open(top / "db/7.raw", "rb", buffering=0) as held:
            assert os.pread(held.fileno(), 10, 200_000) == nights[6][200_000:200_010]
            assert (top / "s/2/f0").read_bytes()[:10] == kept["f0"][:10]
            repo.run("gc", "--compact")
            assert held.read() == nights[6]
        repo.run("gc", "--compact")
        assert (top / "db/8.raw").read_bytes() == nights[7]
        assert (top / "s/2.raw").read_bytes() == make_tar(kept)


def content_if_any(path):
    """For a moment the kernel still lists a file of a deleted stream, but cannot open it."""
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return None


@NEEDS_FUSE
def test_a_name_that_is_used_again_never_shows_the_old_bytes(repo, client):
    with mounted(client) as top:
        for content in (b"first", b"again", b"third"):
            repo.backup("s", make_tar({"file": content}))
            eventually(lambda: content_if_any(top / "s/1/file") == content, "the new stream")
            if content == b"first":
                repo.run("stream", "s", "--rename", "old")
            elif content == b"again":
                eventually(lambda: repo.run("stream", "s", "--delete", "--yes",
                                            code=None).returncode == 0, "the file to be let go")
        assert (top / "old/1/file").read_bytes() == b"first"


def version_id(server, stream):
    asked = json.dumps({"stream": stream})
    return server.request("POST", "/v1/operations/versions", asked).json()["versions"][0]["id"]


def test_a_stream_that_is_made_again_at_once_has_other_ids(repo, server):
    ids = set()
    for _ in range(4):
        repo.backup("s", b"bytes")
        ids.add(version_id(server, "s"))
        repo.run("stream", "s", "--delete", "--yes")
    assert len(ids) == 4


def test_a_token_neither_takes_all_the_keepers_nor_follows_a_stream_out_of_scope(repo, server):
    repo.backup("mine", b"old")
    repo.backup("mine", b"new")
    greedy, other = (server.token(name, "read", "--stream", "mine") for name in ("greedy", "other"))
    version = version_id(server, "mine")

    def ask(operation, token, **arguments):
        return server.request("POST", f"/v1/operations/{operation}",
                              json.dumps({"id": version, **arguments}), token=token).status

    assert any(ask("keep_open", greedy, keeper=number) == 409 for number in range(256))
    assert ask("keep_open", other, keeper=1) == 200
    repo.run("forget", "mine@1")
    assert ask("read", other, offset=0, length=3) == 200
    repo.run("stream", "mine", "--rename", "theirs")
    assert ask("read", other, offset=0, length=3) == 404


def test_a_decompression_window_is_bounded_by_max_memory(repo, serve):
    for name, size in (("narrow", 1 << 20), ("wide", 64 << 20)):
        filters = [{"id": lzma.FILTER_LZMA2, "dict_size": size, "mf": lzma.MF_HC3}]
        repo.backup(name, lzma.compress(make_tar({"a": b"x"}), filters=filters))
    server = serve(repo, "--max-memory", "512M")
    narrow, wide = (
        server.request("POST", "/v1/operations/read", json.dumps(
            {"id": version_id(server, name), "offset": 512, "length": 1, "view": "expanded"}))
        for name in ("narrow", "wide"))
    assert narrow.body == b"x"
    assert wide.status == 409 and b"over the limit of 16" in wide.body


@NEEDS_FUSE
def test_a_mount_outlasts_a_connection_that_the_server_closed(repo, serve):
    repo.backup("s", b"first")
    repo.backup("s", b"second")
    server = serve(repo, "--idle-timeout", "1s")
    with mounted(server.client()) as top:
        assert (top / "s/1.raw").read_bytes() == b"first"
        with socket.create_connection(("127.0.0.1", server.port)) as idle:
            assert idle.recv(1) == b""
        assert (top / "s/2.raw").read_bytes() == b"second"
    assert "cannot" not in messages()


@NEEDS_FUSE
@NEEDS_ROOT
def test_the_top_of_a_version_keeps_out_whom_it_did(repo, tree):
    tree.path.chmod(0o700)
    (tree.path / "open").write_text("hello")
    repo.run("backup", "s", tree.path)
    denial = "user::rwx,user:65534:---,group::r-x,mask::r-x,other::r-x"
    repo.backup("s", craft(
        (".", DIRECTORY, "", {"mode": 0o755, "pax_headers": {"SCHILY.acl.access": denial}}),
        ("open", b"hello")))
    with mounted(repo) as top:
        subprocess.run(["ls", "-l", top / "s"], check=True, capture_output=True)
        for number in (1, 2, 1, 2):
            path = top / f"s/{number}/open"
            denied = subprocess.run(["cat", path], user=65534, group=65534, extra_groups=[],
                                    cwd="/", capture_output=True, text=True)
            assert "Permission denied" in denied.stderr, number
            assert path.read_text() == "hello"
