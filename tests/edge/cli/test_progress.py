import io
import re
import sys

import pytest

from drivers import progress
from edge.cli import statorwatch
from tests.releases.offer import command
from tests.support.service import site

LONG_RUNS = [["analyze", "--json"], ["learn"], ["report", "-o", "report.html"]]


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command on two recordings, and gives what it wrote to this standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TERM", "xterm")
    names = ["a.wav", f"a name that is {'very ' * 20}long.wav"]
    for seed, name in enumerate(names):
        command("simulate", "-c", site(tmp_path), "-o", name, "--duration", 8, "--seed", seed)

    def run(arguments, stderr):
        monkeypatch.setattr(sys, "stderr", stderr)
        statorwatch([*arguments, "-c", "site.toml", *names], standalone_mode=False)
        return stderr.getvalue()

    return run


@pytest.mark.parametrize("arguments", LONG_RUNS, ids=lambda arguments: arguments[0])
def test_a_terminal_gets_a_bar_for_each_recording(run, arguments):
    shown = run(arguments, Terminal())
    assert re.search(r"a.wav \(1 of 2\).*100%", shown)
    assert re.search(r"long.wav \(2 of 2\).*100%", shown)


@pytest.mark.parametrize("arguments", LONG_RUNS, ids=lambda arguments: arguments[0])
def test_a_pipe_gets_plain_lines_but_only_from_a_long_run(run, arguments, monkeypatch, capsys):
    monkeypatch.setattr(progress, "FIRST_LINE_S", 1e9)
    assert "1 of 2" not in run(arguments, io.StringIO())
    monkeypatch.setattr(progress, "FIRST_LINE_S", 0.0)
    monkeypatch.setattr(progress, "LINE_EVERY_S", 1e9)
    shown = run(arguments, io.StringIO())
    assert re.match(r"a.wav \(1 of 2\): \d+%\n", shown) and shown.count("%\n") == 1
    assert "1 of 2" not in capsys.readouterr().out
