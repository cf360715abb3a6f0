"""The real input of the benchmarks: releases of Debian's linux-source-6.1, or given tars."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import harness

PACKAGE = "linux-source-6.1"
# The releases on which the targets were set. Where the mirror has dropped some, others stand in, or
# the series is shorter.
SERIES = ("6.1.170", "6.1.176", "6.1.187", "6.1.190", "6.1.195")


def add_options(parser: argparse.ArgumentParser) -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "harrow-bench"
    parser.add_argument("tars", nargs="*", type=Path, metavar="TAR",
                        help=f"versions, oldest first (default: releases of {PACKAGE})")
    parser.add_argument("--releases", type=int, default=5, metavar="N",
                        help="how many releases to download, at most (default: 5)")
    parser.add_argument("--downloads", type=Path, default=cache, metavar="DIR",
                        help="where releases are kept, 1.4 GB each (default: %(default)s)")


def tars(options: argparse.Namespace) -> list[Path]:
    """The tars named on the command line, or else downloaded releases, oldest first."""
    for path in options.tars:
        if not path.is_file():
            sys.exit(f"{path} is not a file")
    if options.tars:
        return [path.resolve() for path in options.tars]
    options.downloads.mkdir(parents=True, exist_ok=True)
    offered = _releases()
    chosen = sorted(offered, key=lambda release: not release.startswith(SERIES))[:options.releases]
    return [_fetch(release, options.downloads.resolve())
            for release in reversed(offered) if release in chosen]


def _releases() -> list[str]:
    """What the package mirror offers, newest first."""
    listing = harness.run([harness.tool("apt-cache", "apt"), "madison", PACKAGE]).stdout
    releases = dict.fromkeys(line.split("|")[1].strip() for line in listing.splitlines())
    if not releases:
        sys.exit(f"apt knows no {PACKAGE}: run apt-get update on Debian 12, or name some tars")
    return list(releases)


def _fetch(release: str, directory: Path) -> Path:
    path = directory / f"linux-{release}.tar"
    if path.exists():
        return path
    print(f"Downloading {PACKAGE} {release}", file=sys.stderr)
    unpack = (f'apt-get -qq download "{PACKAGE}=$1" && dpkg-deb --fsys-tarfile ./*.deb'
              f" | tar -xO ./usr/src/{PACKAGE}.tar.xz | xz -d -T0 > whole.tar")
    with tempfile.TemporaryDirectory(dir=directory) as work:
        if subprocess.call(["bash", "-o", "pipefail", "-c", unpack, "unpack", release], cwd=work):
            sys.exit(f"cannot fetch {PACKAGE} {release}: run apt-get update, or name some tars")
        Path(work, "whole.tar").rename(path)
    return path
