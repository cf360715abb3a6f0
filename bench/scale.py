#!/usr/bin/python3
"""Runs four workloads at full size and at a tenth of it, and compares time per byte and memory.

unique: 14 GB that neither repeat nor compress. members: a tar of 2 million tiny files.
zeros: 14 GB of them. versions: 2,000 backups of a small tar. The input is generated into a pipe;
`unique` needs 15 GB of scratch space.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import harness
from harness import MB, MIB, Harrow, Run, Targets

SIZES = {"unique": 14_000 * MB, "members": 2_000_000, "zeros": 14_000 * MB, "versions": 2_000}
MEMBERS_PER_VERSION = 2_000
SMALL_REPEATS = 15


@dataclass(frozen=True)
class Cost:
    size: int
    seconds: float
    peak_bytes: int

    @staticmethod
    def of(runs: list[Run]) -> "Cost":
        return Cost(sum(run.json()["bytes"] for run in runs), sum(run.seconds for run in runs),
                    max(run.peak_bytes for run in runs))

    @property
    def speed(self) -> float:
        return self.size / MB / self.seconds


class Subject:
    """A new repository, and the generator that feeds it."""

    def __init__(self, options: argparse.Namespace, directory: Path) -> None:
        self._generator = harness.program(options, "bench_generate")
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


@dataclass(frozen=True)
class Outcome:
    costs: dict[str, Cost]
    small: dict[str, float]
    exact: bool


def measure(options: argparse.Namespace, workload: str, size: int) -> Outcome:
    kind, amount, nights = workload, size, 1
    if workload == "versions":
        kind, amount, nights = "members", MEMBERS_PER_VERSION, size
    with harness.scratch(options) as directory:
        subject = Subject(options, directory)
        os.sync()
        backups = [subject.backup("big", kind, amount, night) for night in range(nights)]
        sample = range(nights, 0, -max(1, nights // 20))
        restores = [subject.harrow.run("restore", f"big@{number}", drain=True) for number in sample]
        exact = all(subject.restores(f"big@{number}", kind, amount, number - 1)
                    for number in sample)
        return Outcome({"backup": Cost.of(backups), "restore": Cost.of(restores)},
                       subject.small_commands(), exact)


def compare(workload: str, tenth: Outcome, full: Outcome, targets: Targets) -> None:
    harness.table(workload, ["Step", "MB/s at a tenth", "MB/s", "MiB at a tenth", "MiB"],
                  [[step, tenth.costs[step].speed, cost.speed, tenth.costs[step].peak_bytes // MIB,
                    cost.peak_bytes // MIB] for step, cost in full.costs.items()])
    harness.table(f"{workload}, afterwards", ["Command", "ms at a tenth", "ms"],
                  [[name, tenth.small[name], value] for name, value in full.small.items()])
    targets.holds(f"{workload}: restores exactly", tenth.exact and full.exact)
    for step, cost in full.costs.items():
        targets.at_most(f"{workload}: {step} time per byte over a tenth's",
                        tenth.costs[step].speed / cost.speed, 1.3)
        targets.at_most(f"{workload}: {step} peak MiB", cost.peak_bytes // MIB, 512)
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
