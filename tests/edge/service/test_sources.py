"""The service on several sources."""

import threading

import numpy as np
import pytest

from drivers.errors import RunError
from drivers.sources.base import Block
from edge.config.load import load_config, parse_config
from edge.pipeline import Pipeline
from edge.service import Service
from edge.service.clocks import SourceClock
from edge.service.sources import Sources
from edge.store.captures import read_captures
from tests.support.service import Hardware, relay, site
from tests.support.two_hats import SIMULATED, two_hats


def play(config, script):
    """Runs the service until the script ends. That yields what it waits for in the status."""
    steps, events = script(), []
    wanted = [next(steps)]

    def watch(step):
        events.extend(step.events)
        assert step.time_s < 900, service.status()
        if wanted and wanted[0](status := service.status()):
            try:
                wanted[0] = steps.send(status)
            except StopIteration:
                wanted.clear()
                service.stop()

    (service := Service(config, watch=watch)).run()
    return events


def monitor_is(state):
    return lambda status: status["monitor"]["state"] == state


def subject(status, fault, component):
    return next(s for s in status["subjects"] if (s["fault"], s["component"]) == (fault, component))


def test_two_boards_name_one_fault_and_each_may_be_pulled_and_put_back(
    tmp_path, monkeypatch, program, caplog
):
    program("cc")
    hats, path = two_hats(tmp_path, monkeypatch, onset_s=0, rates_hz=(2000, 12_800))

    def script():
        status = yield lambda s: s["alarms"] and len(s["alarms"][0]["seen_by"]) == 2
        assert [source["sample_rate_hz"] for source in status["sources"]] == [2000, 12_800]
        for address, name, sensor in ((1, "vibration", "front"), (0, "currents", "ia")):
            hats.pull(address)
            lost_s = (yield monitor_is("degraded"))["time_s"]
            status = yield lambda s, lost_s=lost_s: s["time_s"] > lost_s + 10
            assert status["monitor"]["state"] == "degraded"
            assert (relay(status, "system"), relay(status, "alarm")) == (False, True)
            assert [s["name"] for s in status["sources"] if s["state"] == "lost"] == [name]
            assert subject(status, "sensor", sensor)["state"] == "cannot_judge"
            assert f'source "{name}" is lost' in subject(status, "sensor", sensor)["reason"]
            rear = subject(status, "bearing_inner", "rear")
            assert rear["state"] == ("healthy" if address else "cannot_judge")
            hats.put_back(address)
            assert relay((yield monitor_is("watching")), "system")

    events = play(load_config(path), script)
    assert [event.kind for event in events] == ["raised", "confirmed"]
    assert events[0].alarm.subject == ("bearing_outer", "front")
    captures = read_captures(tmp_path / "state", events[0].alarm)
    assert {(c.source, len(c.channels)) for c in captures} == {("currents", 3), ("vibration", 2)}

    def restart_without_a_board():
        status = yield lambda s: any(row["state"] == "healthy" for row in s["subjects"])
        assert status["monitor"]["state"] == "degraded"

    hats.pull(1)
    with caplog.at_level("INFO"):
        assert not play(load_config(path), restart_without_a_board)
    assert "carrying on with the evidence" in caplog.text


def test_a_source_with_a_wrong_clock_vouches_for_nothing(tmp_path, monkeypatch, program):
    program("cc")
    _, path = two_hats(tmp_path, monkeypatch, 1e9, rates_hz=(2000, 3200), ppm=(30_000, 0))

    def script():
        status = yield monitor_is("degraded")
        assert [source["state"] for source in status["sources"]] == ["doubted", "delivering"]
        assert not relay(status, "system")
        assert subject(status, "sensor", "ia")["state"] == "cannot_judge"
        assert "samples a second, not 2000" in subject(status, "sensor", "ia")["reason"]

    assert not play(load_config(path), script)


def test_a_device_that_hangs_as_it_opens_does_not_hold_up_the_other():
    entered, released = threading.Event(), threading.Event()

    class Hanging(Hardware):
        def open(self):
            if self.opened_at:
                entered.set()
                released.wait(60)
            return super().open()

    devices = {
        "currents": Hardware(iter(lambda: 0.01, None)),
        "vibration": Hanging([RunError("gone")]),
    }
    sources = Sources(parse_config(SIMULATED), devices, False, None, 1.0)
    try:
        while not entered.is_set():
            sources.read()
        assert sum(bool(sources.read().samples.size) for _ in range(20)) >= 10
        assert sources.problems == ['source "vibration" is lost: gone']
    finally:
        sources.close()
        released.set()


def test_a_stored_signal_that_ends_early_is_lost_and_the_other_goes_on(tmp_path):
    text = SIMULATED.replace("# currents", "duration_s = 20").replace(
        "# vibration", "duration_s = 3"
    )
    config, seen = parse_config(text, tmp_path / "site.toml"), []
    service = Service(config, fast=True, watch=lambda _: seen.append(service.status()))
    service.run()
    assert seen[-1]["time_s"] == pytest.approx(20)
    assert seen[-1]["monitor"]["problems"] == [
        'source "vibration" is lost: its signal ended at 3 s'
    ]
    assert subject(seen[-1], "sensor", "ia")["state"] == "healthy"


@pytest.mark.parametrize("ppm", [-100, 100, 3000])
def test_a_clock_is_followed_through_jitter_stalls_and_a_gap(ppm):
    rng, clock = np.random.default_rng(1), SourceClock()
    signal_s = np.arange(0.5, 2400, 0.5)
    true_s = 7 + signal_s / (1 + 1e-6 * ppm) + 0.8 * (signal_s > 2000)
    come_s = true_s + rng.uniform(0, 0.05, len(true_s))
    come_s = np.maximum.accumulate(np.where(signal_s % 300 == 0, come_s + 15, come_s))
    placed_s = []
    for at_s, now_s in zip(signal_s, come_s, strict=True):
        if at_s == 2000.5:
            clock.restart()
        placed_s.append(clock.place(at_s, now_s))
    settled = (signal_s > 120) & ((signal_s < 2000) | (signal_s > 2020))
    assert np.abs(placed_s - true_s)[settled].max() < 0.01
    assert clock.ppm == pytest.approx(ppm, abs=10)


def test_under_a_doubted_clock_an_only_source_s_findings_count_and_nothing_else_does(tmp_path):
    device = Hardware([])
    pipeline = Pipeline(load_config(site(tmp_path)).machine, device.open())
    assert any(j.counts for j in pipeline.feed(Block(device.samples(10))))
    pipeline.doubt("", "the clock is wrong")
    said = pipeline.feed(Block(device.samples(10)))
    assert said
    assert not any(judgement.counts for judgement in said)
    assert {(a.state, a.reason) for a in pipeline.accounts()} == {
        ("cannot_judge", "the clock is wrong")
    }
    device.short_circuit()
    assert any(j.severity for j in pipeline.feed(Block(device.samples(30))))
