"""Looks at, and damages, the files on a pool's disks."""

import shutil
from pathlib import Path

from support import make_tar, random_bytes
from trees import craft


def disks_of(repo):
    return repo.disks or [repo.path / "pool"]


def fragments(*disks):
    """The fragment files on the disks, by container and then by index."""
    return sorted((path for disk in disks for path in Path(disk).glob("containers/*/*")),
                  key=lambda path: path.name)


def large_fragments(repo):
    return [path for path in fragments(*disks_of(repo)) if path.stat().st_size > 100_000]


def containers(repo):
    """{id in hex: its fragment files}, with the largest container first."""
    found = {}
    for path in fragments(*disks_of(repo)):
        found.setdefault(path.name.split("-")[0], []).append(path)
    return dict(sorted(found.items(), key=lambda item: -item[1][0].stat().st_size))


def largest(repo):
    """The fragment files of the largest container."""
    return next(iter(containers(repo).values()))


def widths(repo):
    """The different numbers of fragments that containers have."""
    return {len(paths) for paths in containers(repo).values()}


def flip(path, at=None):
    """Inverts one byte: that at the offset, or else the middle one."""
    data = bytearray(path.read_bytes())
    data[len(data) // 2 if at is None else at] ^= 0xFF
    path.write_bytes(data)


def flip_content(repo, content):
    """Damages the place where these incompressible bytes lie on a single disk."""
    path, = (path for path in fragments(*disks_of(repo)) if content[:32] in path.read_bytes())
    flip(path, path.read_bytes().index(content[:32]))


def store_with_lost_headers(repo):
    """Stores s@1, whose headers are lost after its member "first", which holds b"intact"."""
    noisy = ("noisy", b"", {"pax_headers": {"comment": random_bytes(200_000).hex()}})
    repo.backup("other", craft(noisy))
    lost = large_fragments(repo)
    repo.backup("s", craft(("first", b"intact"), noisy, ("last", b"nameless")))
    for path in lost:
        path.unlink()


def unplug(disk):
    """Leaves an empty mount point in the disk's place."""
    disk.rename(disk.with_suffix(".away"))
    disk.mkdir()


def replug(disk):
    shutil.rmtree(disk)
    disk.with_suffix(".away").rename(disk)


def sample_files(count=12, size=30_000, seed=0):
    return {f"file{n}": random_bytes(size, seed * 1000 + n) for n in range(count)}


def store(repo, stream="web", seed=0):
    """Backs up a tar of sample files, and returns it."""
    tar = make_tar(sample_files(seed=seed), mtime=seed)
    repo.backup(stream, tar)
    return tar


def contents(*directories):
    """{path: bytes} of every file under the directories."""
    return {path: path.read_bytes() for top in directories for path in Path(top).rglob("*")
            if path.is_file()}
