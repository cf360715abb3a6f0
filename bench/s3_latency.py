#!/usr/bin/python3
"""Backup and restore on Ceph, with and without a delay on every request.

Ceph and the delaying proxy run on this machine and share its cores with Harrow. Both runs go
through the proxy, so the delay is their only difference. The best of several rounds counts.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import harness
import kernels

sys.path.append(str(harness.ROOT / "tests"))
from s3 import ceph, proxy  # noqa: E402

STEPS = ("First backup", "Later backup", "Restore")


@dataclass(frozen=True)
class Step:
    seconds: float
    requests_per_gb: float
    in_flight: int
    connections: int


def one_round(options: argparse.Namespace, tars: list[Path], delay: float) -> list[Step]:
    with (harness.scratch(options) as directory, ceph.running() as store,
          proxy.running(store.port) as relay):
        env = store.environment(relay.server_port)
        harrow = harness.Harrow(options, directory / "repo")
        harrow.run("init", "--disk", "s3://bench/pool", env=env)

        def measure(tar: Path, command: str, *arguments: harness.Word) -> Step:
            harness.warm(tar)
            relay.reset()
            relay.delay = delay
            run = harrow.run(command, "linux", *arguments, env=env, drain=command == "restore")
            return Step(run.seconds, len(relay.requests) * 1e9 / tar.stat().st_size,
                        relay.most_in_flight, relay.connections)

        steps = [*(measure(tar, "backup", tar) for tar in tars), measure(tars[-1], "restore")]
        restored = harness.output_sha256(harrow.command("restore", "linux"), env)
        if restored != harness.file_sha256(tars[-1]):
            sys.exit("the restore differs from its input")
        return steps


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    parser.set_defaults(releases=2)
    parser.add_argument("--delay", type=float, default=30, metavar="MS", help="(default: 30)")
    parser.add_argument("--rounds", type=int, default=3, metavar="N", help="(default: 3)")
    options = parser.parse_args()
    tars = kernels.tars(options)[:2]
    if len(tars) < 2:
        parser.error("two versions are needed")
    rounds = [(one_round(options, tars, 0), one_round(options, tars, options.delay / 1000))
              for _ in range(options.rounds)]
    targets = harness.Targets()
    rows: list[list[harness.Word]] = []
    for number, name in enumerate(STEPS):
        near, far = (min((both[side][number] for both in rounds), key=lambda step: step.seconds)
                     for side in (0, 1))
        rows.append([name, near.seconds, far.seconds, far.requests_per_gb, far.in_flight,
                     far.connections])
        targets.at_least(f"{name}: speed kept, %", 100 * near.seconds / far.seconds, 70)
    harness.table("On Ceph", ["", "Seconds", f"With {options.delay:g} ms", "Requests per GB",
                              "Most in flight", "Connections"], rows)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
