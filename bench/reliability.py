#!/usr/bin/env python3
"""Times the reliability reporter: the RAID-6 of Fu et al., and a full report on real versions."""

import sys

import harness
import kernels
from harness import MIB

PUBLISHED = {"p_udf": (1.36e-6, 10), "p_use": (3.25e-4, 5)}


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    parser.add_argument("--html", metavar="FILE", help="keep the report's page")
    options = parser.parse_args()
    targets = harness.Targets()

    raid = harness.run([harness.program(options), "reliability", "--raid", "14+2", "--years", 10,
                        "--json"], env={"HARROW_REPO": ""})
    result = raid.json()
    harness.table(f"14+2 for ten years, from {result['mission']['missions']:,} missions",
                  ["Chance", "Published", "Simulated", "From", "To"],
                  [[key, *(f"{value:.3e}" for value in
                           (published, result[key], *result[f"{key}_interval"]))]
                   for key, (published, _) in PUBLISHED.items()])
    targets.at_most("14+2, seconds", raid.seconds, 10)
    for key, (published, tolerance) in PUBLISHED.items():
        off = max(abs(end / published - 1) for end in result[f"{key}_interval"])
        targets.at_most(f"{key}, far end of the interval from the paper, %", 100 * off, tolerance)

    with harness.scratch(options) as scratch:
        harrow = harness.Harrow(options, scratch / "repo")
        harrow.run("init", *(f"--disk={scratch}/disk{number}" for number in range(8)))
        for tar in kernels.tars(options):
            harrow.run("backup", "series", tar)
        harrow.run("protect")
        report = harrow.run("reliability", "--html", options.html or scratch / "report.html")
    targets.at_most("full report, seconds", report.seconds, 30)
    targets.at_most("full report, peak memory, MiB", report.peak_bytes / MIB, 512)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
