"""A Debian machine under systemd-nspawn, with the package installed. It needs root.

The machine has no network but its own loopback. Its root is made once with debootstrap, from
$HARROW_DEBIAN_MIRROR or debootstrap's default, and is kept in build-test/.
"""

import os
import platform
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

BUILDS = Path(__file__).resolve().parents[2] / "build-test"
TIMEOUT = 180


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


class Machine:
    def __init__(self, root, log):
        self.root, self.log, self.nspawn = root, log, None

    def boot(self):
        # Outside a systemd of the host's, there is nobody to ask for a unit or to register with.
        alone = [] if Path("/run/systemd/system").exists() else ["--keep-unit"]
        with open(self.log, "ab") as log:
            self.nspawn = subprocess.Popen(
                ["systemd-nspawn", "--boot", "--directory", self.root, "--private-network",
                 f"--machine=harrow-test-{os.getpid()}", "--register=no", *alone,
                 "--link-journal=no", "--console=read-only"],
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        self.eventually("systemctl is-system-running | grep -Ex 'running|degraded'")

    def halt(self):
        self.nspawn.terminate()
        try:
            self.nspawn.wait(TIMEOUT)
        finally:
            self.nspawn.kill()

    def reboot(self):
        self.halt()
        self.boot()

    def _init(self):
        """The process id of the machine's systemd, or None before it runs."""
        assert self.nspawn.poll() is None, self.log.read_text(errors="replace")[-3000:]
        pid = self.nspawn.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            try:
                if (Path(f"/proc/{child}/comm").read_text() == "systemd\n"
                        and os.path.samefile(f"/proc/{child}/root", self.root)):
                    return child
            except OSError:
                continue
        return None

    def attempt(self, script):
        if not (init := self._init()):
            return subprocess.CompletedProcess(script, 1, "the machine has not started")
        return subprocess.run(
            ["nsenter", "--target", init, "--all", "--root", "--wd", "/bin/bash", "-ec", script],
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
            timeout=TIMEOUT, env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin",
                                  "HARROW_REPO": "/var/lib/harrow/repo"})

    def _report(self, output):
        return f"{output}\n{self.attempt('journalctl -n 40 --no-pager').stdout}"

    def sh(self, script, fails=False):
        """Runs a script in the machine as root, and returns all that it printed."""
        done = self.attempt(script)
        assert (done.returncode != 0) == fails, self._report(done.stdout)
        return done.stdout

    def eventually(self, script):
        deadline = time.monotonic() + TIMEOUT
        while (done := self.attempt(script)).returncode != 0:
            assert time.monotonic() < deadline, self._report(f"{script}\n{done.stdout}")
            time.sleep(0.2)

    def write(self, path, text):
        target = self.root / path.lstrip("/")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(text)


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    directory = tmp_path_factory.mktemp("package")
    run("cpack", "--config", BUILDS / "shipped/CPackConfig.cmake", "-B", directory)
    [deb] = directory.glob("harrow_*.deb")
    return deb


@pytest.fixture(scope="session")
def debian(package):
    """A root of this machine's Debian release, with systemd and what the package depends on."""
    assert os.geteuid() == 0, "systemd-nspawn needs root"
    root = BUILDS / "debian-root"
    depends = re.findall(r"(?:^|, )([^ ,\n]+)", run("dpkg-deb", "--field", package, "Depends"))
    if not all((root / "usr/share/doc" / name).exists() for name in depends):
        partial = root.with_suffix(".partial")
        run("rm", "-rf", "--one-file-system", root, partial)
        run("debootstrap", "--variant=minbase",
            "--include=" + ",".join(["systemd", "systemd-sysv", "dbus", *depends]),
            platform.freedesktop_os_release()["VERSION_CODENAME"], partial,
            *os.environ.get("HARROW_DEBIAN_MIRROR", "").split())
        partial.rename(root)
    return root


@pytest.fixture
def machine(debian, package, tmp_path):
    """Booted, with backupd set up and started as docs/server.md says."""
    booted = Machine(tmp_path / "root", tmp_path / "console.log")
    run("cp", "-a", debian, booted.root)
    shutil.copy(package, booted.root / "harrow.deb")
    try:
        booted.boot()
        booted.sh("""dpkg -i /harrow.deb
            install -d -o harrow -g harrow -m 700 /var/lib/harrow /mnt/disk{1,2,3,4}/harrow
            runuser -u harrow -- harrow init -r /var/lib/harrow/repo --disk /mnt/disk1/harrow \
                --disk /mnt/disk2/harrow --disk /mnt/disk3/harrow --disk /mnt/disk4/harrow
            install -D -m 644 /usr/share/harrow/backupd.conf /etc/harrow/backupd.conf
            systemctl enable --now backupd""")
        yield booted
    finally:
        if booted.nspawn:
            booted.halt()
        run("rm", "-rf", "--one-file-system", booted.root)
