#!/usr/bin/python3
"""Runs six workloads at full size and at a tenth of it, and compares time per byte and memory.

unique: 14 GB that neither repeat nor compress. members: a tar of 2 million tiny files.
zeros: 14 GB of them. versions: 2,000 backups of a small tar. dump: 5 nights of a dump of 1 GB,
stored as deltas. files: a directory of 100,000 files, backed up again through the cache of
unchanged files.

Each is backed up, restored, copied to a second repository, checked and reported on, and a member of
each tar is found and extracted. Input is generated into a pipe; `unique` and its copy need 30 GB of
scratch space.
"""

import argparse
import contextlib
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import harness
from harness import MB, MIB, Harrow, Run, Targets

SIZES = {"unique": 14_000 * MB, "members": 2_000_000, "zeros": 14_000 * MB, "versions": 2_000,
         "dump": 1_000 * MB, "files": 100_000}
MEMBERS_PER_VERSION = 2_000
DUMP_NIGHTS = 5
SMALL_REPEATS = 15
# A file that changed this recently is not trusted to the cache, on some file systems.
SETTLE_SECONDS = 2.1


@dataclass(frozen=True)
class Cost:
    size: int
    seconds: float
    peak_bytes: int

    @staticmethod
    def of(runs: list[Run], size: int | None = None) -> "Cost":
        """`size` is the bytes that the runs dealt with, where they do not say so themselves."""
        return Cost(sum(run.json()["bytes"] for run in runs) if size is None else size,
                    sum(run.seconds for run in runs), max(run.peak_bytes for run in runs))

    @property
    def speed(self) -> float:
        return self.size / MB / self.seconds


class Subject:
    """A new repository, and the generator that feeds it."""

    def __init__(self, options: argparse.Namespace, directory: Path) -> None:
        self._generator = harness.program(options, "bench_generate")
        self.directory = directory
        self.second = Harrow(options, directory / "second")
        self.harrow = Harrow(options, directory / "repo")
        self.harrow.run("init")

    @contextlib.contextmanager
    def _generated(self, kind: str, amount: int, seed: int) -> Iterator[Path]:
        command = [str(self._generator), kind, str(amount), str(seed)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            assert process.stdout
            yield Path(f"/proc/{os.getpid()}/fd/{process.stdout.fileno()}")

    def backup(self, stream: str, kind: str, amount: int, seed: int) -> Run:
        with self._generated(kind, amount, seed) as pipe:
            return self.harrow.run("backup", stream, stdin=pipe)

    def unpack(self, members: int) -> Path:
        """A directory with the files of the `members` tar."""
        tree = self.directory / "tree"
        tree.mkdir()
        with self._generated("members", members, 0) as pipe:
            harness.run(["tar", "-x", "-C", tree], stdin=pipe)
        return tree

    def restores(self, version: str, kind: str, amount: int, seed: int) -> bool:
        restore = map(str, self.harrow.command("restore", "--quiet", version))
        with (self._generated(kind, amount, seed) as pipe,
              subprocess.Popen(list(restore), stdout=subprocess.PIPE) as process):
            return subprocess.run(["cmp", "-", pipe], stdin=process.stdout).returncode == 0

    def small_commands(self) -> dict[str, float]:
        """Median milliseconds of the commands that should not depend on the chunk count."""
        rounds = [{"1 MB backup": self.backup("small", "unique", MB, 1 + number),
                   "list": self.harrow.run("list"), "idle gc": self.harrow.run("gc")}
                  for number in range(SMALL_REPEATS)]
        return {name: 1000 * statistics.median(runs[name].seconds for runs in rounds)
                for name in rounds[0]}


@dataclass
class Outcome:
    costs: dict[str, Cost] = field(default_factory=dict)
    small: dict[str, float] = field(default_factory=dict)
    holds: dict[str, bool] = field(default_factory=dict)


def measure_generated(subject: Subject, outcome: Outcome, kind: str, amount: int,
                      nights: int) -> list[Run]:
    """Backs up and restores generated input, and returns the backups."""
    backups = [subject.backup("big", kind, amount, night) for night in range(nights)]
    if kind == "dump":
        outcome.costs["backup"] = Cost.of(backups[:1])
        outcome.costs["backup as deltas"] = Cost.of(backups[1:])
        # Without deltas, half the chunks would be stored again.
        outcome.holds["a night adds under a tenth of the first"] = all(
            run.json()["stored_bytes"] < backups[0].json()["stored_bytes"] / 10
            for run in backups[1:])
    else:
        outcome.costs["backup"] = Cost.of(backups)
    sample = range(nights, 0, -max(DUMP_NIGHTS, nights // 20))
    outcome.costs["restore"] = Cost.of(
        [subject.harrow.run("restore", f"big@{number}", drain=True) for number in sample])
    outcome.holds["restores exactly"] = all(
        subject.restores(f"big@{number}", kind, amount, number - 1)
        for number in sample)
    return backups


def measure_directory(subject: Subject, outcome: Outcome, files: int) -> list[Run]:
    """Backs up a directory twice, restores it, and returns the backups."""
    tree = subject.unpack(files)
    os.sync()
    time.sleep(SETTLE_SECONDS)
    env = {"XDG_CACHE_HOME": str(subject.directory / "cache")}
    first, again = (subject.harrow.run("backup", "big", tree, env=env) for _ in range(2))
    outcome.costs["backup"] = Cost.of([first])
    outcome.costs["backup, unchanged"] = Cost.of([again])
    outcome.costs["restore"] = Cost.of([subject.harrow.run("restore", "big", drain=True)])
    outcome.holds["no unchanged file is read"] = again.json()["unchanged_files"] == files
    outcome.holds["the cache changes no byte"] = len({
        harness.output_sha256(subject.harrow.command("restore", version))
        for version in ("big@1", "big@2")}) == 1
    return [first, again]


def measure_member(subject: Subject, outcome: Outcome, members: int, backups: list[Run]) -> None:
    """Finds and extracts the member with the highest number, which a generated tar has last."""
    name = f"mail/{(members - 1) // 1000}/{members - 1}"
    found = subject.harrow.run("find", f"**/{members - 1}")
    target = subject.directory / "extracted"
    extracted = subject.harrow.run("extract", "big", name, "-C", target)
    outcome.costs["find one member"] = Cost.of([found], Cost.of(backups).size)
    outcome.costs["extract one member"] = Cost.of([extracted], Cost.of(backups[-1:]).size)
    outcome.holds["the member is found and extracted"] = (
        name in found.stdout and (target / name).is_file())


def measure_pool(subject: Subject, outcome: Outcome, backups: list[Run]) -> None:
    """The commands that go over all versions."""
    size = Cost.of(backups).size
    for step in ("check", "check --read-data", "reliability"):
        outcome.costs[step] = Cost.of([subject.harrow.run(*step.split())], size)
    subject.second.run("init")
    outcome.costs["copy"] = Cost.of([subject.harrow.run("copy", "--to", subject.second.repo)], size)
    copied = subject.second.run("restore", f"big@{len(backups)}", drain=True)
    outcome.holds["the copy restores"] = copied.json()["bytes"] == backups[-1].json()["bytes"]
    shutil.rmtree(subject.second.repo)


def measure(options: argparse.Namespace, workload: str, size: int) -> Outcome:
    kind, amount, nights = workload, size, DUMP_NIGHTS if workload == "dump" else 1
    if workload == "versions":
        kind, amount, nights = "members", MEMBERS_PER_VERSION, size
    outcome = Outcome()
    with harness.scratch(options) as directory:
        subject = Subject(options, directory)
        os.sync()
        backups = (measure_directory(subject, outcome, amount) if kind == "files"
                   else measure_generated(subject, outcome, kind, amount, nights))
        if kind in ("members", "files"):
            measure_member(subject, outcome, amount, backups)
        measure_pool(subject, outcome, backups)
        os.sync()
        outcome.small = subject.small_commands()
    return outcome


def compare(workload: str, tenth: Outcome, full: Outcome, targets: Targets) -> None:
    harness.table(workload, ["Step", "s at a tenth", "s", "MB/s at a tenth", "MB/s",
                             "MiB at a tenth", "MiB"],
                  [[step, tenth.costs[step].seconds, cost.seconds, tenth.costs[step].speed,
                    cost.speed, tenth.costs[step].peak_bytes // MIB, cost.peak_bytes // MIB]
                   for step, cost in full.costs.items()])
    harness.table(f"{workload}, afterwards", ["Command", "ms at a tenth", "ms"],
                  [[name, tenth.small[name], value] for name, value in full.small.items()])
    for name, holds in full.holds.items():
        targets.holds(f"{workload}: {name}", holds and tenth.holds[name])
    for step, cost in full.costs.items():
        if step == "reliability":
            # A tenth may be small enough to be read whole, and so cost less than a sample.
            targets.at_most(f"{workload}: reliability seconds over a tenth's, or over 1",
                            cost.seconds / max(1, tenth.costs[step].seconds), 2)
        else:
            targets.at_most(f"{workload}: {step} time per byte over a tenth's",
                            tenth.costs[step].speed / cost.speed, 1.3)
        targets.at_most(f"{workload}: {step} peak MiB", cost.peak_bytes // MIB,
                        128 if step == "reliability" else 512)
    if workload in ("unique", "members"):
        for name, value in full.small.items():
            targets.at_most(f"{workload}: {name} over a tenth's", value / tenth.small[name], 1.3)


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument("--only", action="append", choices=list(SIZES), help="run this workload")
    parser.add_argument("--divide", type=int, default=1, metavar="N",
                        help="make every workload N times smaller, to try the script")
    options = parser.parse_args()
    targets = Targets()
    for workload in options.only or SIZES:
        size = max(10, SIZES[workload] // options.divide)
        compare(workload, measure(options, workload, size // 10), measure(options, workload, size),
                targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
