#!/usr/bin/env python3
"""The comparison of Nam, Lu and Du, on real repositories of eight disks coded 6+0, 6+1 and 6+2.

Three streams of one size are stored in turn, and each has 30% of its bytes from those before it.
The shared files either lie together, which is as near as containers come to the paper's one chunk
each, or are scattered among the others. Three tars, if given, are a further workload.

Space is that on the disks over the size of the input, and is followed by the share of chunks for
which the rule holds.
"""

import argparse
import random
import statistics
import sys
from collections.abc import Sequence
from pathlib import Path

import harness
import workloads
from harness import KIB, MIB

ORDERS = ((0, 1, 2), (2, 1, 0), (0, 2, 1), (1, 0, 2))
MODES = ("plain", "copy", "relocate", "auto")
FILE_SIZE = 256 * KIB


def write_streams(directory: Path, size: int, scattered: bool) -> list[Path]:
    generator = random.Random(1)
    count = size // FILE_SIZE
    shared_count = round(0.3 * count)
    earlier: list[bytes] = []
    paths = []
    for number in range(3):
        shared = earlier[-shared_count:]
        if scattered and earlier:
            shared = generator.sample(earlier, shared_count)
        fresh = [generator.randbytes(FILE_SIZE) for _ in range(count - len(shared))]
        earlier += fresh
        paths.append(directory / f"{'scattered' if scattered else 'together'}{number}.tar")
        workloads.write_tar(paths[-1], {f"{number}/{i:06}": content
                                        for i, content in enumerate(shared + fresh)})
    return paths


def store(options: argparse.Namespace, tars: Sequence[Path], parities: Sequence[int], mode: str,
          rule: str) -> tuple[float, float]:
    """Gives the space, and the share of chunks for which `rule` ("cr" or "cls") holds."""
    with harness.scratch(options) as scratch:
        harrow = harness.Harrow(options, scratch / "repo")
        disks = [scratch / f"disk{number}" for number in range(8)]
        harrow.run("init", "--data-fragments", 6, "--parity", 0,
                   *(f"--disk={disk}" for disk in disks))
        for number, (tar, parity) in enumerate(zip(tars, parities, strict=True)):
            harrow.run("stream", f"s{number}", "--parity", parity, "--sharing", mode,
                       *(("--max-severity", "off") if rule == "cr" else ()))
            harrow.run("backup", f"s{number}", tar)
        streams = harrow.json("reliability", "--sections", "streams")["streams"]
        stored = harness.tree_bytes(*(disk / "containers" for disk in disks))
    return (stored / sum(tar.stat().st_size for tar in tars),
            statistics.fmean(stream[f"{rule}_share"] for stream in streams))


def compare(options: argparse.Namespace, targets: harness.Targets, name: str,
            tars: Sequence[Path]) -> None:
    rows, assured = [], True
    for rule, parities in [*(("cr", order) for order in ORDERS), ("cls", (0, 0, 0))]:
        results = {mode: store(options, tars, parities, mode, rule) for mode in MODES}
        assured &= all(share == 1 for mode, (_, share) in results.items() if mode != "plain")
        rows.append([rule.upper(), ", ".join(map(str, parities)),
                     *(f"{space:.3f}, {share:.0%}" for space, share in results.values())])
    least, most = (store(options, tars, [parity] * 3, "plain", "cr")[0] for parity in (0, 2))
    harness.table(f"{name}: everything at 6+0 takes {least:.3f}, and at 6+2 {most:.3f}",
                  ["Rule", "Parities", *MODES], rows)
    targets.holds(f"{name}: copy, relocate and auto assure every chunk", assured)


def main() -> int:
    parser = harness.parser(__doc__)
    parser.add_argument("--mib", type=int, default=64, metavar="N",
                        help="the size of each stream (default: 64)")
    parser.add_argument("--tars", type=Path, nargs=3, metavar="TAR", help="three real streams")
    options = parser.parse_args()
    targets = harness.Targets()
    with harness.scratch(options) as scratch:
        for name in ("together", "scattered"):
            tars = write_streams(scratch, options.mib * MIB, scattered=name == "scattered")
            compare(options, targets, name, tars)
    if options.tars:
        compare(options, targets, "given tars", options.tars)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
