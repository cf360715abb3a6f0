#!/usr/bin/env python3
"""The share of a backup that only one thread can do, which limits its speed on many cores.

perf samples each backup of the series with its call stacks. A sample counts as serial if it is in
the main thread and outside any task, since a task runs there only for want of a free core. One
whose stack cannot be followed counts as serial too. Needs leave to sample the kernel: run it as
root.
"""

import argparse
import statistics
import sys
from pathlib import Path

import harness
import kernels

HERTZ = 1000
TASK_RUNNER = "run_queued"  # in base/workers.c


def profile(harrow: harness.Harrow, tar: Path, samples: Path) -> tuple[float, float]:
    """The CPU seconds of one backup: all, and serial."""
    perf = harness.tool("perf", "linux-perf")
    harness.warm(tar)
    harness.run([perf, "record", "-q", "-e", "cpu-clock", "-F", HERTZ, "-m", "64M",
                 "--call-graph", "dwarf,32768", "-o", samples, *harrow.command("backup", "series")],
                stdin=tar)
    stacks = harness.run([perf, "script", "--no-inline", "-F", "pid,tid,ip,sym", "-i",
                          samples]).stdout.strip().split("\n\n")
    if not any(TASK_RUNNER in stack for stack in stacks):
        sys.exit(f"no sample shows {TASK_RUNNER}: is the program stripped?")
    serial = 0
    for stack in stacks:
        process, thread = stack.split()[0].split("/")
        serial += process == thread and TASK_RUNNER not in stack
    return len(stacks) / HERTZ, serial / HERTZ


def measure(options: argparse.Namespace) -> dict[str, list[tuple[float, float]]]:
    with harness.scratch(options) as scratch:
        harrow = harness.Harrow(options, scratch / "repo")
        harrow.run("init")
        runs = [profile(harrow, tar, scratch / "perf.data") for tar in kernels.tars(options)]
    return {"First backup": runs[:1], "Later backups": runs[1:]}


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    targets = harness.Targets()
    rows: list[list[harness.Word]] = []
    for step, runs in measure(parser.parse_args()).items():
        if runs:
            total, serial = map(statistics.fmean, zip(*runs, strict=True))
            rows.append([step, total, serial, 100 * serial / total])
            targets.at_most(f"{step}: serial share, %", 100 * serial / total, 35)
    harness.table("CPU seconds", ["", "In all", "Serial", "Serial, %"], rows)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
