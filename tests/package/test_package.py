"""Builds a copy of the sources as the README says, and uses what is installed and packaged."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

SOURCE = Path(__file__).resolve().parents[2]
ORDINARY_USER = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def top():
    """Holds prefix/ and the unpacked deb/, open to any user; the sources and build are gone."""
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        top.chmod(0o755)
        shutil.copytree(SOURCE, top / "source",
                        ignore=shutil.ignore_patterns(".git", "build", "build-*"))
        build = top / "source/build"
        run("cmake", "-S", top / "source", "-B", build, "-G", "Ninja", "-DHARROW_WERROR=ON",
            "-DCMAKE_BUILD_TYPE=None")  # unoptimised, for a quicker build
        run("cmake", "--build", build, "--target", "package", "--parallel", str(os.cpu_count()))
        run("cmake", "--install", build, "--prefix", top / "prefix", umask=0o022)
        [package] = build.glob("harrow_*.deb")
        run("dpkg-deb", "--raw-extract", package, top / "deb")
        shutil.copy(SOURCE / "scripts/main-job", top)
        (top / "main-job").chmod(0o755)
        shutil.rmtree(top / "source")
        yield top


@pytest.mark.parametrize("prefix", ["prefix", "deb/usr"])
def test_an_ordinary_user_runs_the_main_job(top, prefix):
    options = {"env": {"PATH": f"{top / prefix}/bin:/usr/bin:/bin"}, "cwd": "/", **ORDINARY_USER}
    assert "Identical to the input" in run(top / "main-job", "/usr/include/linux", **options).stdout
    assert "--listen" in run("backupd", "--help", **options).stdout


def test_the_package_depends_on_the_libraries_that_it_links(top):
    depends = re.search(r"^Depends: (.*)", (top / "deb/DEBIAN/control").read_text(), re.M)[1]
    for name in ("libarchive", "libcurl", "libdb5.3", "libglib", "libisal", "libjansson",
                 "libmicrohttpd", "libssl", "libzstd", "tzdata"):
        assert name in depends


def test_the_package_holds_units_and_completion(top):
    for name in ("lib/systemd/system/backupd.service", "lib/systemd/system/harrow-backup@.service",
                 "lib/systemd/system/harrow-backup@.timer", "lib/sysusers.d/harrow.conf",
                 "share/bash-completion/completions/harrow", "share/doc/harrow/copyright"):
        assert (top / "deb/usr" / name).is_file()


def test_every_command_has_a_man_page_that_formats_cleanly(top):
    pages = sorted((top / "prefix/share/man").glob("*/*"))
    commands = {f"harrow-{path.stem[4:]}.1" for path in SOURCE.glob("cli/cmd_*.c")}
    assert {page.name for page in pages} == commands | {"harrow.1", "backupd.8"}
    assert len(list((top / "deb/usr/share/man").glob("*/*.gz"))) == len(pages)
    for page in pages:
        assert run("groff", "-man", "-ww", "-z", "-Tutf8", page).stderr == ""
