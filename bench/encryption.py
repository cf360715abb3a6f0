#!/usr/bin/python3
"""What encryption costs: the same backups and restore, in a plain and an encrypted repository.

The two take turns, and the best of several rounds counts, since the difference is smaller than the
noise of one run. Times include deriving the key from the password.
"""

import argparse
import sys
from pathlib import Path

import harness
import kernels

PASSWORD = {"HARROW_PASSWORD": "benchmark"}
STEPS = ("First backup", "Later backup", "Restore")


def one_round(options: argparse.Namespace, tars: list[Path], flags: list[str]) -> list[float]:
    with harness.scratch(options) as directory:
        harrow = harness.Harrow(options, directory / "repo")
        harrow.run("init", *flags, env=PASSWORD)
        seconds = []
        for tar in tars:
            harness.warm(tar)
            seconds.append(harrow.run("backup", "linux", tar, env=PASSWORD).seconds)
        return [*seconds, harrow.run("restore", "linux", drain=True, env=PASSWORD).seconds]


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    parser.set_defaults(releases=2)
    parser.add_argument("--rounds", type=int, default=5, metavar="N", help="(default: 5)")
    options = parser.parse_args()
    tars = kernels.tars(options)[:2]
    if len(tars) < 2:
        parser.error("two versions are needed")
    rounds = [(one_round(options, tars, []), one_round(options, tars, ["--encrypt"]))
              for _ in range(options.rounds)]
    targets = harness.Targets()
    rows: list[list[harness.Word]] = []
    for step, name in enumerate(STEPS):
        plain = min(both[0][step] for both in rounds)
        encrypted = min(both[1][step] for both in rounds)
        rows.append([name, plain, encrypted])
        targets.at_most(f"{name}: speed lost, %", 100 * (1 - plain / encrypted), 10)
    harness.table("Seconds", ["", "Plain", "Encrypted"], rows)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
