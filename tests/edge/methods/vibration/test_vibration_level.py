from dataclasses import replace

import numpy as np
import pytest

from drivers.sources.base import Block
from edge.dsp.vibration.levels import Levels
from edge.findings import Measure
from edge.options import Band, Limit, Options, VibrationOptions
from edge.pipeline import Pipeline
from sim import Fault
from tests.support.simulated import MA, analyzed
from tests.support.vibration import Parts, judged
from tests.support.vibration_cases import GEARED

RATE_HZ = 5000
NO_BEARINGS = replace(MA, bearings=())
LIMITS = Options(vibration=VibrationOptions(limits={"velocity_mm_s": Limit(6, 10)}))


def sine(mm_s, seconds, hz=31.7):
    """The acceleration of this RMS velocity."""
    times_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    return np.sqrt(2) * mm_s / 1000 * 2 * np.pi * hz * np.sin(2 * np.pi * hz * times_s)


def measure(signal):
    levels = Levels(RATE_HZ, (10, 1000))
    for second in signal.reshape(-1, RATE_HZ):
        levels.add(second)
    return levels.values()


def said_live(signal, options):
    said = Pipeline(NO_BEARINGS, RATE_HZ, options, live=True).feed(Block(signal[None]))
    return [j for j in said if j.fault == "vibration_level"]


def test_levels_have_their_closed_forms():
    expected = {
        "velocity_mm_s": 4,
        "acceleration_m_s2": 0.004 * 2 * np.pi * 31.7,
        "crest_factor": np.sqrt(2),
        "kurtosis": 1.5,
    }
    assert measure(sine(4, 10) + 9.81) == pytest.approx(expected, rel=0.015)
    assert measure(Parts(rate_hz=RATE_HZ).noise())["kurtosis"] == pytest.approx(3, abs=0.1)


def test_velocity_leaves_out_tower_sway_and_high_tones():
    signal = sine(4, 10) + sine(100, 10, hz=0.3) + sine(10, 10, hz=1500)
    assert measure(signal)["velocity_mm_s"] == pytest.approx(4, rel=0.01)


def test_without_limits_levels_are_trended_but_vouch_for_nothing():
    [judgement] = said_live(sine(4, 12), None)
    assert judgement.trends["velocity_mm_s"] == pytest.approx(4, rel=0.01)
    assert judged(sine(4, 12), NO_BEARINGS, RATE_HZ).verdict == "cannot_judge"


@pytest.mark.parametrize("seconds", [1, 10, 45])
@pytest.mark.parametrize(("mm_s", "severities"), [(5, []), (7, ["warning"]), (11, ["alarm"])])
def test_a_record_against_the_limits(mm_s, severities, seconds):
    analysis = judged(sine(mm_s, seconds), NO_BEARINGS, RATE_HZ, LIMITS)
    assert [finding.severity for finding in analysis.findings] == severities
    assert analysis.verdict == ("fault" if severities else "healthy")
    assert all(f"is {mm_s} mm/s" in finding.message for finding in analysis.findings)


def test_a_gust_does_not_count_and_a_finding_does_not_flicker():
    periods = [5, 12, 12, 5, 7, 7, 7, 5.7, 5, 5]
    said = said_live(np.concatenate([sine(mm_s, 10) for mm_s in periods]), LIMITS)
    assert [j.severity for j in said] == [None] * 6 + ["warning"] * 2 + [None]


@pytest.mark.parametrize(
    ("machine", "failure", "onset_s", "problems"),
    [
        (GEARED, "stuck", 0, ["silent"]),
        (GEARED, "open", 10, ["silent"]),
        (GEARED, "clipped", 0, ["saturated"]),
        (MA, "clipped", 0, ["saturated"]),
        (MA, "stuck", 0, []),  # with no measured speed, the machine may just be standing
    ],
)
def test_failed_sensors(machine, failure, onset_s, problems):
    faults = [Fault("sensor", "de", onset_s=onset_s, failure=failure)]
    analysis = analyzed(machine, 35, LIMITS, rate_hz=RATE_HZ, faults=faults)
    assert [(f.subject, f.evidence["problem"]) for f in analysis.findings] == [
        (("sensor", "de"), problem) for problem in problems
    ]
    assert analysis.verdict == ("fault" if problems else "cannot_judge")


@pytest.mark.parametrize("machine", [MA, GEARED])
def test_a_stop_is_no_fault_of_sensor_or_machine(machine):
    analysis = analyzed(machine, 200, LIMITS, rate_hz=RATE_HZ, stops=[(30, 100)], adc_bits=16)
    assert analysis.verdict == "healthy"


def test_values_that_are_not_numbers_are_a_sensor_fault():
    signal = sine(4, 5)
    signal[::100] = np.nan
    [finding] = judged(signal, MA, RATE_HZ).findings
    assert finding.evidence == {"problem": "invalid"}


def banded(limit, *band):
    chosen = VibrationOptions(limits={"x": limit}, bands=[Band("x", *band)])
    return Options(vibration=chosen)


@pytest.mark.parametrize(
    ("velocity", "band_hz", "tones_hz"),
    [
        (False, (0.1, 10), [0.2, 3]),
        (True, (0.1, 10), [0.2, 3]),
        (False, (0.1, 1000), [0.2, 3, 24, 600]),  # 24 Hz lies in both of the spectra used
        (False, (10, 2000), [24, 600]),
    ],
)
def test_a_band_holds_its_own_tones_and_nothing_of_a_loud_mesh_or_drift(
    velocity, band_hz, tones_hz
):
    times_s = np.arange(90 * RATE_HZ) / RATE_HZ
    peaks = {0.2: 0.05, 3: 0.1, 24: 0.2, 600: 0.3, 2396.3: 50}
    signal = sum(peak * np.sin(2 * np.pi * hz * times_s) for hz, peak in peaks.items())
    options = banded(Limit(1e3), velocity, band_hz, 10)
    said = said_live(signal + 9.81 + 0.01 * times_s, options)
    sizes = [peaks[hz] * (1000 / (2 * np.pi * hz) if velocity else 1) for hz in tones_hz]
    assert said[-1].trends["x"] == pytest.approx(np.linalg.norm(sizes) / 2**0.5, rel=0.02)


def test_a_long_period_averages_out_a_gust_and_waits_until_it_is_full():
    options = banded(Limit(6, 10), True, (10, 1000), 60)
    gust = said_live(np.concatenate([sine(mm_s, 30) for mm_s in (7, 3, 3, 7, 3)]), options)
    assert not any(j.severity for j in gust)
    assert gust[5].measure == Measure("x", pytest.approx(29**0.5, rel=0.01), 6, 10)
    assert [j.severity for j in said_live(sine(7, 75), options)] == [None] * 5 + ["warning"] * 2


def test_a_record_too_short_for_a_slow_band_is_not_healthy():
    analysis = judged(sine(4, 10), NO_BEARINGS, RATE_HZ, banded(Limit(1), False, (0.1, 10)))
    assert analysis.verdict == "cannot_judge" and "needs 30 s" in analysis.reason
