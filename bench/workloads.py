"""Seeded data that changes from night to night. The same seed gives the same bytes.

A workload is filled with `noise`, which does not compress, or with `text`, which does. The files,
their sizes and the edits are the same with both.
"""

import functools
import random
import string
import tarfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Protocol

from harness import KIB

_DAY = 86400
_FIRST_NIGHT = 1_700_000_000
_SHORTEST_WORD = 4  # with the space after it

Filling = Callable[[random.Random, int], bytes]


def noise(source: random.Random, size: int) -> bytes:
    return source.randbytes(size)


@functools.cache
def _words() -> list[bytes]:
    """One for each 16-bit number, out of 2,000 words with the frequencies of Zipf's law."""
    source = random.Random(0)
    vocabulary = ["".join(source.choices(string.ascii_lowercase, k=source.randint(3, 11))).encode()
                  + b" " for _ in range(2000)]
    return source.choices(vocabulary, [1 / rank for rank in range(1, 2001)], k=1 << 16)


def text(source: random.Random, size: int) -> bytes:
    """Words that zstd compresses about 3.5 to 1. It draws from `source` what `noise` would."""
    count = size // _SHORTEST_WORD + 1
    numbers = memoryview(noise(source, size) + bytes(2))[:2 * count].cast("H")
    return b"".join(map(_words().__getitem__, numbers))[:size]


class Workload(Protocol):
    def write(self, path: Path) -> None:
        """Writes tonight's input."""

    def advance(self) -> None:
        """Makes one day's changes."""


def _overwrite(path: Path, parts: Iterable[bytes | bytearray]) -> None:
    """Writes over last night's file, which is quicker than freeing its pages first."""
    path.touch()
    with path.open("r+b") as file:
        file.writelines(parts)
        file.truncate()


@functools.lru_cache(maxsize=1 << 14)
def _header(name: str, size: int, night: int) -> bytes:
    member = tarfile.TarInfo(name)
    member.size = size
    member.mtime = _FIRST_NIGHT + night * _DAY
    return member.tobuf(tarfile.GNU_FORMAT)


def write_tar(path: Path, files: Mapping[str, bytes | bytearray],
              changed: Mapping[str, int] | None = None) -> None:
    """Writes the files in name order. `changed` has the night of each one's last change."""
    parts: list[bytes | bytearray] = []
    for name, data in sorted(files.items()):
        parts += [_header(name, len(data), (changed or {}).get(name, 0)), data,
                  bytes(-len(data) % tarfile.BLOCKSIZE)]
    _overwrite(path, [*parts, bytes(2 * tarfile.BLOCKSIZE)])


class Scattered:
    """A tree of files, 64 KiB on average, with small edits everywhere.

    Each night 3% of the files have a run of 10-50% of their bytes replaced, and 0.5% give way to
    new files.
    """

    def __init__(self, seed: int = 1, files: int = 2000, filling: Filling = noise) -> None:
        self._random = random.Random(seed)
        self._bytes = functools.partial(filling, self._random)
        self._night = 0
        self._created = 0
        self.files: dict[str, bytearray] = {}
        self._changed: dict[str, int] = {}
        for _ in range(files):
            self._create()

    def _create(self) -> None:
        name = f"tree/{self._random.randrange(100):02}/{self._created:06}"
        size = self._random.randint(8 * KIB, 120 * KIB)
        self.files[name] = bytearray(self._bytes(size))
        self._changed[name] = self._night
        self._created += 1

    def _pick(self, share: float) -> list[str]:
        return self._random.sample(list(self.files), max(1, round(share * len(self.files))))

    def advance(self) -> None:
        self._night += 1
        for name in self._pick(0.03):
            data = self.files[name]
            size = int(len(data) * self._random.uniform(0.1, 0.5))
            start = self._random.randint(0, len(data) - size)
            data[start:start + size] = self._bytes(size)
            self._changed[name] = self._night
        for name in self._pick(0.005):
            del self.files[name], self._changed[name]
            self._create()

    def write(self, path: Path) -> None:
        write_tar(path, self.files, self._changed)


class SourceTree:
    """A tree of small files whose edits gather in the few directories being worked on.

    Each night the work moves on in one of four places. In each, a third of the files have a few
    lines inserted or deleted, and one file is added and one removed.
    """

    _DIRECTORIES = 120

    def __init__(self, seed: int = 1, files: int = 4800, filling: Filling = noise) -> None:
        self._random = random.Random(seed)
        self._bytes = functools.partial(filling, self._random)
        self._night = 0
        self._created = 0
        self._files: dict[str, bytearray] = {}
        self._changed: dict[str, int] = {}
        for number in range(files):
            self._create(number % self._DIRECTORIES)
        self._busy = self._random.sample(range(self._DIRECTORIES), 4)

    def _create(self, directory: int) -> None:
        name = f"src/{directory:03}/{self._created:06}.c"
        size = 1 + int(self._random.expovariate(1 / (20 * KIB)))
        self._files[name] = bytearray(self._bytes(size))
        self._changed[name] = self._night
        self._created += 1

    def _edit(self, name: str) -> None:
        data = self._files[name]
        for _ in range(self._random.randint(1, 4)):
            at = self._random.randint(0, len(data))
            data[at:at + self._random.randint(0, 400)] = self._bytes(self._random.randint(1, 400))
        self._changed[name] = self._night

    def advance(self) -> None:
        self._night += 1
        self._busy[self._night % len(self._busy)] = self._random.randrange(self._DIRECTORIES)
        for directory in self._busy:
            self._create(directory)
            names = [name for name in self._files if name.startswith(f"src/{directory:03}/")]
            gone, *edited = self._random.sample(names, 1 + len(names) // 3)
            del self._files[gone], self._changed[gone]
            for name in edited:
                self._edit(name)

    def write(self, path: Path) -> None:
        write_tar(path, self._files, self._changed)


class DiskImage:
    """A disk image in which 15% of the extents are copies of others, wherever those lie.

    Each night 2% of the extents are written, four times in five within a busy fifth of the disk.
    """

    _EXTENT = 128 * KIB

    def __init__(self, seed: int = 1, extents: int = 800, filling: Filling = noise) -> None:
        self._random = random.Random(seed)
        self._bytes = functools.partial(filling, self._random)
        self._extents: list[bytes] = []
        for _ in range(extents):
            self._extents.append(self._content())
        self._busy = self._random.sample(range(extents), max(1, extents // 5))

    def _content(self) -> bytes:
        if self._extents and self._random.random() < 0.15:
            return self._random.choice(self._extents)
        return self._bytes(self._EXTENT)

    def advance(self) -> None:
        everywhere = range(len(self._extents))
        for _ in range(max(1, len(self._extents) // 50)):
            where = self._busy if self._random.random() < 0.8 else everywhere
            self._extents[self._random.choice(where)] = self._content()

    def write(self, path: Path) -> None:
        _overwrite(path, self._extents)
