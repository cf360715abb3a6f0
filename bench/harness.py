"""What every benchmark shares: options, timed runs, scratch space and result tables."""

import argparse
import contextlib
import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

ROOT = Path(__file__).resolve().parent.parent
KIB = 1 << 10
MIB = 1 << 20
GIB = 1 << 30
MB = 10**6

Word = str | int | float | Path


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the options that all benchmarks take."""
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    result.add_argument("--bin", type=Path, default=ROOT / "build" / "bin", metavar="DIR",
                        help="where the built programs are (default: build/bin)")
    result.add_argument("--scratch", type=Path, default=Path("/var/tmp"), metavar="DIR",
                        help="where temporary repositories go (default: /var/tmp)")
    return result


def program(options: argparse.Namespace, name: str = "harrow") -> Path:
    """One of the project's built programs."""
    path = Path(options.bin).resolve() / name
    if not os.access(path, os.X_OK):
        sys.exit(f"{path} is missing: build the project, or name its programs with --bin")
    return path


def tool(name: str, package: str | None = None) -> Path:
    """A program of the system, with the Debian package that has it."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if not found:
        sys.exit(f"{name} is missing: apt-get install {package or name}")
    return Path(found)


@contextlib.contextmanager
def scratch(options: argparse.Namespace) -> Iterator[Path]:
    """An empty directory that is removed afterwards."""
    options.scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="harrow-bench-", dir=options.scratch) as path:
        yield Path(path).resolve()


@dataclass(frozen=True)
class Run:
    """What one command cost and printed."""

    seconds: float
    cpu_seconds: float
    peak_bytes: int
    stdout: str
    stderr: str

    def json(self) -> dict[str, Any]:
        """The --json result, which a restore to a pipe prints last on standard error."""
        result: dict[str, Any] = json.loads(self.stdout or self.stderr.splitlines()[-1])
        return result


def _start(stack: contextlib.ExitStack, command: Sequence[Word],
           **streams: Any) -> "subprocess.Popen[bytes]":
    return stack.enter_context(subprocess.Popen([str(word) for word in command], **streams))


def _input(stack: contextlib.ExitStack, path: Path | None, pipe: bool) -> IO[bytes] | int | None:
    if path is None:
        return subprocess.DEVNULL
    if pipe:
        return _start(stack, ["cat", path], stdout=subprocess.PIPE).stdout
    return stack.enter_context(path.open("rb"))


def run(command: Sequence[Word], *, stdin: Path | None = None, pipe: bool = False,
        drain: bool = False, env: Mapping[str, str] | None = None,
        allow: Sequence[int] = (0,)) -> Run:
    """Times a command, and ends the benchmark unless its exit code is in `allow`.

    With `pipe`, `stdin` comes through a pipe from cat. With `drain`, the output goes through a
    pipe to a cat that discards it. `env` adds to the environment.
    """
    with contextlib.ExitStack() as stack:
        usage = stack.enter_context(tempfile.NamedTemporaryFile("r"))
        # A direct child would inherit this interpreter's peak memory; a child of time does not.
        timed: list[Word] = [tool("time"), "-q", "-f", "%U %S %M", "-o", usage.name, *command]
        output: IO[bytes] | int | None = subprocess.PIPE
        if drain:
            output = _start(stack, ["cat"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL).stdin
        start = time.perf_counter()
        done = subprocess.run([str(word) for word in timed], stdin=_input(stack, stdin, pipe),
                              stdout=output, stderr=subprocess.PIPE, text=True, errors="replace",
                              env={**os.environ, **(env or {})}, check=False)
        seconds = time.perf_counter() - start
        user, system, peak_kib = usage.read().split()
    if done.returncode not in allow:
        sys.exit(f"{' '.join(map(str, command))}: exit code {done.returncode}\n{done.stderr}")
    return Run(seconds, float(user) + float(system), int(peak_kib) * KIB, done.stdout or "",
               done.stderr)


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def output_sha256(command: Sequence[Word], env: Mapping[str, str] | None = None) -> str:
    """The digest of what a command prints. Hashing would skew a timing, so none is taken."""
    digest = hashlib.sha256()
    with contextlib.ExitStack() as stack:
        process = _start(stack, command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
                         env={**os.environ, **(env or {})})
        assert process.stdout
        while block := process.stdout.read(MIB):
            digest.update(block)
    if process.returncode != 0:
        sys.exit(f"{' '.join(map(str, command))}: exit code {process.returncode}")
    return digest.hexdigest()


def warm(path: Path) -> None:
    """Puts an input in the page cache and flushes earlier writes, so that runs start alike."""
    run(["cat", path], drain=True)
    os.sync()


def tree_bytes(*directories: Path) -> int:
    """The apparent size of all files below the directories."""
    return sum(path.lstat().st_size for directory in directories
               for path in directory.rglob("*") if path.is_file())


class Harrow:
    """The harrow command on one repository."""

    def __init__(self, options: argparse.Namespace, repo: Path) -> None:
        self.program = program(options)
        self.repo = repo

    def command(self, name: str, *arguments: Word) -> list[Word]:
        return [self.program, name, "-r", self.repo, *arguments]

    def run(self, name: str, *arguments: Word, **how: Any) -> Run:
        """Runs a command with --json. `how` is as for `run`."""
        return run(self.command(name, "--json", *arguments), **how)

    def json(self, name: str, *arguments: Word, **how: Any) -> dict[str, Any]:
        return self.run(name, *arguments, **how).json()


def machine() -> str:
    """The hardware, to be quoted with any figure."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), "CPU")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / GIB
    return f"{len(os.sched_getaffinity(0))} cores of {model}, {memory:.0f} GiB"


def _cell(value: Word) -> str:
    if isinstance(value, float) and 0 < abs(value) < 0.01:
        return f"{value:.2e}"
    if isinstance(value, float):
        return f"{value:,.2f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def table(title: str, header: Sequence[str], rows: Sequence[Sequence[Word]]) -> None:
    """Prints a Markdown table."""
    cells = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)


class Targets:
    """Measured figures beside what they should reach."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, Word, str, bool]] = []

    def at_least(self, name: str, value: float, bound: float) -> None:
        self._rows.append((name, value, f">= {bound:g}", value >= bound))

    def at_most(self, name: str, value: float, bound: float) -> None:
        self._rows.append((name, value, f"<= {bound:g}", value <= bound))

    def holds(self, name: str, value: bool) -> None:
        self._rows.append((name, "yes" if value else "no", "yes", value))

    def report(self) -> int:
        """Prints the table and returns the exit code: 1 if a target was missed."""
        table(f"Targets, on {machine()}", ["Figure", "Measured", "Target", "Result"],
              [[*row[:3], "met" if row[3] else "MISSED"] for row in self._rows])
        return 0 if all(row[3] for row in self._rows) else 1
