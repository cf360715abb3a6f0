"""Seeded data that changes from night to night. The same seed gives the same bytes."""

import random
import tarfile
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

from harness import KIB

_DAY = 86400
_FIRST_NIGHT = 1_700_000_000


class Workload(Protocol):
    def write(self, path: Path) -> None:
        """Writes tonight's input."""

    def advance(self) -> None:
        """Makes one day's changes."""


def write_tar(path: Path, files: Mapping[str, bytes | bytearray],
              changed: Mapping[str, int] | None = None) -> None:
    """Writes the files in name order. `changed` has the night of each one's last change."""
    with path.open("wb") as tar:
        for name in sorted(files):
            member = tarfile.TarInfo(name)
            member.size = len(files[name])
            member.mtime = _FIRST_NIGHT + (changed or {}).get(name, 0) * _DAY
            tar.write(member.tobuf(tarfile.GNU_FORMAT))
            tar.write(files[name])
            tar.write(bytes(-member.size % tarfile.BLOCKSIZE))
        tar.write(bytes(2 * tarfile.BLOCKSIZE))


class Scattered:
    """A tree of incompressible files, 64 KiB on average, with small edits everywhere.

    Each night 3% of the files have a run of 10-50% of their bytes replaced, and 0.5% give way to
    new files.
    """

    def __init__(self, seed: int = 1, files: int = 2000) -> None:
        self._random = random.Random(seed)
        self._night = 0
        self._created = 0
        self.files: dict[str, bytearray] = {}
        self._changed: dict[str, int] = {}
        for _ in range(files):
            self._create()

    def _create(self) -> None:
        name = f"tree/{self._random.randrange(100):02}/{self._created:06}"
        size = self._random.randint(8 * KIB, 120 * KIB)
        self.files[name] = bytearray(self._random.randbytes(size))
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
            data[start:start + size] = self._random.randbytes(size)
            self._changed[name] = self._night
        for name in self._pick(0.005):
            del self.files[name], self._changed[name]
            self._create()

    def write(self, path: Path) -> None:
        write_tar(path, self.files, self._changed)
