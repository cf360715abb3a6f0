"""Runs the commands that the docs show.

A page's ```sh blocks run in order in one shell, with /srv/, /mnt/ and /tmp/ mapped into a scratch
directory. A line that ends in `# exits N` must exit so. `<!-- setup: SHELL -->` runs unseen. After
`<!-- not run: WHY -->`, a block's harrow commands and flags are only checked to exist.
"""

import contextlib
import os
import re
import shlex
import signal
import subprocess

import pytest

from support import BIN, SOURCE, TIMEOUT, command_names, harrow, random_bytes

PAGES = sorted([*SOURCE.glob("*.md"), *SOURCE.glob("docs/*.md")])
PIECE = re.compile(r"<!-- setup:(?P<setup>.*?)-->"
                   r"|(?P<skip><!-- not run:[^>]*-->\s*)?^ *```sh\n(?P<block>.*?)^ *```",
                   re.S | re.M)
HARROW_CALL = re.compile(r"(?:^|[|;&(]|\bsudo (?:-u \S+)?) *(?:\w+=\S* +)*(?:\S*/bin/)?harrow "
                         r"""((?:'.*?'|".*?"|[^|;&<>#)'"\n])*)""", re.M)
TOUCHES_THE_MACHINE = re.compile(r"\b(sudo|systemctl|apt|apt-get|mount|cmake)\s|scripts/|bench/")


def expect_exits(shell):
    return re.sub(r"^(.*\S) +# exits (\d+)$", r'rc=0; { \1; } || rc=$?; test "$rc" = \2', shell,
                  flags=re.M)


def check_flags_exist(shell):
    """With --help, harrow still refuses an unknown command or flag."""
    for arguments in HARROW_CALL.findall(shell):
        harrow("--help", *shlex.split(arguments))


def run_script(script, root):
    (root / "srv/www/img").mkdir(parents=True)
    (root / "srv/www/index.html").write_text("<h1>Hello</h1>\n")
    (root / "srv/www/img/logo.png").write_bytes(random_bytes(30_000))
    for name in ("mnt", "tmp", "home"):
        (root / name).mkdir()
    script = re.sub(r"(?<![\w/.-])(?=/(srv|mnt|tmp)\b)", str(root), script)
    environment = {**os.environ, "PATH": f"{BIN}:{os.environ['PATH']}",
                   "HARROW_REPO": f"{root}/srv/harrow"}
    with open(root / "log", "wb") as log:
        shell = subprocess.Popen(["bash", "-exc", script], cwd=root / "home", env=environment,
                                 stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                 start_new_session=True)
    try:
        shell.wait(2 * TIMEOUT)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    assert shell.returncode == 0, (root / "log").read_text(errors="replace")[-4000:]


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()],
                         ids=lambda page: page.name)
def test_the_commands_on_a_page_work(page, tmp_path):
    script = ""
    for piece in PIECE.finditer(page.read_text()):
        shell = (piece["setup"] or piece["block"]).replace("\\\n", " ")
        if piece["skip"]:
            check_flags_exist(shell)
        else:
            assert not TOUCHES_THE_MACHINE.search(shell), f"mark it `not run`:\n{shell}"
            script += expect_exits(shell) + "\n"
    run_script(script, tmp_path)


def test_links_between_pages_lead_somewhere():
    broken = [f"{page.name}: {link}" for page in PAGES
              for link in re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text())
              if not (page.parent / link).exists()]
    assert broken == []


def test_every_command_has_help_with_examples_that_use_real_flags():
    for name in command_names():
        text = harrow(name, "--help").out
        assert text.startswith(f"Usage: harrow {name} ")
        examples = text.split("\nExamples:\n")[1]
        assert re.search(rf"harrow .*\b{name}\b", examples)
        check_flags_exist(re.sub(r"#.*", "", examples))
