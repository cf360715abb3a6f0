"""`backup STREAM -- COMMAND` keeps the output only if the command succeeded."""

import gzip
import resource
from pathlib import Path

import pytest

from serving import eventually
from support import make_tar

TAR = make_tar({"file": b"content" * 1000})


@pytest.mark.parametrize("output, ending, code, words", [
    (TAR, "exit 0", 0, ""),
    (TAR, "exit 1", 3, "a file changed"),
    (gzip.compress(TAR), "exit 1", 3, "a file changed"),
    (TAR, "exit 2", 1, "exit status 2"),
    (TAR, "exec >&-; sleep 0.3; exit 2", 1, "exit status 2"),
    (TAR, "kill -9 $$", 1, "signal 9"),
    (TAR[:2048], "exit 0", 1, "truncated"),
    (TAR[:2048], "exit 1", 1, "exit status 1"),
    (b"half a dump", "exit 1", 1, "exit status 1"),
    (gzip.compress(b"half a dump"), "exit 1", 1, "exit status 1"),
    (b"", "exit 0", 1, "empty"),
], ids=lambda value: str(len(value)) if isinstance(value, bytes) else None)
def test_the_exit_status_and_the_output_decide_together(repo, output, ending, code, words):
    Path("output").write_bytes(output)
    assert words in repo.run("backup", "s", "--", "sh", "-c", f"cat output; {ending}",
                             code=code).err
    if code == 1:
        assert repo.versions() == []
    else:
        assert repo.restore("s") == output


def test_gnu_tar_with_a_changing_file_commits_and_with_a_missing_one_does_not(repo):
    Path("log").write_bytes(bytes(100_000))
    repo.run("backup", "s", "--", "tar", "c", "--checkpoint=1",
             "--checkpoint-action=exec=echo more >>log", "log", code=3)
    for tar in (["tar", "c"], ["bsdtar", "cf", "-"], ["busybox", "tar", "c"]):
        repo.run("backup", "s", "--", *tar, "log", "missing", code=1)
    assert repo.versions() == ["s@1"]


def test_a_command_that_does_not_exist_is_named(repo):
    assert "'no-such-program'" in repo.run("backup", "s", "--", "no-such-program", code=1).err


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


@pytest.mark.parametrize("trap", ["", "trap '' TERM PIPE;"])
def test_failing_storage_stops_the_command_and_its_children(repo, trap):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2 << 20, 2 << 20))

    script = f"{trap} sleep 600 & echo $$ $! >pids; head -c 60M /dev/urandom; wait"
    repo.run("backup", "s", "--", "sh", "-c", script, code=1, preexec_fn=limit_files)
    eventually(lambda: not any(map(is_running, Path("pids").read_text().split())), "their end")
    assert repo.versions() == []
