#!/usr/bin/env python3
"""Runs Harrow, restic and borg side by side, and exits 1 if Harrow misses a target.

Parts:
  file    the series of tars, each redirected from a file
  pipe    the same through a pipe
  random  incompressible bytes, and then the same with 5% replaced
  image   an ext4 image of the first tar's files, and then one of the last tar's
  floor   what hashing and compression alone cost, beside Harrow's times for `file`

Inputs are in the page cache. Each round backs them up into new repositories, and a backup's time is
its median over the rounds. The first round's versions are restored to a pipe twice: once to compare
with the input by SHA-256, and once timed. The targets for size are those of five releases of
linux-source-6.1.
"""

import argparse
import os
import random
import shutil
import statistics
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import harness
import kernels
import tools
from harness import MB, MIB

PARTS = ("file", "pipe", "random", "image", "floor")


@dataclass
class Result:
    """How one tool did on one series."""

    backups: list[harness.Run] = field(default_factory=list)
    restores: list[harness.Run] = field(default_factory=list)
    exact: bool = True
    stored: int = 0

    def seconds(self) -> dict[str, float]:
        steps = {"first backup": self.backups[:1], "later backups": self.backups[1:],
                 "restore": self.restores}
        return {step: statistics.fmean(run.seconds for run in runs)
                for step, runs in steps.items() if runs}

    def peak(self) -> float:
        return max(run.peak_bytes for run in self.backups + self.restores) / MIB


def back_up(running: dict[str, tools.Tool], inputs: Sequence[Path],
            pipe: bool) -> dict[str, list[harness.Run]]:
    """The tools take turns on each version, so that a slow spell of the machine hits them all."""
    runs: dict[str, list[harness.Run]] = {name: [] for name in running}
    for tool in running.values():
        tool.repo.parent.mkdir()
        harness.run(tool.init(), env=tool.env)
    for version, path in enumerate(inputs, 1):
        for name, tool in running.items():
            harness.warm(path)
            runs[name].append(
                harness.run(tool.backup(version), stdin=path, pipe=pipe, env=tool.env))
    return runs


def restore(running: dict[str, tools.Tool], inputs: Sequence[Path]) -> dict[str, Result]:
    results = {name: Result(stored=harness.tree_bytes(tool.repo)) for name, tool in running.items()}
    for version, path in enumerate(inputs, 1):
        digest = harness.file_sha256(path)
        for name, tool in running.items():
            command, result = tool.restore(version), results[name]
            result.exact &= harness.output_sha256(command, tool.env) == digest
            result.restores.append(harness.run(command, drain=True, env=tool.env))
    return results


def typical(runs: Sequence[harness.Run]) -> harness.Run:
    """The median time of one backup over the rounds, with the highest peak of memory."""
    return replace(runs[0], seconds=statistics.median(run.seconds for run in runs),
                   peak_bytes=max(run.peak_bytes for run in runs))


def measure(options: argparse.Namespace, inputs: Sequence[Path], pipe: bool) -> dict[str, Result]:
    rounds = []
    results: dict[str, Result] = {}
    for _ in range(options.rounds):
        with harness.scratch(options) as scratch:
            running = {name: tools.WITH_ENCRYPTED[name](options, scratch / name)
                       for name in options.tools}
            rounds.append(back_up(running, inputs, pipe))
            results = results or restore(running, inputs)
    for name, result in results.items():
        result.backups = [typical(runs)
                          for runs in zip(*(each[name] for each in rounds), strict=True)]
    return results


def show(part: str, inputs: Sequence[Path], results: dict[str, Result]) -> None:
    def times(runs: Sequence[harness.Run]) -> str:
        return " ".join(f"{run.seconds:.2f}" for run in runs)

    size = sum(path.stat().st_size for path in inputs) / MB
    harness.table(
        f"{part}: {len(inputs)} versions, {size:,.0f} MB in all",
        ["Tool", "Stored, MB", "Backups, s", "Restores, s", "Peak, MiB", "Same bytes back"],
        [[name, result.stored / MB, times(result.backups), times(result.restores), result.peak(),
          "yes" if result.exact else "NO"] for name, result in results.items()])


def judge(targets: harness.Targets, part: str, results: dict[str, Result], versions: int) -> None:
    if "harrow" not in results:
        return
    ours = results["harrow"]
    peers = [result for name, result in results.items() if name in ("restic", "borg")]
    is_series = part in ("file", "pipe")
    targets.holds(f"{part}: every version restores exactly",
                  all(result.exact for result in results.values()))
    targets.at_most(f"{part}: peak memory, MiB", ours.peak(), 256)
    if is_series and versions == len(kernels.SERIES):
        targets.at_most(f"{part}: repository, MB", ours.stored / MB, 232)
    lead = {"first backup": 2, "later backups": 6 if part == "pipe" else 8, "restore": 2.7}
    for step, seconds in ours.seconds().items() if peers else ():
        targets.at_least(f"{part}: {step}, times as fast as the faster peer",
                         min(peer.seconds()[step] for peer in peers) / seconds,
                         lead[step] if is_series else 1)


def show_floor(options: argparse.Namespace, tar: Path, ours: Result | None) -> None:
    """Later backups bring so little that is new that their floor is the hashing alone."""
    cost = harness.run([harness.program(options, "bench_floor")], stdin=tar).json()
    work = {"first backup": cost["hash"] + cost["compress"], "later backups": cost["hash"],
            "restore": cost["hash"] + cost["expand"]}
    cores = len(os.sched_getaffinity(0))
    took = ours.seconds() if ours else {}
    harness.table(
        f"floor: SHA-256 in 8 KiB chunks and zstd 3 in 1 MiB frames, on {tar.name}",
        ["Step", "CPU seconds", f"On {cores} cores, s", "Harrow, s", "Times the floor"],
        [[step, cpu, cpu / cores, took.get(step, "-"),
          took[step] * cores / cpu if step in took else "-"] for step, cpu in work.items()])


def random_inputs(options: argparse.Namespace, scratch: Path) -> list[Path]:
    generator = random.Random(1)
    paths = [scratch / "random1", scratch / "random2"]
    with paths[0].open("wb") as first, paths[1].open("wb") as second:
        for number in range(options.random_mib):
            block = generator.randbytes(MIB)
            first.write(block)
            second.write(generator.randbytes(MIB) if number % 20 == 10 else block)
    return paths


def image_inputs(options: argparse.Namespace, scratch: Path) -> list[Path]:
    tars = kernels.tars(options)
    size_kib = max(tar.stat().st_size for tar in tars) * 3 // 2 // 1024 + 16384
    tree, paths = scratch / "tree", [scratch / "image1", scratch / "image2"]
    for tar, path in zip((tars[0], tars[-1]), paths, strict=True):
        tree.mkdir()
        harness.run(["tar", "-xf", tar, "-C", tree])
        files = sum(1 for _ in tree.rglob("*"))
        harness.run([harness.tool("mke2fs", "e2fsprogs"), "-q", "-t", "ext4", "-b", 4096,
                     "-N", files + 1000, "-d", tree, path, f"{size_kib}k"])
        shutil.rmtree(tree)
    return paths


def choose_from(known: Sequence[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        if not set(text.split(",")) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {','.join(known)}")
        return text.split(",")
    return parse


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    known = list(tools.WITH_ENCRYPTED)
    parser.add_argument("--tools", type=choose_from(known), default=known, metavar="LIST",
                        help=f"some of {','.join(known)} (default: all)")
    parser.add_argument("--parts", type=choose_from(PARTS), default=PARTS, metavar="LIST",
                        help=f"some of {','.join(PARTS)} (default: all)")
    parser.add_argument("--random-mib", type=int, default=1024, metavar="N",
                        help="the size of the incompressible input (default: 1024)")
    parser.add_argument("--rounds", type=int, default=3, metavar="N",
                        help="how often the backups are timed (default: 3)")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")

    targets = harness.Targets()
    measured: dict[str, dict[str, Result]] = {}
    makers = {"random": random_inputs, "image": image_inputs}
    for part in (part for part in PARTS if part in options.parts and part != "floor"):
        with harness.scratch(options) as scratch:
            inputs = makers[part](options, scratch) if part in makers else kernels.tars(options)
            measured[part] = measure(options, inputs, pipe=part == "pipe")
            show(part, inputs, measured[part])
            judge(targets, part, measured[part], len(inputs))
    if "floor" in options.parts:
        show_floor(options, kernels.tars(options)[0], measured.get("file", {}).get("harrow"))
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
