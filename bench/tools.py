"""Harrow, restic and borg behind one interface, each set up as its users would for a stream.

All three compress with zstd at their usual level. restic cannot do without encryption; borg and
Harrow run without it, which is their faster setting. The tool "encrypted" is Harrow with it.
"""

import argparse
from abc import ABC, abstractmethod
from pathlib import Path

import harness
from harness import Word


class Tool(ABC):
    """One repository. Versions count from 1, and `backup` reads standard input."""

    def __init__(self, options: argparse.Namespace, directory: Path) -> None:
        self.options = options
        self.repo = directory / "repo"
        self.cache = directory / "cache"
        self.env: dict[str, str] = {}

    @abstractmethod
    def init(self) -> list[Word]: ...

    @abstractmethod
    def backup(self, version: int) -> list[Word]: ...

    @abstractmethod
    def backup_directory(self, version: int, directory: Path) -> list[Word]: ...

    @abstractmethod
    def restore(self, version: int) -> list[Word]: ...


class Harrow(Tool):
    def _command(self, name: str, *arguments: Word) -> list[Word]:
        return harness.Harrow(self.options, self.repo).command(name, *arguments)

    def init(self) -> list[Word]:
        self.env = {"XDG_CACHE_HOME": str(self.cache)}
        return self._command("init")

    def backup(self, version: int) -> list[Word]:
        return self._command("backup", "series", "-")

    def backup_directory(self, version: int, directory: Path) -> list[Word]:
        return self._command("backup", "--json", "series", directory)

    def restore(self, version: int) -> list[Word]:
        return self._command("restore", f"series@{version}")


class EncryptedHarrow(Harrow):
    def init(self) -> list[Word]:
        command = super().init()
        self.env["HARROW_PASSWORD"] = "benchmark"
        return [*command, "--encrypt"]


class Restic(Tool):
    def _command(self, *arguments: Word) -> list[Word]:
        return [harness.tool("restic"), "--repo", self.repo, "--cache-dir", self.cache, "--quiet",
                *arguments]

    def init(self) -> list[Word]:
        self.env = {"RESTIC_PASSWORD": "benchmark"}
        return self._command("init", "--repository-version", 2)

    def backup(self, version: int) -> list[Word]:
        return self._command("backup", "--stdin", "--tag", f"v{version}")

    def backup_directory(self, version: int, directory: Path) -> list[Word]:
        return self._command("backup", "--tag", f"v{version}", directory)

    def restore(self, version: int) -> list[Word]:
        return self._command("dump", "--tag", f"v{version}", "latest", "stdin")


class Borg(Tool):
    def _command(self, *arguments: Word) -> list[Word]:
        return [harness.tool("borg", "borgbackup"), *arguments]

    def init(self) -> list[Word]:
        self.env = {"BORG_BASE_DIR": str(self.cache)}
        return self._command("init", "--encryption", "none", self.repo)

    def backup(self, version: int) -> list[Word]:
        return self._command("create", "--compression", "zstd,3", f"{self.repo}::v{version}", "-")

    def backup_directory(self, version: int, directory: Path) -> list[Word]:
        return [*self.backup(version)[:-1], directory]

    def restore(self, version: int) -> list[Word]:
        return self._command("extract", "--stdout", f"{self.repo}::v{version}")


ALL: dict[str, type[Tool]] = {"harrow": Harrow, "restic": Restic, "borg": Borg}
WITH_ENCRYPTED: dict[str, type[Tool]] = {**ALL, "encrypted": EncryptedHarrow}
