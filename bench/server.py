#!/usr/bin/python3
"""What the server costs: one upload over loopback against a local backup, and 16 at once.

The first two tars are backed up in turn into fresh repositories, locally, with `harrow -r URL` and
with curl; the best of several rounds counts. Then 16 clients upload incompressible data of their
own, and after that the tars, all at once, while the server's peak memory is watched.
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from random import Random

import harness
import kernels
from harness import KIB, MIB, Word

CLIENTS = 16
WAYS = ("local", "harrow -r URL", "curl")


@dataclass(frozen=True)
class Server:
    """A running backupd."""

    program: Path  # the client
    url: str
    token: str
    pid: int

    def harrow(self, *words: Word) -> list[Word]:
        return ["env", f"HARROW_TOKEN={self.token}", self.program, "-r", self.url, *words]

    def upload(self, way: str, stream: str, path: Path) -> list[Word]:
        if way != "curl":
            return self.harrow("backup", stream, path)
        return [harness.tool("curl"), "-fsS", "--noproxy", "*", "-T", path,
                "-H", f"Authorization: Bearer {self.token}", f"{self.url}/v1/streams/{stream}"]

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * KIB


@contextlib.contextmanager
def fresh_repository(options: argparse.Namespace, work: Path) -> Iterator[harness.Harrow]:
    local = harness.Harrow(options, work / "repo")
    local.run("init")
    yield local
    shutil.rmtree(local.repo)


@contextlib.contextmanager
def serving(options: argparse.Namespace, local: harness.Harrow) -> Iterator[Server]:
    token = local.json("token", "add", "bench", "--role", "admin")["token"]
    command: list[str | Path] = [harness.program(options, "backupd"), "-r", local.repo,
                                 "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr
            yield Server(local.program, process.stderr.readline().split()[-1], token, process.pid)
        finally:
            process.terminate()


def time_backups(options: argparse.Namespace, work: Path, way: str,
                 tars: Sequence[Path]) -> list[float]:
    with fresh_repository(options, work) as local:
        if way == "local":
            return [local.run("backup", "linux", tar).seconds for tar in tars]
        with serving(options, local) as server:
            return [harness.run(server.upload(way, "linux", tar)).seconds for tar in tars]


def compare_uploads(options: argparse.Namespace, work: Path, tars: Sequence[Path],
                    targets: harness.Targets) -> None:
    for tar in tars:
        harness.warm(tar)
    rounds = [{way: time_backups(options, work, way, tars) for way in WAYS}
              for _ in range(options.rounds)]
    rows: list[list[Word]] = []
    for index, name in enumerate(("first backup", "later backup")[:len(tars)]):
        best = {way: min(times[way][index] for times in rounds) for way in WAYS}
        rows.append([name, *best.values()])
        for way in WAYS[1:]:
            targets.at_most(f"{name}, {way} over local", best[way] / best["local"], 1.3)
    harness.table("Seconds for one backup", ["", *WAYS], rows)


def upload_together(server: Server, name: str, paths: Sequence[Path],
                    targets: harness.Targets) -> list[Word]:
    start = time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as threads:
        list(threads.map(harness.run, [server.upload("curl", f"{name}{client}", path)
                                       for client, path in enumerate(paths)]))
    seconds, peak = time.perf_counter() - start, server.peak_bytes() / MIB
    targets.at_most(f"{CLIENTS} uploads of {name} data, peak MiB", peak, 1024)
    restored = harness.output_sha256(server.harrow("restore", f"{name}{CLIENTS - 1}"))
    targets.holds(f"the last of the {name} uploads restores exactly",
                  restored == harness.file_sha256(paths[-1]))
    return [name, sum(path.stat().st_size for path in paths) // MIB, seconds, peak]


def random_file(path: Path, seed: int, mebibytes: int) -> Path:
    chance = Random(seed)
    with path.open("wb") as file:
        for _ in range(mebibytes):
            file.write(chance.randbytes(MIB))
    return path


def load_server(options: argparse.Namespace, work: Path, tars: Sequence[Path],
                targets: harness.Targets) -> None:
    noise = [random_file(work / f"noise{seed}", seed, options.unique) for seed in range(CLIENTS)]
    with fresh_repository(options, work) as local:
        local.run("backup", "linux", tars[0])
        with serving(options, local) as server:
            rows = [upload_together(server, "unique", noise, targets),
                    upload_together(server, "tar", [tars[-1]] * CLIENTS, targets)]
    harness.table(f"{CLIENTS} uploads at once", ["Data", "MiB in all", "Seconds", "Peak MiB"], rows)


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    parser.set_defaults(releases=2)
    parser.add_argument("--rounds", type=int, default=3, metavar="N", help="(default: 3)")
    parser.add_argument("--unique", type=int, default=128, metavar="MIB",
                        help="incompressible data for each client (default: 128)")
    options = parser.parse_args()
    tars = kernels.tars(options)[:2]
    targets = harness.Targets()
    with harness.scratch(options) as work:
        compare_uploads(options, work, tars, targets)
        load_server(options, work, tars, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
