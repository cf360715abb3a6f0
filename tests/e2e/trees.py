"""Directories with everything that a file system can hold, and a way to compare them."""

import ctypes
import errno
import hashlib
import io
import os
import stat
import subprocess
import tarfile

from support import random_bytes

HOLE = 1 << 20
ODD_NAMES = [b"latin1-caf\xe9", "cafe\u0301-decomposed".encode(), "caf\u00e9-composed".encode(),
             b"new\nline", b"cesu-\xed\xa0\xbd\xed\xb8\x80", b"back\\slash [*]", b"-dash"]


def shell(command, cwd=None, **options):
    """What the command prints. It must succeed."""
    return subprocess.run(command, shell=True, cwd=cwd, check=True, stdout=subprocess.PIPE,
                          **options).stdout


def plant_plain(top):
    """What even a v7 tar can hold."""
    (top / "sub").mkdir(parents=True)
    (top / "big").write_bytes(random_bytes(150_000, 1))
    (top / "sub/blocks").write_bytes(random_bytes(1024, 2))
    (top / "sub/empty").touch()
    (top / "script").write_bytes(b"#!/bin/sh\n")
    (top / "script").chmod(0o750)
    (top / "symlink").symlink_to("sub/blocks")
    os.link(top / "big", top / "sub/hardlink")
    for number, name in enumerate(ODD_NAMES):
        (top / os.fsdecode(name)).write_bytes(random_bytes(700, 10 + number))
    return top


def plant_long(top):
    deep = plant_plain(top) / ("d" * 120) / ("\u00e9" * 100)
    deep.mkdir(parents=True)
    (deep / ("f" * 200)).write_bytes(random_bytes(3000, 3))
    (top / "long-symlink").symlink_to("target/" * 50 + "end")
    os.link(deep / ("f" * 200), top / "long-hardlink")
    return top


def plant_sparse(top):
    """The map of the first file needs several blocks in every format."""
    plant_long(top)
    for name, offsets in {"islands": range(0, 60 * 65536, 65536), "hole-only": [],
                          "hole-first": [HOLE]}.items():
        with open(top / name, "wb") as file:
            for offset in offsets:
                file.seek(offset)
                file.write(random_bytes(4096, offset + 100))
            file.truncate(file.tell() + (0 if name == "hole-first" else HOLE))
    return top


def plant_attributes(top):
    """Leaves out xattrs and ACLs where the file system has none."""
    plant_sparse(top)
    os.mkfifo(top / "fifo")
    try:
        os.setxattr(top / "big", "user.binary", b"\0\xff=\n")
        os.setxattr(top / "sub", "user.note", b"a directory")
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        return top
    shell("setfacl -m u:1234:r-x script && setfacl -d -m g:4321:rwx sub", top)
    return top


def snapshot(top):
    """{path: all that extraction should give back}, with whole-second times."""
    found, first_links = {}, {}
    for path in sorted(top.rglob("*")):
        name, status = os.fsencode(path.relative_to(top)), path.lstat()
        facts = {"mode": oct(status.st_mode), "owner": (status.st_uid, status.st_gid),
                 "same_as": first_links.setdefault(status.st_ino, name),
                 "xattrs": {key: os.getxattr(path, key, follow_symlinks=False)
                            for key in os.listxattr(path, follow_symlinks=False)}}
        if stat.S_ISLNK(status.st_mode):
            facts["link"] = os.readlink(path)
        else:
            facts["mtime"] = int(status.st_mtime)
        if stat.S_ISREG(status.st_mode):
            facts["content"] = hashlib.sha256(path.read_bytes()).hexdigest()
        found[name] = facts
    return found


def listed(repo, spec, *paths, **options):
    """The members' names as bytes, with no "./" before or "/" after, and without the top."""
    names = repo.run("ls", "--null", spec, *paths, **options).stdout.split(b"\0")[:-1]
    return [name for name in map(os.path.normpath, names) if name != b"."]


def craft(*members, format=tarfile.PAX_FORMAT):
    """A tar of (name, content) or (name, type, link target) or (name, content, {fields})."""
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w", format=format) as tar:
        for name, what, *rest in members:
            member = tarfile.TarInfo(name)
            if rest and isinstance(rest[0], str):
                member.type, member.linkname, what = what, rest.pop(0), b""
                member.mode = 0o755
            for field, value in (rest[0] if rest else {}).items():
                setattr(member, field, value)
            member.size = len(what)
            tar.addfile(member, io.BytesIO(what))
    return out.getvalue()


def obey_permissions():
    """For preexec_fn: file modes then bind the program, even if it runs as root."""
    drop_from_bounding_set, override, read_search = 24, 1, 2
    for capability in (override, read_search):
        ctypes.CDLL(None).prctl(drop_from_bounding_set, capability, 0, 0, 0)
