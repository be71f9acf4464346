import signal
import subprocess

import pytest

from edge.alarms.book import AlarmBook
from edge.config.salvage import fail_safe_relays
from edge.findings import Judgement
from edge.store.lock import Lock
from edge.store.log import Log
from tests.support.output_sites import relay, write_site
from tests.support.relay_boards import Lcus
from tests.support.waiting import until


@pytest.fixture
def board(tmp_path):
    with Lcus(tmp_path / "tty") as board:
        yield board


@pytest.fixture
def site(tmp_path):
    whens = enumerate(("warning", "running", "heartbeat"), 1)
    relays = [relay(name=when, type="lcus", port="tty", channel=n, when=when) for n, when in whens]
    return write_site(tmp_path, *relays)


def test_each_relay_is_switched_in_turn_past_one_that_fails(statorwatch, site, board):
    site.write_text(relay(name="gone", type="numato", port="absent") + site.read_text())
    done = statorwatch("relay-test", "-c", site, "--seconds", 0, status=1)
    board.unplug()
    assert board.commands == [(n, level) for n in (1, 2, 3) for level in (True, False)]
    assert 'relay "running" (lcus): energised' in done.stdout
    assert 'relay "gone" failed' in done.stderr and "does not exist" in done.stderr


def test_a_latched_alarm_is_left_energised(statorwatch, site, board):
    log = Log(site.parent / "state", book := AlarmBook())
    log.add_events(book.judge([Judgement("gear", "g", "gear", 1.0, 2.0, "warning")], "measured"))
    log.commit()
    log.close()
    done = statorwatch("relay-test", "-c", site, "--seconds", 0, "warning")
    board.unplug()
    assert board.commands == [(1, False), (1, True)]
    assert "an alarm is latched" in done.stdout


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_test_releases_the_relay(command, site, board, number):
    with subprocess.Popen([command, "relay-test", "-c", site, "--seconds", "100"]) as process:
        until(lambda: board.is_on(1))
        process.send_signal(number)
    board.unplug()
    assert board.commands == [(1, True), (1, False)]


@pytest.mark.parametrize("option", ["--seconds=0", "--safe"])
def test_it_refuses_while_the_service_runs(statorwatch, site, board, option):
    with Lock(site.parent / "state"):
        assert "already running" in statorwatch("relay-test", "-c", site, option, status=1).stderr
    assert board.commands == []


def test_wrong_requests(statorwatch, site, tmp_path):
    assert '"running"' in statorwatch("relay-test", "-c", site, "runing", status=2).stderr
    assert "no relay" in statorwatch("relay-test", "-c", write_site(tmp_path), status=2).stderr
    assert statorwatch("relay-test", "-c", site, "--safe").stdout == ""


def test_safe_drops_fail_safe_relays_alone_even_with_a_broken_config(statorwatch, site, board):
    site.write_text("[storage\n" + site.read_text())
    statorwatch("relay-test", "-c", site, "--safe")
    board.unplug()
    assert set(board.commands) == {(2, False), (3, False)}


def test_safe_says_so_when_a_relay_may_still_be_energised(statorwatch, site):
    done = statorwatch("relay-test", "-c", site, "--safe", status=1)
    assert 'relay "running" may still be energised' in done.stderr
    assert done.stdout == ""


@pytest.mark.parametrize(
    ("old", "new", "channels", "mistakes"),
    [
        (b"pole_pairs", b"polepairs", [2, 3], 0),
        (b'"WT07"', b"WT07", [2, 3], 0),
        (b'"WT07"', b'"\xd6st"', [2, 3], 0),
        (b"channel = 1", b"channel = one", [2, 3], 0),
        (b'name = "running"', b"faults = 7", [2, 3], 0),
        # Its default channel is the alarm relay's, which must not be released in its place.
        (b"channel = 2", b"chanel = 2", [3], 1),
        (b"channel = 2", b"channel = two", [3], 1),
    ],
)
def test_what_is_salvaged(site, old, new, channels, mistakes):
    site.write_bytes(site.read_bytes().replace(old, new))
    relays, messages = fail_safe_relays(site)
    assert ([found.channel for found in relays], len(messages)) == (channels, mistakes)
