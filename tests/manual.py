"""Reading the manual's examples and tables, and typing its commands as a user would."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import click
from click.testing import CliRunner

from loopmon.cli import main

SHELLS = ("sh", "bat")
EXCUSES = (
    "installs packages",
    "needs root",
    "needs Docker",
    "needs Windows",
    "opens a port to the network",
    "is a benchmark",
)
_EXAMPLE = re.compile(r"(?ms)^(?:<!-- not run: ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$")
_DEFAULTS = re.compile(r"<!-- defaults(?: of (\S+))? -->\n(.*)\n.*\n((?:\|.*\n)+)")


@dataclass
class Example:
    excuse: str | None
    language: str
    code: str

    @property
    def is_run(self):
        return self.language in SHELLS and not self.excuse

    @property
    def commands(self):
        lines = self.code.replace("\\\n", "").splitlines() if self.language in SHELLS else []
        return [line.partition(" # ")[0].strip() for line in lines]


def examples(page):
    # The pages of measured figures hold only the commands that measure them.
    measures = "is a benchmark" if page.stem in ("accuracy", "performance") else None
    found = _EXAMPLE.findall(page.read_text("utf-8"))
    return [Example(excuse or measures, language, code) for excuse, language, code in found]


def prose(page):
    return _EXAMPLE.sub("", page.read_text("utf-8"))


def stated_defaults(page):
    """(Table or plugin, key, value) from the marked tables. A blank default is None."""
    for table, heading, rows in _DEFAULTS.findall(page.read_text("utf-8")):
        for row in rows.splitlines():
            cells = [re.findall(r"`([^`]+)`", cell) for cell in row.split("|")[1:]]
            if heading.startswith("| Key |"):  # a key's table, if any, stands before it
                cells.insert(0, [cells[0].pop(0) if cells[0][0].startswith("[") else table])
            tables, keys, default, *_ = cells
            value = tomllib.loads(f"value = {default[0]}")["value"] if default else None
            yield from ((its, key, value) for its in tables for key in keys)


def table_after(page, text):
    """The rows of the first table from `text` on, each as a list of cells without backticks."""
    rows = re.search(r"(?m)(?:^\|.*\n)+", text + prose(page).split(text, 1)[1])[0].splitlines()
    return [[cell.strip(" `") for cell in row.split("|")[1:-1]] for row in rows[2:]]


def parse(arguments):
    """Raises unless the command and its options exist."""
    command, words = main, shlex.split(arguments, posix=False)
    while isinstance(command, click.Group):
        command = command.get_command(click.Context(command), words.pop(0))
        assert command, arguments
    context = click.Context(command)
    command.make_parser(context).parse_args(words)


class Terminal:
    """Runs commands in the current folder. The caller restores that folder."""

    def __init__(self, unavailable):
        self._unavailable = unavailable
        self._server = self._address = None

    def type(self, line):
        """What the command prints. It must succeed."""
        program, *words = shlex.split(line)
        if line == ". .venv/bin/activate":  # the tests run in that environment
            return ""
        if program == "cd":
            os.chdir(*words)
            return ""
        if program != "loopmon":
            return self._other(program, line)
        if words[0] == "serve":
            return self._serve(words)
        if words == ["schedule"]:  # which would never end
            words += ["--next", "1"]
        done = CliRunner().invoke(main, words)
        assert done.exit_code == 0, f"{line}\n{done.output}"
        return done.output

    def close(self):
        if self._server:
            self._server.terminate()
            self._server.communicate()

    def _serve(self, words):
        """The front page, from a server on a free port."""
        self._server = subprocess.Popen(
            [sys.executable, "-m", "loopmon", *words, "--port", "0"],
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])},
            stdout=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
        )
        self._address = re.search(r"http://([^/]+)", self._server.stdout.readline())[1]
        with build_opener(ProxyHandler({})).open(f"http://{self._address}/", timeout=120) as page:
            return page.read().decode()

    def _other(self, program, line):
        if not (shutil.which(program) and shutil.which("sh")):
            self._unavailable(f"{program} is not installed")
        if program == "curl":
            assert self._address, "the page has started no server"
            line = line.replace("localhost:8080", self._address) + " --fail --noproxy '*'"
        done = subprocess.run(["sh", "-c", line], capture_output=True, encoding="utf-8")
        assert done.returncode == 0, f"{line}\n{done.stdout}{done.stderr}"
        return done.stdout
