#!/usr/bin/python3
"""Harrow's chunker against gear chunking: the space that content takes, and the time to cut it.

Space is measured on the tars, and on ext4 images that hold a part of the first and the last one.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path
from typing import Any

import harness
import kernels

IMAGE_SIZE = "600M"
IMAGE_CONTENT = ("arch", "fs", "include", "net", "sound")


def measure(options: argparse.Namespace, what: str, files: list[Path]) -> list[dict[str, Any]]:
    output = harness.run([harness.program(options, "bench_cuts"), what, *files]).stdout
    return [json.loads(line) for line in output.splitlines()]


def make_image(tar: Path, image: Path) -> Path:
    tree = image.with_suffix(".tree")
    tree.mkdir()
    harness.run(["tar", "-xf", tar, "-C", tree, "--wildcards", "--no-wildcards-match-slash",
                 *(f"*/{name}" for name in IMAGE_CONTENT)])
    harness.run([harness.tool("mke2fs", "e2fsprogs"), "-qt", "ext4", "-N", 60_000, "-d", tree,
                 image, IMAGE_SIZE])
    shutil.rmtree(tree)
    return image


def compare_space(options: argparse.Namespace, name: str, files: list[Path],
                  targets: harness.Targets) -> None:
    gear, ours = results = measure(options, "space", files)
    harness.table(f"Space, {name}", ["Chunker", "Chunks", "Unique MB", "Stored MB"],
                  [[row["chunker"], row["chunks"], row["unique_bytes"] / harness.MB,
                    row["stored_bytes"] / harness.MB] for row in results])
    targets.at_most(f"space against gear, {name} (%)",
                    100 * ours["stored_bytes"] / gear["stored_bytes"], 103)


def main() -> int:
    parser = harness.parser(__doc__)
    kernels.add_options(parser)
    options = parser.parse_args()
    tars = kernels.tars(options)
    targets = harness.Targets()
    harness.warm(tars[0])
    harness.table(f"Cutting {tars[0].name}", ["Chunker", "Milliseconds"],
                  [[row["chunker"], round(1000 * row["seconds"])]
                   for row in measure(options, "time", tars[:1])])
    compare_space(options, "tars", tars, targets)
    with harness.scratch(options) as scratch:
        images = [make_image(tars[0], scratch / "old.img"),
                  make_image(tars[-1], scratch / "new.img")]
        compare_space(options, "disk images", images, targets)
    return targets.report()


if __name__ == "__main__":
    sys.exit(main())
