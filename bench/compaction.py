"""How close gc --compact brings an aged repository to a fresh one with the same versions.

Backs up 100 nights of each workload with default settings and keeps 5 scattered versions. Sizes
are of all files in the repository, index included.
"""

import argparse
import random
import sys
from collections.abc import Callable
from pathlib import Path

import harness
import workloads
from harness import MB


class Prose:
    """Small files of words, which compress far better together than alone.

    Each night 1% of the files are written anew.
    """

    def __init__(self, files: int = 3000) -> None:
        self._random = random.Random(1)
        self._words = [self._random.randbytes(self._random.randint(2, 8)).hex().encode()
                       for _ in range(4000)]
        self._files = {f"docs/{number:05}": self._text() for number in range(files)}

    def _text(self) -> bytes:
        return b" ".join(self._random.choices(self._words, k=self._random.randint(100, 2000)))

    def advance(self) -> None:
        for name in self._random.sample(list(self._files), len(self._files) // 100):
            self._files[name] = self._text()

    def write(self, path: Path) -> None:
        workloads.write_tar(path, self._files)


WORKLOADS: dict[str, Callable[[], workloads.Workload]] = {
    "scattered": workloads.Scattered,
    "source": workloads.SourceTree,
    "image": workloads.DiskImage,
    "prose": Prose,
}


def measure(options: argparse.Namespace, work: Path, name: str,
            targets: harness.Targets) -> list[harness.Word]:
    workload = WORKLOADS[name]()
    aged, fresh = (harness.Harrow(options, work / repo) for repo in ("aged", "fresh"))
    aged.run("init")
    fresh.run("init")
    nights = range(1, options.nights + 1)
    kept = [nights[len(nights) * percent // 100] for percent in (6, 30, 51, 77, 99)]
    digests = {}
    for night in nights:
        workload.write(work / "input")
        aged.run("backup", name, work / "input")
        if night in kept:
            fresh.run("backup", name, work / "input")
            digests[night] = harness.file_sha256(work / "input")
        workload.advance()
    aged.run("forget", *(f"{name}@{night}" for night in nights if night not in kept))
    aged.run("gc")
    collected = harness.tree_bytes(aged.repo)
    compaction = aged.run("gc", "--compact")
    compacted, ideal = harness.tree_bytes(aged.repo), harness.tree_bytes(fresh.repo)
    targets.at_most(f"{name}: compacted over fresh", compacted / ideal, 1.15)
    targets.holds(f"{name}: status accounts for every byte",
                  aged.json("status")["stored_bytes"] == compacted)
    targets.holds(f"{name}: all restore exactly", all(
        harness.output_sha256(aged.command("restore", f"{name}@{night}")) == digest
        for night, digest in digests.items()))
    return [name, collected / MB, compacted / MB, ideal / MB, compaction.seconds,
            compaction.peak_bytes / harness.MIB]


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument("--nights", type=int, default=100, metavar="N", help="default: 100")
    parser.add_argument("--workload", action="append", choices=WORKLOADS, help="default: all")
    options = parser.parse_args()
    targets = harness.Targets()
    rows = []
    for name in options.workload or WORKLOADS:
        with harness.scratch(options) as work:
            rows.append(measure(options, work, name, targets))
    harness.table("Compaction", ["Workload", "After gc, MB", "Compacted, MB", "Fresh, MB",
                                 "Seconds", "Peak MiB"], rows)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
