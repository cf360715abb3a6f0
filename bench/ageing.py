#!/usr/bin/env python3
"""Ages repositories under every rewriting policy, and measures their restores.

Each workload is backed up night after night, without compression, keeping 20 versions. The
figures are printed as tables and, with --plots, drawn as SVG.
"""

import argparse
import json
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import fmean

import ageing_report
import harness
from ageing_report import CACHE_POLICIES, CACHES, POLICIES, Aged, Night, Restore
from harness import Harrow
from workloads import DiskImage, Scattered, SourceTree, Workload

KEEP = 20
LAST = 10  # the nights over which the targets are judged
STREAM = "nightly"
WORKLOADS: dict[str, Callable[..., Workload]] = {
    "source": SourceTree, "scattered": Scattered, "image": DiskImage}


def restore(harrow: Harrow, version: int, cache: int, policy: str = "opt") -> Restore:
    run = harrow.run("restore", f"{STREAM}@{version}", "--cache", f"{cache}M",
                     "--cache-policy", policy, drain=True)
    return Restore(speed_factor=run.json()["speed_factor"], seconds=run.seconds,
                   cpu_seconds=run.cpu_seconds)


def collect(harrow: Harrow) -> int:
    """Returns the bytes that are left, which are as if it had been done every night."""
    harrow.run("forget", STREAM, "--keep-last", KEEP)
    harrow.run("gc")
    return harness.tree_bytes(harrow.repo)


def verify(harrow: Harrow, data: Path, what: str) -> None:
    if harness.output_sha256(harrow.command("restore", STREAM)) != harness.file_sha256(data):
        sys.exit(f"{what} does not restore to its input")


def pass_night(harrow: Harrow, data: Path, sample: bool) -> Night:
    backup = harrow.json("backup", STREAM, data)
    night = Night(night=backup["version"], bytes=backup["bytes"],
                  rewritten_bytes=backup["rewritten_bytes"], utilization=backup["utilization"])
    if sample:
        night["stored_bytes"] = collect(harrow)
        stream = harrow.json("status")["streams"][0]
        night["live_containers"] = stream["containers"]
        night["manifest_bytes"] = stream["manifest_bytes"]
        night["speed_factor_32"] = restore(harrow, night["night"], 32)["speed_factor"]
        night["speed_factor_128"] = restore(harrow, night["night"], 128)["speed_factor"]
    return night


def age(options: argparse.Namespace, name: str, directory: Path) -> dict[str, list[Night]]:
    """Feeds each night's data to all of the workload's repositories, and checks the last."""
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(parents=True)
    repos = {policy: Harrow(options, directory / policy) for policy in options.rewrite}
    for policy, harrow in repos.items():
        harrow.run("init", "--compression", "none")
        harrow.run("stream", STREAM, "--rewrite", policy)
    workload, data = WORKLOADS[name](options.seed), directory / "tonight"
    nights: dict[str, list[Night]] = {variant: [] for variant in repos}
    for night in range(1, options.nights + 1):
        print(f"{name}: night {night}", end="\r", file=sys.stderr)
        workload.write(data)
        workload.advance()
        for variant, harrow in repos.items():
            judged = variant == "har" and name == "scattered"
            sample = night in (1, options.nights) or night % 10 == 0 or (
                judged and night > options.nights - LAST)
            nights[variant].append(pass_night(harrow, data, sample))
    for variant, harrow in repos.items():
        verify(harrow, data, f"{name} under {variant}")
    return nights


def measure(harrow: Harrow, variant: str, nights: list[Night]) -> Aged:
    cache_policies = CACHE_POLICIES if variant == "har" else ["opt"]
    versions = [version["version"] for version in harrow.json("list", STREAM)["versions"]]
    return Aged(
        nights=nights,
        newest={policy: {cache: restore(harrow, max(versions), cache, policy) for cache in CACHES}
                for policy in cache_policies},
        oldest={cache: restore(harrow, min(versions), cache) for cache in CACHES})


def run_workload(options: argparse.Namespace, name: str, state: Path) -> dict[str, Aged]:
    directory = state / f"{name}-seed{options.seed}-{options.nights}"
    log = directory / "nights.json"
    if not log.exists():
        log.write_text(json.dumps(age(options, name, directory)))
    return {variant: measure(Harrow(options, directory / variant), variant, nights)
            for variant, nights in json.loads(log.read_text()).items()}


def judge(scattered: dict[str, Aged]) -> int:
    last = scattered["har"].nights[-LAST:]
    targets = harness.Targets()
    targets.at_least("Speed factor, 32 MiB cache",
                     fmean(night["speed_factor_32"] for night in last), 1.0)
    targets.at_least("Speed factor, 128 MiB cache",
                     fmean(night["speed_factor_128"] for night in last), 2.7)
    targets.at_most("Bytes rewritten, %", ageing_report.rewritten_percent(last), 3)
    targets.at_most("Space after gc, over that with no rewriting",
                    last[-1]["stored_bytes"] / scattered["none"].nights[-1]["stored_bytes"], 1)
    return targets.report()


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument("--nights", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workload", action="append", choices=WORKLOADS, help="default: all")
    parser.add_argument("--rewrite", nargs="+", choices=POLICIES, default=POLICIES,
                        help="the policies; the targets need only none and har (default: all)")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="where to write the SVG files")
    parser.add_argument("--state", type=Path, metavar="DIR",
                        help="keep the aged repositories here; a later run only restores from them")
    options = parser.parse_args()
    if options.nights < 1:
        parser.error("--nights must be at least 1")
    if not {"none", "har"} <= set(options.rewrite):
        parser.error("--rewrite must include none and har")
    with harness.scratch(options) as scratch:
        results = {name: run_workload(options, name, options.state or scratch)
                   for name in options.workload or WORKLOADS}
    for name, aged in results.items():
        ageing_report.print_tables(name, aged, LAST)
        if options.plots:
            ageing_report.draw(options.plots / f"ageing-{name}.svg", aged)
    return judge(results["scattered"]) if "scattered" in results else 0


if __name__ == "__main__":
    sys.exit(main())
