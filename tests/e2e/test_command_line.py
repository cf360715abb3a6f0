"""What every command shares: parsing, errors, JSON, terminals, signals and passwords."""

import fcntl
import json
import os
import pty
import select
import signal
import stat
import subprocess
import termios

import pytest

from support import SOURCE, BIN, TIMEOUT, command_names, harrow, random_bytes


def on_terminal(repo, *args, answers=(), prompt=b": ", **streams):
    """Runs with a terminal for the streams not named; returns the exit code and the screen."""
    master, slave = pty.openpty()
    process = repo.start(*args, **{"stdin": slave, "stdout": slave, "stderr": slave, **streams},
                         start_new_session=True,
                         preexec_fn=lambda: fcntl.ioctl(slave, termios.TIOCSCTTY, 0))
    os.close(slave)
    screen, answers = b"", list(answers)
    with open(master, "r+b", buffering=0) as terminal:
        while select.select([terminal], [], [], TIMEOUT)[0]:
            try:
                screen += terminal.read(4096)
            except OSError:
                break
            if answers and screen.endswith(prompt):
                terminal.write(answers.pop(0))
        return process.wait(TIMEOUT), screen.decode()


def test_the_overview_names_every_command():
    text = harrow("--help").out
    assert [name for name in command_names() if f"\n  {name} " not in text] == []
    assert harrow("help", "list").out == harrow("list", "-h").out
    assert harrow("--version").out.startswith("harrow 2.")


@pytest.mark.parametrize("args, words", [
    ((), "name a command"),
    (("bakcup",), "did you mean 'backup'"),
    (("snapshots",), "did you mean 'list'"),
    (("forget", "web", "--keep-dialy", "7"), "did you mean '--keep-daily'"),
    (("forget", "web", "--dry"), "did you mean '--dry-run'"),
    (("forget", "web", "--dry-run=no"), "--dry-run takes no value"),
    (("--raw", "backup", "web"), "go after its name"),
    (("backup", "web", "tar", "-c"), "go after '--'"),
    (("backup", "web", "--"), "followed by a command"),
    (("backup", "/etc"), "the first argument names the stream"),
    (("restore",), "needs STREAM[@N]"),
    (("restore", "web", "-o"), "-o needs a value"),
    (("list", "a", "b"), "'b' is one argument too many"),
    (("list",), "give -r REPO or set HARROW_REPO"),
    (("-r", "s3://bucket/x", "list"), "with --disk"),
    (("-r", "http://127.0.0.1:1", "init"), "run it on the server"),
    (("-r", "new", "init", "--compression", "lz4"), "none, zstd or zstd:LEVEL"),
    (("-r", "new", "init", "--parity", "-1"), "--parity: '-1' is not a whole number"),
])
def test_wrong_usage_exits_2_and_says_what_to_do(args, words):
    done = harrow(*args, code=2)
    assert words in done.err and "--help" in done.err and done.out == ""
    assert not os.path.exists("new")


def test_common_flags_go_before_or_after_the_command(repo):
    expected = {"versions": [], "warnings": []}
    assert json.loads(harrow("--json", "-r", repo.path, "list").out) == expected
    assert json.loads(harrow("list", f"--repo={repo.path}", "--json").out) == expected
    assert json.loads(harrow("list", "--json", env={"HARROW_REPO": str(repo.path)}).out) == expected


def test_errors_are_json_too(repo):
    assert repo.json("list", "web", code=1)["error"]["status"] == "not_found"
    assert repo.json("list", "--nonsense", code=2)["error"]["status"] == "usage"
    assert "error" in json.loads(harrow("lsit", "--json", code=2).out)
    done = repo.run("restore", "web", "--json", code=1)
    assert done.out == "" and "web" in json.loads(done.err.splitlines()[-1])["error"]["message"]


def test_a_wrong_repository_says_how_to_make_one():
    assert "init" in harrow("-r", "nowhere", "list", code=1).err
    assert not os.path.exists("nowhere")


def test_names_reach_the_terminal_as_text_and_json_as_utf8(repo):
    done = repo.run("backup", "web", b"\x1b[2J\xff", "--json", code=1)
    assert b"\x1b" not in done.stderr + done.stdout and "\\033[2J\\377" in done.err
    assert "\x1b[2J\uefff" in json.loads(done.out)["error"]["message"]


def test_cron_gets_one_line_and_quiet_none(repo, tree):
    done = repo.run("backup", "web", tree.path)
    assert done.out.startswith("Stored web@1: ") and done.out.count("\n") == 1 and done.err == ""
    done = repo.run("backup", "web", tree.path, "--quiet")
    assert done.out + done.err == ""


def test_a_terminal_gets_a_progress_bar_and_no_binary_data(repo, tmp_path):
    (tmp_path / "input").write_bytes(random_bytes(3_000_000))
    code, screen = on_terminal(repo, "backup", "web", "input")
    assert code == 0 and "% " in screen and "\r\x1b[KStored web@1" in screen
    for args in (["restore", "web"], ["restore", "web", "-o", "/dev/tty"], ["backup", "web"]):
        code, screen = on_terminal(repo, *args)
        assert code == 2 and "terminal" in screen and len(screen) < 500


def test_a_closed_pipe_or_a_full_output_fails_cleanly(repo):
    repo.backup("web", random_bytes(3_000_000))
    process = repo.start("restore", "web", stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert b"Broken pipe" in process.stderr.read() and process.wait(TIMEOUT) == 1
    with open("/dev/full", "wb") as full:
        for args in (["restore", "web"], ["list"], ["list", "--json"], ["--help"]):
            assert "No space left" in repo.run(*args, stdout=full, code=1).err


def test_closed_standard_streams_do_not_reach_the_repository(repo, tree):
    process = repo.start("backup", "web", tree.path, preexec_fn=lambda: os.closerange(0, 3))
    assert process.wait(TIMEOUT) == 1
    repo.run("check", "--read-data")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_stalled_backup_or_restore(repo, number):
    data = random_bytes(3_000_000)
    with repo.start("backup", "web", stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(data)
        process.stdin.flush()
        process.send_signal(number)
        assert process.wait(TIMEOUT) == 1 and b"interrupted" in process.stderr.read()
    assert repo.versions() == []

    repo.backup("web", data)
    with repo.start("restore", "web", stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(1)
        process.send_signal(number)
        assert process.wait(TIMEOUT) == 1 and b"interrupted" in process.stderr.read()


def test_input_that_ends_with_ctrl_c_is_not_stored(repo):
    """Ctrl-C also kills the other end of the pipe, which then looks like a clean end."""
    with repo.start("backup", "dump", stdin=subprocess.PIPE) as process:
        process.stdin.write(random_bytes(3_000_000))
        process.stdin.flush()
        process.send_signal(signal.SIGINT)
    assert process.returncode == 1 and repo.versions() == []


def test_an_output_file_is_whole_or_untouched(repo, tmp_path):
    data = random_bytes(6_000_000)
    repo.backup("web", data)
    out = tmp_path / "out"
    out.mkdir()
    repo.run("restore", "web", "-o", "out/new")
    assert (out / "new").read_bytes() == data
    assert stat.S_IMODE((out / "new").stat().st_mode) == 0o600

    (out / "new").write_bytes(b"old")
    (out / "new").chmod(0o640)
    (out / "link").symlink_to("new")
    repo.run("restore", "web", "-o", "out/link")
    assert (out / "link").is_symlink() and (out / "new").read_bytes() == data
    assert stat.S_IMODE((out / "new").stat().st_mode) == 0o640

    (out / "new").write_bytes(b"old")
    for fragment in (repo.path / "pool/containers").rglob("*"):
        if 1_000_000 < fragment.stat().st_size < 3_000_000:
            fragment.unlink()
    assert "web@1" in repo.run("restore", "web", "-o", "out/new", code=4).err
    assert (out / "new").read_bytes() == b"old" and sorted(os.listdir(out)) == ["link", "new"]


def test_an_output_that_is_no_regular_file_is_written_in_place(repo, tmp_path):
    repo.backup("web", b"some bytes")
    os.mkfifo("fifo")
    with repo.start("restore", "web", "-o", "fifo") as process:
        assert (tmp_path / "fifo").read_bytes() == b"some bytes"
    assert process.returncode == 0 and (tmp_path / "fifo").is_fifo()
    assert repo.restore("web", "-o", "-") == b"some bytes"
    assert "is a directory" in repo.run("restore", "web", "-o", ".", code=1).err
    assert "No such file" in repo.run("restore", "web", "-o", "absent/file", code=1).err


def test_a_password_comes_from_the_prompt_the_environment_or_a_file(repo, tmp_path):
    repo.path = tmp_path / "secret"
    assert "HARROW_PASSWORD" in repo.run("init", "--encrypt", code=1).err
    code, screen = on_terminal(repo, "init", "--encrypt", answers=[b"one\n", b"other\n"])
    assert code == 1 and "differ" in screen and not repo.path.exists()
    code, screen = on_terminal(repo, "init", "--encrypt", answers=["säsame\n".encode()] * 2)
    assert code == 0 and "säsame" not in screen

    assert on_terminal(repo, "list", answers=["säsame\n".encode()])[0] == 0
    assert on_terminal(repo, "list", answers=[b"\x03"])[0] == 1
    repo.run("list", env={"HARROW_PASSWORD": "säsame"})
    (tmp_path / "file").write_text("säsame\n", encoding="utf-8")
    repo.run("list", env={"HARROW_PASSWORD_FILE": "file"})
    repo.run("list", "--password-file", "file", env={"HARROW_PASSWORD": "wrong"})


@pytest.mark.parametrize("line, expected", [
    ("harrow rest", ["restore"]),
    ("harrow -r repo --json fo", ["forget"]),
    ("harrow forget web --keep-d", ["--keep-daily"]),
    ("harrow restore --cache-policy opt", ["opt", "opt-container"]),
    ("harrow -r repo restore -o x w", ["web", "web@1"]),
    ("harrow -r repo backup --raw web ", []),
    ("harrow disk a", ["add"]),
])
def test_bash_completes(repo, line, expected):
    repo.backup("web", b"bytes")
    script = '''source "$1"; COMP_LINE=$2 COMP_POINT=${#2}; shift 2
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _harrow "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}"'''
    done = subprocess.run(
        ["bash", "-c", script, "-", SOURCE / "packaging/harrow.bash", line, *line.split(" ")],
        env={**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}"}, capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (expected, "")
