"""The shipped units, under a real systemd. Run as `sudo scripts/test systemd`."""

import json

NIGHTLY = "HARROW_REPO=/var/lib/harrow/repo\nSOURCE=/etc\n"


def show(machine, name, unit="backupd"):
    return machine.sh(f"systemctl show --value -p {name} {unit}").strip()


def journal(machine, unit="backupd"):
    return machine.sh(f"journalctl --sync; journalctl -b -u {unit} -o cat")


def test_the_start_ends_only_when_the_server_answers(machine):
    assert machine.sh("systemd-analyze verify --man=no backupd.service harrow-backup@a.service "
                      "harrow-backup@a.timer") == ""
    machine.sh("""systemctl stop backupd
        systemd-run -u slow -E HARROW_REPO harrow backup slow -- sh -c \
            'touch /began; until [ -e /go ]; do sleep 0.1; done; echo data'""")
    machine.eventually("test -e /began && ! flock -n $HARROW_REPO/lock true")
    machine.sh("systemctl start --no-block backupd")
    machine.eventually("systemctl show -p StatusText backupd | grep 'waiting for harrow'")
    assert show(machine, "ActiveState") == "activating"
    machine.sh("touch /go; systemctl start backupd; exec 3<>/dev/tcp/127.0.0.1/8420")
    assert machine.sh("harrow restore slow 2>/dev/null") == "data\n"
    machine.sh("systemctl stop backupd")
    assert show(machine, "Result") == "success"


def test_a_reload_keeps_the_process_and_fails_on_a_bad_file(machine):
    pid = show(machine, "MainPID")
    machine.sh("echo 'gc-every = 1s' >>/etc/harrow/backupd.conf; systemctl reload backupd")
    machine.eventually("journalctl -u backupd | grep 'scheduled gc, ok'")
    machine.sh("echo 'max-backups = many' >>/etc/harrow/backupd.conf")
    machine.sh("systemctl reload backupd", fails=True)
    assert "many" in journal(machine)
    machine.sh(f"kill -HUP {pid}")
    machine.eventually("systemctl show -p StatusText backupd | grep 'old settings stay in force'")
    assert (show(machine, "MainPID"), show(machine, "ActiveState")) == (pid, "active")
    machine.sh("systemctl restart backupd", fails=True)
    assert show(machine, "SubState") == "failed"  # and not restarting for ever


def test_a_nightly_backup_never_locks_the_server_out_at_boot(machine):
    machine.write("/etc/harrow/nightly/etc.conf", NIGHTLY + "PRUNE=no\n")
    machine.write("/etc/systemd/system/harrow-backup@.timer.d/now.conf",
                  "[Timer]\nRandomizedDelaySec=0\n")
    # First as root with no server, which creates files in the server's repository.
    machine.sh("""systemctl stop backupd
        systemctl start harrow-backup@etc
        systemctl enable harrow-backup@etc.timer
        mkdir -p /var/lib/systemd/timers
        touch -d '3 days ago' /var/lib/systemd/timers/stamp-harrow-backup@etc.timer""")
    machine.reboot()
    machine.eventually("harrow restore etc@2 >/dev/null")
    assert (show(machine, "ActiveState"), show(machine, "NRestarts")) == ("active", "0")
    assert "etc" in journal(machine).split("listening on")[1]  # it went through the server
    assert machine.sh("find /var/lib/harrow /mnt/disk?/harrow ! -user harrow") == ""
    machine.sh("harrow check --read-data")


def test_the_nightly_unit_passes_on_its_settings(machine):
    machine.write("/srv/my files/a", "a")
    machine.write("/usr/local/bin/harrow",
                  '#!/bin/sh\nprintf "%s\\n" "$XDG_CACHE_HOME" "$@" >/said')
    machine.sh("chmod +x /usr/local/bin/harrow")
    for settings, arguments in [
            ("SOURCE=/srv/my files\nFLAGS=--raw --json", ["/srv/my files", "--raw", "--json"]),
            ("SOURCES='/etc \"/srv/my files\"'\nEXCLUDE_FROM=/a b",
             ["--exclude-from", "/a b", "/etc", "/srv/my files"])]:
        machine.write("/etc/harrow/nightly/s.conf", settings + "\n")
        machine.sh("systemctl start harrow-backup@s")
        assert machine.sh("cat /said").splitlines() == ["/var/cache", "backup", "s", *arguments]
    assert machine.sh("stat -c %a /var/cache/harrow") == "700\n"
    machine.write("/etc/harrow/nightly/s.conf", "")
    machine.sh("systemctl start harrow-backup@s", fails=True)
    assert "set SOURCE or SOURCES in s.conf" in machine.sh("journalctl --sync; journalctl -b")


def test_the_nightly_unit_stores_several_sources_without_what_is_excluded(machine):
    for name in ("/srv/my files/kept", "/srv/my files/a.tmp", "/opt/also"):
        machine.write(name, "data")
    machine.write("/etc/harrow/nightly/exclude", "*.tmp\n")
    machine.write("/etc/harrow/nightly/s.conf",
                  "HARROW_REPO=/var/lib/harrow/repo\nSOURCES='/opt \"/srv/my files\"'\n"
                  "EXCLUDE_FROM=/etc/harrow/nightly/exclude\n")
    names = machine.sh("systemctl start harrow-backup@s; harrow ls s")
    assert "my files/kept" in names and "opt/also" in names and "a.tmp" not in names


def test_disks_under_var_tmp_and_home_outlast_a_restart(machine):
    for disk in ("/var/tmp/disk", "/home/disk"):
        machine.sh(f"install -d -o harrow {disk}; harrow disk add {disk}")
        assert machine.sh(f"ls {disk}") != ""
    machine.sh("harrow backup etc /etc")
    machine.reboot()
    disks = json.loads(machine.sh("harrow disk list --json"))["disks"]
    assert [disk["state"] for disk in disks] == ["ok"] * 6
    assert "ReadWritePaths" in machine.sh("install -d -o harrow /usr/local/disk; "
                                          "harrow disk add /usr/local/disk", fails=True)

    machine.write("/etc/systemd/system/backupd.service.d/strict.conf",
                  "[Service]\nPrivateTmp=yes\nProtectHome=yes\n")
    machine.sh("systemctl daemon-reload; systemctl restart backupd")
    assert "PrivateTmp=no" in journal(machine) and "hides /home/disk" in journal(machine)
    assert "PrivateTmp=no" in machine.sh("harrow disk add /var/tmp/other", fails=True)
    assert "ProtectHome" in machine.sh("harrow disk add /home/other", fails=True)


def test_purging_leaves_the_repository_and_no_links(machine):
    machine.write("/etc/harrow/nightly/etc.conf", NIGHTLY)
    machine.sh("systemctl enable --now harrow-backup@etc.timer; systemctl start harrow-backup@etc")
    pid = show(machine, "MainPID")
    machine.sh("dpkg -i /harrow.deb")  # an upgrade restarts the server, and disables nothing
    machine.eventually(f"test $(systemctl show --value -p MainPID backupd) != {pid} && "
                       "systemctl is-active backupd")
    machine.sh("systemctl is-enabled backupd; dpkg --purge harrow")
    assert machine.sh("find /etc/systemd /var/lib/systemd /var/cache "
                      "-name '*harrow*' -o -name '*backupd*'") == ""
    machine.sh("systemctl is-active backupd harrow-backup@etc.timer", fails=True)
    machine.sh("test -e /var/lib/harrow/repo/lock")
