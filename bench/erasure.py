"""What erasure coding costs: backup and restore on 6+2 against one disk, and with disks gone.

Takes the first two of the given tars or kernel releases. Each figure is the best of the rounds,
which alternate between the two layouts.
"""

import argparse
import shutil
import sys
from pathlib import Path

import harness
import kernels


def restore(harrow: harness.Harrow) -> float:
    return harness.run(harrow.command("restore", "linux"), drain=True).seconds


def measure(options: argparse.Namespace, work: Path, tars: list[Path],
            coded: bool) -> dict[str, float]:
    """The seconds that each step takes on a new repository."""
    harrow = harness.Harrow(options, work / "repo")
    disks = [work / f"disk{number}" for number in range(1, 9)]
    layout = [*(f"--disk={disk}" for disk in disks), "--data-fragments=6", "--parity=2"]
    harrow.run("init", *(layout if coded else []))
    seconds = {}
    for step, tar in zip(("first backup", "second backup"), tars):
        harness.warm(tar)
        seconds[step] = harrow.run("backup", "linux", tar).seconds
    seconds["restore"] = restore(harrow)
    seconds["check --read-data"] = harrow.run("check", "--read-data").seconds
    if coded:
        # The two disks with the most data fragments, so that the most has to be decoded.
        disks.sort(key=lambda disk: -len(list(disk.glob("containers/*/*.[0-5]"))))
        for disk in disks[:2]:
            shutil.rmtree(disk)
        seconds["restore, two disks gone"] = restore(harrow)
        digest = harness.output_sha256(harrow.command("restore", "linux"))
        if digest != harness.file_sha256(tars[-1]):
            sys.exit("the restore with two disks gone is not exact")
        seconds["repair of both"] = harrow.run(
            "repair", *(f"--replace={disk}={disk}" for disk in disks[:2])).seconds
    return seconds


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    parser.add_argument("--rounds", type=int, default=3, metavar="N", help="default: 3")
    options = parser.parse_args()
    tars = kernels.tars(options)[:2]
    single: dict[str, float] = {}
    coded: dict[str, float] = {}
    for _ in range(options.rounds):
        for best in (single, coded):
            with harness.scratch(options) as work:
                for step, seconds in measure(options, work, tars, best is coded).items():
                    best[step] = min(seconds, best.get(step, seconds))
    harness.table("Seconds", ["Step", "One disk", "6+2"],
                  [[step, single.get(step, ""), seconds] for step, seconds in coded.items()])
    targets = harness.Targets()
    for step in coded:
        if step.endswith("backup"):
            targets.at_most(f"{step}: 6+2 over one disk", coded[step] / single[step], 1.2)
    targets.at_most("restore: two disks gone over healthy",
                    coded["restore, two disks gone"] / coded["restore"], 1.5)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
