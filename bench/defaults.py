#!/usr/bin/env python3
"""Compares the defaults of rewriting with other values, with compression and deltas on.

Every variant is given the same nights, and keeps 20 versions. A variant is a stream's setting, or
a build with another value in backupd/rewrite/tuning.h, which this script makes
(so --bin is not used). Several can be joined with commas:

  default             what a new stream gets
  utilization=60      a flag of `harrow stream`
  MERGE_MIN=4         a constant
  no-topping-up, no-merging, no-settling

The workloads are those of ageing.py, and `dumps`, which is one series from a real PostgreSQL. The
figures are counts, so they depend neither on the machine nor on --jobs.
"""

import argparse
import json
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean

import ageing
import harness
import postgres
import workloads
from ageing import STREAM
from harness import MB, MIB, Harrow, Word

WORKLOADS = [*ageing.WORKLOADS, "dumps"]
SIZES = {"source": 4800, "scattered": 2000, "image": 800}  # files or extents, at --scale 1
NEVER = 1_000_000
ALIASES = {"default": "", "no-topping-up": "TOPUP_GAP_PER_FRESH=0",
           "no-merging": f"MERGE_MIN={NEVER}", "no-settling": f"SETTLE_AFTER={NEVER}"}
VARIANTS = ["default", "utilization=45", "utilization=60", "no-topping-up", "no-merging"]
DEFAULT_CACHE = 128  # MiB
SMALL_CACHES = {"text": 16, "noise": 32, "plain": 32}  # MiB; under half of a stored version
SAMPLES = 3  # nights of the second half on which restores and space are measured
DUMP_ROWS, DUMP_NIGHTS = 200_000, 60  # as in deltas.py, so that the two can share --dumps


@dataclass
class Outcome:
    """One repository's figures. The first four have one for each night."""

    size: list[int]
    rewritten: list[int]
    written: list[int]
    containers: list[int]
    small_reads: list[int]
    default_reads: list[int]
    space: list[int]
    quiet_rewritten: list[int]


@dataclass(frozen=True)
class Variant:
    name: str

    def _parts(self) -> list[str]:
        return [part for word in self.name.split(",") if (part := ALIASES.get(word, word))]

    def definitions(self) -> list[str]:
        return [part for part in self._parts() if part[0].isupper()]

    def flags(self) -> list[str]:
        return [f"--{part}" for part in self._parts() if not part[0].isupper()]

    def programs(self, state: Path) -> Path:
        return state / "bin" / (",".join(self.definitions()) or "default")


def build(options: argparse.Namespace, variant: Variant) -> None:
    """All variants use one build directory, where only the rewriter is compiled again."""
    programs = variant.programs(options.state)
    if (programs / "harrow").exists():
        return
    tuning = (harness.ROOT / "backupd/rewrite/tuning.h").read_text()
    for name, _, _ in (definition.partition("=") for definition in variant.definitions()):
        if f"#ifndef {name}\n" not in tuning:
            sys.exit(f"tuning.h has no constant {name}")
    cmake, directory = harness.tool("cmake"), options.state / "build"
    harness.run([cmake, "-S", harness.ROOT, "-B", directory,
                 f"-DBENCH_TUNING={';'.join(variant.definitions())}"])
    harness.run([cmake, "--build", directory, "--target", "harrow", "--parallel", options.jobs])
    programs.mkdir(parents=True, exist_ok=True)
    shutil.copy(directory / "bin" / "harrow", programs)


def dumps(options: argparse.Namespace) -> list[Path]:
    return postgres.dumps(options.dumps or options.state / "dumps", DUMP_ROWS, DUMP_NIGHTS)


def inputs(options: argparse.Namespace, name: str, seed: int, tonight: Path) -> Iterator[Path]:
    if name == "dumps":
        yield from dumps(options)[:options.nights]
        return
    filling = workloads.text if options.data == "text" else workloads.noise
    workload = ageing.WORKLOADS[name](seed, round(SIZES[name] * options.scale), filling)
    for _ in range(options.nights):
        workload.write(tonight)
        yield tonight
        workload.advance()


def containers_read(harrow: Harrow, cache: int) -> int:
    return int(harrow.json("restore", STREAM, "--cache", f"{cache}M",
                           drain=True)["containers_read"])


def pass_night(harrow: Harrow, data: Path, sample: bool, small_cache: int,
               outcome: Outcome) -> None:
    backup = harrow.json("backup", STREAM, data)
    outcome.size.append(backup["bytes"])
    outcome.rewritten.append(backup["rewritten_bytes"])
    outcome.written.append(backup["stored_bytes"])
    outcome.containers.append(backup["containers"])
    if sample:
        outcome.space.append(ageing.collect(harrow))
        outcome.small_reads.append(containers_read(harrow, small_cache))
        outcome.default_reads.append(containers_read(harrow, DEFAULT_CACHE))


def age(options: argparse.Namespace, name: str, seed: int, variants: Sequence[Variant],
        directory: Path) -> list[Outcome]:
    """Makes each night's input once, for all variants."""
    repos = [Harrow(argparse.Namespace(bin=variant.programs(options.state)), directory / str(index))
             for index, variant in enumerate(variants)]
    for variant, harrow in zip(variants, repos):
        harrow.run("init", *(["--compression", "none"] if options.data == "plain" else []))
        harrow.run("stream", STREAM, *variant.flags())
    outcomes = [Outcome([], [], [], [], [], [], [], []) for _ in variants]
    nights = min(options.nights, DUMP_NIGHTS) if name == "dumps" else options.nights
    sampled = {nights - index * nights // (2 * SAMPLES) for index in range(SAMPLES)}
    for night, data in enumerate(inputs(options, name, seed, directory / "tonight"), 1):
        for harrow, outcome in zip(repos, outcomes):
            pass_night(harrow, data, night in sampled, SMALL_CACHES[options.data], outcome)
    for variant, harrow, outcome in zip(variants, repos, outcomes):
        outcome.quiet_rewritten = [harrow.json("backup", STREAM, data)["rewritten_bytes"]
                                   for _ in range(options.quiet_nights)]
        ageing.verify(harrow, data, f"{name} under {variant.name}")
    return outcomes


def run_series(options: argparse.Namespace, name: str, seed: int) -> list[Outcome]:
    """An outcome for each variant. Those that --state has already are not run again."""
    series = (f"{name}-{options.data}-x{options.scale:g}-seed{seed}"
              f"-{options.nights}+{options.quiet_nights}")
    logs = {variant: options.state / f"{series}-{variant.name}.json"
            for variant in options.variants}
    if missing := [variant for variant, log in logs.items() if not log.exists()]:
        with harness.scratch(options) as directory:
            for variant, outcome in zip(missing, age(options, name, seed, missing, directory)):
                logs[variant].write_text(json.dumps(asdict(outcome)))
        print(f"{name}, seed {seed}: done", file=sys.stderr)
    return [Outcome(**json.loads(log.read_text())) for log in logs.values()]


def second_half(nightly: Sequence[int]) -> Sequence[int]:
    return nightly[len(nightly) // 2:]


# In each of these, less is better.
FIGURES: dict[str, Callable[[Outcome], float]] = {
    "Containers used": lambda one: fmean(second_half(one.containers)),
    f"Read, {DEFAULT_CACHE}M": lambda one: fmean(one.default_reads),
    "Read, small cache": lambda one: fmean(one.small_reads),
    "Rewritten %": lambda one: 100 * sum(one.rewritten) / sum(one.size),
    "Space, MB": lambda one: fmean(one.space) / MB,
}


def print_table(name: str, variants: Sequence[Variant], seeds: Sequence[list[Outcome]]) -> None:
    rows: list[list[Word]] = []
    for variant, outcomes in zip(variants, zip(*seeds)):
        cells = [[figure(one) for one in outcomes] for figure in FIGURES.values()]
        rows.append([variant.name,
                     *(f"{fmean(cell):.1f} ({min(cell):.1f}-{max(cell):.1f})" for cell in cells),
                     fmean(sum(one.quiet_rewritten) for one in outcomes) / MB])
    harness.table(f"{name}, {seeds[0][0].size[-1] / MIB:.0f} MiB, {len(seeds[0][0].size)} nights: "
                  f"mean (best-worst) of {len(seeds)} seeds",
                  ["Variant", *FIGURES, "Rewritten when quiet, MB"], rows)


def compare(options: argparse.Namespace) -> None:
    options.state.mkdir(parents=True, exist_ok=True)
    for variant in options.variants:
        build(options, variant)
    if "dumps" in options.workloads:
        dumps(options)
    with ProcessPoolExecutor(options.jobs) as pool:
        started = {name: [pool.submit(run_series, options, name, seed)
                          for seed in range(1, 1 + (1 if name == "dumps" else options.seeds))]
                   for name in options.workloads}
        for name, series in started.items():
            print_table(name, options.variants, [one.result() for one in series])


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument("--variants", nargs="+", type=Variant, metavar="VARIANT",
                        default=[Variant(name) for name in VARIANTS],
                        help=f"default: {' '.join(VARIANTS)}")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--data", choices=["text", "noise", "plain"], default="text",
                        help="text compresses and noise does not; plain is noise in a repository "
                        "without compression and deltas, as in ageing.py (default: text)")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--nights", type=int, default=60)
    parser.add_argument("--quiet-nights", type=int, default=0,
                        help="nights without any change that follow")
    parser.add_argument("--scale", type=float, default=1, help="of all workloads but dumps")
    parser.add_argument("--jobs", type=int, default=1, help="how many series run at once")
    parser.add_argument("--dumps", type=Path, metavar="DIR",
                        help="keep the dumps here, 2 GB in all, and use them again")
    parser.add_argument("--state", type=Path, metavar="DIR",
                        help="keep builds and outcomes here, so that a later run adds only what is "
                        "missing; empty it when the code changes")
    options = parser.parse_args()
    if min(options.seeds, options.nights, options.jobs) < 1:
        parser.error("--seeds, --nights and --jobs must be at least 1")
    with harness.scratch(options) as scratch:
        options.state = (options.state or scratch).resolve()
        compare(options)
    return 0


if __name__ == "__main__":
    sys.exit(main())
