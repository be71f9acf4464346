import logging
import os

from edge.service.journal import BURST, UNLIMITED, Journal
from tests.support.waiting import until


def say(journal, text, name="edge.service", level=logging.INFO):
    journal.handle(logging.LogRecord(name, level, "", 0, text, (), None))


def test_repeats_are_held_back_and_the_last_state_is_told(capfd):
    journal = Journal()
    for number in range(100):
        say(journal, f"gap of {number} s")
        say(journal, "judging")
    say(journal, "gap of 1.5 s")
    say(journal, "the disk is full")
    assert len(capfd.readouterr().err.splitlines()) == 2 * BURST + 1
    journal.flush()
    assert capfd.readouterr().err.endswith("gap of 1.5 s (the last of 96 more like it)\n")


def test_what_was_held_back_follows_by_itself(capfd):
    journal = Journal(window_s=0.3)
    for _ in range(1000):
        say(journal, "gap")
    until(lambda: "more like it" in capfd.readouterr().err)


def test_alarms_are_never_held_back(capfd):
    journal = Journal()
    for number in range(50):
        say(journal, f"#{number} raised", UNLIMITED)
    assert len(capfd.readouterr().err.splitlines()) == 50


def test_the_journal_gets_one_line_with_its_priority(capfd, monkeypatch):
    stream = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
    say(Journal(), "two\nlines", level=logging.ERROR)
    assert capfd.readouterr().err == "<3>two lines\n"
