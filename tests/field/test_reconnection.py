"""A cage generator that goes from delta to star in light wind, and back."""

import json
from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.baseline.baseline import Policy
from edge.baseline.book import Baselines
from edge.pipeline import Pipeline
from tests.support import circuits
from tests.support.circuits import LEAKAGE, RATE_HZ, on_grid, three, times, wandering
from tests.support.learned import learned
from tests.support.plain import ArraySource, judged, named

STAR, DELTA = 1 / 3, 1.0
EITHER_FIRST = pytest.mark.parametrize(("one", "other"), [(STAR, DELTA), (DELTA, STAR)])
SHORT = 0.019 * np.exp(2j)  # 1 % of a phase's turns, in delta
SPELL_S, OFF_S = 60, 10


def cage(wiring="phase"):
    return replace(on_grid(wiring), generator="induction", speed_rpm=(1500, 1515))


def steady(t):
    return 0.01 + 0.0003j * np.sin(t / 30)


def spells(connections, wiring="phase", short=0.0, onset_s=0, capacitors=0.0, grid=wandering):
    """A minute in each connection, which begins off line."""
    t = times(SPELL_S * len(connections))
    angle, spell = 2 * np.pi * 50.02 * t, (t // SPELL_S).astype(int)
    share = np.array(connections)[spell]
    power = 0.2 + 0.1 * np.sin(t / 7)
    magnetising = 0.3 * share + 0.18 * power**2 / share - np.resize(capacitors, len(t))[spell]
    own = 0.005 * np.exp(1j * np.pi / 3 * (share < 1))
    negative = share * (own + short * (t > onset_s) - grid(t) / LEAKAGE)
    currents = three(angle, power + 1j * magnetising, negative)
    currents += share * three(3 * angle, 0.005, 0.005)
    on_line = t % SPELL_S > OFF_S
    return circuits.measured(on_line * currents, three(angle, 1.0, grid(t)), wiring)


def test_the_recording_of_a_reconnection_is_healthy(shared, statorwatch):
    config, recording = (shared / f"failing/machines/star_delta.{end}" for end in ("toml", "wav"))
    result = json.loads(statorwatch("analyze", "-c", config, "--json", recording).stdout)
    (winding,) = (s for s in result["subjects"] if s["fault"] == "stator_winding")
    assert not result["findings"] and winding["judged_share"] > 0.8


@EITHER_FIRST
@pytest.mark.parametrize("wiring", ["phase", "two lines", "none"])
def test_reconnections_are_no_fault(one, other, wiring):
    assert not named(judged(cage(wiring), spells([one, other] * 2, wiring), RATE_HZ))


@EITHER_FIRST
@pytest.mark.parametrize(
    ("onset_s", "size"), [(100, 1), (125, 1), (65, 2)], ids=["on line", "off line", "unseen"]
)
def test_a_short_is_named_in_either_connection(one, other, onset_s, size):
    signal = spells([one, other, one], short=size * SHORT, onset_s=onset_s, grid=steady)
    (finding,) = judged(cage(), signal, RATE_HZ).findings
    assert finding.fault == "stator_winding" and 0 < finding.time_s - onset_s < 18


@EITHER_FIRST
def test_each_recording_is_held_against_the_baseline_of_its_connection(one, other):
    baselines = learned(cage(), [ArraySource(spells([it] * 2), RATE_HZ) for it in (one, other)])
    for connection in (other, one):
        for short, faults in ((0, []), (SHORT, ["stator_winding"])):
            signal = spells([connection], short=short)
            assert named(judged(cage(), signal, RATE_HZ, baselines=baselines)) == faults


@EITHER_FIRST
@pytest.mark.parametrize("kept", ["evidence", "baselines", "evidence and other baselines"])
def test_a_restart_in_the_other_connection_is_no_fault(one, other, kept):
    baselines = Baselines(Policy("unattended"))
    pipeline = Pipeline(cage(), RATE_HZ, baselines=baselines, live=True)
    pipeline.feed(Block(spells([one])))
    saved = json.loads(json.dumps(pipeline.snapshot()))
    if kept == "evidence":
        baselines = Baselines()
    elif kept != "baselines":
        baselines = learned(cage(), [ArraySource(spells([other]), RATE_HZ)])
    pipeline = Pipeline(cage(), RATE_HZ, baselines=baselines, live=True)
    if kept != "baselines":
        pipeline.restore(saved)
    judgements = pipeline.feed(Block(spells([other, one])))
    assert judgements and not any(judgement.severity for judgement in judgements)


def test_capacitors_that_pass_for_star_are_no_fault():
    def grid(t):
        return 0.002 + 0.012 * (t > 100)

    signal = spells([DELTA] * 2, capacitors=[0, 0.2], grid=grid)
    assert not named(judged(cage(), signal, RATE_HZ))
