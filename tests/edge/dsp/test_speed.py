"""Speed with no sensor: what is given is right, and what cannot be known is declined."""

from dataclasses import replace

import numpy as np
import pytest

from edge.dsp.chain import Chain
from edge.dsp.signals import Framing
from edge.dsp.speed.sensorless import MeshLines
from edge.machine import GENERATOR, Bearing, BearingOrders, Channel, Gear, Machine, Shaft
from tests.support.physical import draw
from tests.support.simulated import ACCELEROMETER, DOUBLY_FED, ONE_CURRENT, THREE_CURRENTS
from tests.support.speed import errors, gearbox, hops

RATE_HZ = 2400
SENSORLESS = Machine("T", (1050, 1950), THREE_CURRENTS, "doubly-fed", 2, 50)
GEARED = replace(DOUBLY_FED, channels=(ACCELEROMETER,), generator=None, pole_pairs=None)
CAGE = Machine("T", (1500, 1517), THREE_CURRENTS, "induction", 2, 50, gear_ratio=60)
TWO_SPEED = replace(CAGE, speed_rpm=(1000, 1517), speed_bands_rpm=((1000, 1012), (1500, 1517)))
BELTS = {12 * k: size for k, size in {-3: 0.004, -2: 0.03, -1: 0.01, 1: 0.005, 2: 0.008}.items()}


def stator(duration_s, rpm, lines=BELTS, size=lambda _: 1.0, grid_hz=50.02, rate_hz=RATE_HZ):
    """(three currents, true revolutions), with `lines` at orders from the fundamental."""
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    revs = np.cumsum(rpm(times_s) if callable(rpm) else np.full_like(times_s, rpm)) / 60 / rate_hz
    grid = np.exp(2j * np.pi * grid_hz * times_s)
    vector = grid + 0.05 / grid + 0.05 / grid**5 + 0.03 * grid**7 + 0.01 / grid**11
    vector += sum(grid * a * np.exp(2j * np.pi * order * revs) for order, a in lines.items())
    phases = np.exp(-2j * np.pi * np.arange(3) / 3)[:, np.newaxis]
    noise = 0.004 * np.random.default_rng(1).standard_normal((3, len(revs)))
    return (size(times_s) * vector * phases).real + noise, revs


def rpms(found):
    return [round(60 * hop.rotation.speed_hz) if hop.rotation else None for hop in found]


def angle_error_revs(found, rate_hz, true_revs):
    """The spread of the error in angle, with the hops joined end to end."""
    times_s, turned, misses = np.arange(len(true_revs)) / rate_hz, 0.0, []
    for rotation in (hop.rotation for hop in found[1:-1]):
        revs = rotation.revs - rotation.revs[0] + turned
        misses += list(revs - np.interp(rotation.times_s, times_s, true_revs))
        turned = revs[-1]
    return np.ptp(misses)


@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 2, 1], [1]])
def test_a_stator_gives_speed_and_angle_in_gusts(rows):
    currents, revs = stator(12, lambda t: 1280 + 120 * np.sin(t / 2) + 2 * np.sin(10.7 * t))
    found = hops(replace(SENSORLESS, channels=THREE_CURRENTS[: len(rows)]), RATE_HZ, currents[rows])
    assert np.all(np.abs(errors(found, RATE_HZ, revs)) < [hop.rotation.error for hop in found])
    assert max(hop.rotation.error for hop in found) < 0.003
    assert angle_error_revs(found, RATE_HZ, revs) < 0.003


@pytest.mark.parametrize(
    ("rpm", "lines"),
    [
        (1500.5, BELTS),  # among the grid's harmonics
        (1350, {}),
        (1350, {-21: 0.01, 21: 0.01, -42: 0.005, 42: 0.005}),  # a mesh, which fits k = 2 and 4
        (1350, {-12: 0.02, 12: 0.02}),  # any modulation
        (1350, {-4: 0.01, 8: 0.005, -12: 0.01}),  # unequal rotor phases, which fit 450 rpm
        (700, BELTS | {-48: 0.02, 48: 0.02}),  # its even lines are where 1400 rpm has all of them
    ],
)
def test_a_stator_that_does_not_tell_the_speed_is_declined(rpm, lines):
    found = hops(SENSORLESS, RATE_HZ, stator(6, rpm, lines)[0])
    assert rpms(found) == [None] * 3
    assert all(hop.running and "speed" in hop.trouble for hop in found)


def test_a_bearings_pairs_of_lines_are_not_taken_for_the_belts():
    bearing = Bearing("b", BearingOrders(7.2, 9.8, 3.1, 0.42))
    lines = {sign * k * 9.8: 0.01 / k for k in (1, 2) for sign in (-1, 1)}
    found = hops(replace(SENSORLESS, bearings=(bearing,)), RATE_HZ, stator(6, 1700, lines)[0])
    assert rpms(found) == [None] * 3


def test_a_crossing_of_synchronous_speed_is_bridged_but_a_long_stay_is_not():
    profile = [0, 3, 9, 13, 17, 21, 50], [1460, 1500.6, 1500.6, 1540, 1540, 1500.6, 1500.6]
    currents, revs = stator(50, lambda t: np.interp(t, *profile))
    found = hops(SENSORLESS, RATE_HZ, currents)
    assert all(hop.rotation for hop in found[:18]) and not found[-1].rotation
    shares = errors(found, RATE_HZ, revs)
    assert all(abs(e) < h.rotation.error for e, h in zip(shares, found, strict=True) if h.rotation)


def test_block_size_changes_nothing():
    currents, _ = stator(5, 1650)
    whole, cut = (hops(SENSORLESS, RATE_HZ, currents, block=size) for size in (1 << 20, 777))
    assert [hop.rotation.speed_hz for hop in whole] == [hop.rotation.speed_hz for hop in cut]


@pytest.mark.parametrize(("gain", "doubted"), [(1.01, False), (1.06, True)])
def test_the_stator_checks_a_speed_channel_and_stands_in_for_a_wrong_one(gain, doubted):
    machine = replace(SENSORLESS, channels=(*THREE_CURRENTS, Channel("tacho", "speed")))
    currents, _ = stator(10, 1350)
    last = hops(machine, RATE_HZ, np.vstack([currents, np.full(currents.shape[1], 1350 * gain)]))[
        -1
    ]
    assert (
        "tacho gives 1431 rpm, but the stator current shows 1350" in last.speed_doubt
    ) == doubted
    assert bool(last.speed_doubt) == doubted
    assert rpms([last]) == [pytest.approx(1350 if doubted else 1350 * gain, abs=1)]


def test_the_stator_contradicts_a_stated_speed():
    last = hops(replace(SENSORLESS, speed_rpm=(1650, 1650)), RATE_HZ, stator(8, 1350)[0])[-1]
    assert "speed_rpm gives 1650 rpm, but the stator current shows 1350 rpm" in last.speed_doubt
    assert not last.rotation


@pytest.mark.parametrize("seed", [1, 2])
def test_meshes_give_speed_and_angle_among_standing_tones(seed):
    felt, revs = gearbox(GEARED, 5000, 6, seed, period_s=12)
    found = hops(GEARED, 5000, felt)
    assert np.abs(errors(found, 5000, revs)).max() < 0.002
    assert angle_error_revs(found, 5000, revs) < 0.005


@pytest.fixture
def searched(monkeypatch):
    """The start of each hop in which the meshes were searched for."""
    starts_s, search = [], MeshLines.search
    monkeypatch.setattr(
        MeshLines, "search", lambda lines, s: starts_s.append(s.start_s) or search(lines, s)
    )
    return starts_s


def test_a_comb_is_followed_without_searching_and_dropped_when_the_meshes_fall_silent(searched):
    felt, revs = gearbox(GEARED, 5000, 8, seed=2, period_s=12)
    felt[:, 30_000:] = gearbox(GEARED, 5000, 8, seed=2, period_s=12, mesh=0)[0][:, 30_000:]
    found = hops(GEARED, 5000, felt)
    assert np.abs(errors(found[:5], 5000, revs)).max() < 0.002
    assert not {2, 3, 4} & set(searched)
    assert not found[7].rotation


def test_a_still_comb_is_searched_for_longer_before_it_is_followed(searched):
    hops(GEARED, 5000, gearbox(GEARED, 5000, 8, seed=1, swing=0)[0])
    assert searched[:6] == [0, 1, 2, 3, 4, 5]
    assert 7 not in searched


@pytest.mark.parametrize(("harmonics", "rpm"), [((2, 4), None), ((1, 2), 1404)])
def test_the_shafts_line_bears_out_a_still_series_only_if_that_leaves_one_speed(harmonics, rpm):
    revs = 23.4 * np.arange(24000) / 8000
    felt = np.random.default_rng(1).standard_normal(len(revs))
    felt += sum(np.cos(2 * np.pi * order * revs) for order in (1, *(23 * k for k in harmonics)))
    chain = Chain(GEARED, 8000, reference=MeshLines(GEARED, 8000))
    assert rpms([*chain.feed(felt[np.newaxis]), *chain.flush()]) == [rpm] * 3


def test_a_converters_harmonics_alone_are_not_taken_for_a_mesh():
    times_s = np.arange(15000) / 5000
    felt = np.random.default_rng(1).standard_normal(len(times_s))
    felt += sum(np.cos(2 * np.pi * k * 577 * times_s) for k in (1, 2, 3))
    assert rpms(hops(GEARED, 5000, felt[np.newaxis])) == [None] * 3


def test_lines_that_either_of_two_stages_could_make_are_declined():
    middle, rotor = Shaft("slow", 0.5), Shaft("rotor", 0.25)
    fast = Gear("fast", middle, GENERATOR, 46, {})
    machine = replace(GEARED, gears=(Gear("slow", rotor, middle, 77, {}), fast))
    revs = np.cumsum(np.linspace(21, 23, 15000)) / 5000
    felt = np.random.default_rng(1).standard_normal(len(revs))
    felt += sum(np.cos(2 * np.pi * k * 23 * revs) for k in (1, 2, 3))
    assert rpms(hops(machine, 5000, felt[np.newaxis])) == [None] * 3
    assert all(rpms(hops(replace(machine, gears=(fast,)), 5000, felt[np.newaxis])))


def test_a_bearings_harmonics_are_not_taken_for_a_slow_stages():
    revs = np.cumsum(np.linspace(21, 23, 15000)) / 5000
    felt = np.random.default_rng(1).standard_normal(len(revs))
    felt += sum(2 * np.cos(2 * np.pi * k * 3.9 * revs) for k in range(1, 5))  # the mesh is at 3.7
    assert rpms(hops(GEARED, 5000, felt[np.newaxis])) == [None] * 3
    felt += sum(np.cos(2 * np.pi * order * revs) for order in (1, 23, 46))
    assert np.abs(errors(hops(GEARED, 5000, felt[np.newaxis]), 5000, revs)).max() < 0.002


def test_meshes_object_to_a_stated_speed_but_do_not_replace_it():
    felt, _ = gearbox(GEARED, 5000, 5, seed=1, swing=0)
    last = hops(replace(GEARED, speed_rpm=(1600, 1600)), 5000, felt)[-1]
    assert "but the gears' mesh shows 14" in last.speed_doubt
    assert rpms([last]) == [1600]


@pytest.mark.parametrize("machine", [SENSORLESS, GEARED, TWO_SPEED], ids=lambda m: m.speed_from)
@pytest.mark.parametrize("rate_hz", [10, 210, 3000])
def test_broken_and_short_signals_give_no_speed(machine, rate_hz):
    noise = np.random.default_rng(1).standard_normal((len(machine.channels), 3 * rate_hz))
    holed = np.where(np.arange(noise.shape[1]) % 7, noise, np.nan)
    for samples in (noise[:, :1], noise[:, : rate_hz // 3], 0 * noise, 1e14 * noise, holed):
        assert not any(rpms(hops(machine, rate_hz, samples)))


def cage(duration_s, rpm, order, **options):
    return stator(duration_s, rpm, {order: 0.001, -order: 0.001}, rate_hz=1300, **options)[0]


@pytest.mark.parametrize("order", [1, 3 / 60], ids=["shaft", "blades"])
@pytest.mark.parametrize("rpm", [1006, 1508])
def test_of_two_speeds_the_signal_chooses(rpm, order):
    found = hops(TWO_SPEED, 1300, cage(6 if order == 1 else 60, rpm, order))
    assert set(rpms(found)) <= {None, rpm} and rpms(found)[-1] == rpm


def test_of_two_speeds_neither_is_guessed():
    found = hops(TWO_SPEED, 1300, cage(40, 1006, 2.7))
    assert not any(rpms(found)) and "which of the two" in found[-1].trouble


def test_a_change_of_winding_is_followed_within_seconds_and_starts_a_new_frame():
    currents = cage(36, lambda t: np.where(t < 16, 1508, 1006), 1)
    found = hops(TWO_SPEED, 1300, currents, [Framing(GENERATOR, 5)])
    frames = [frame for hop in found for frame in hop.frames]
    assert {round(frame.speed_hz, 2) for frame in frames} == {25.14, 16.77}
    assert rpms(found)[12:] == [1006] * 6


def test_a_slow_winding_that_was_not_described_is_reported():
    slow, fast = (hops(CAGE, 1300, cage(10, rpm, 1))[-1] for rpm in (1006, 1508))
    assert "about 100" in slow.speed_doubt and not slow.rotation
    assert not fast.speed_doubt and fast.rotation


def test_a_fast_clock_is_reported_and_orders_stay_right():
    found = hops(replace(CAGE, channels=ONE_CURRENT), 1300 * 0.96, cage(8, 1508.5, 1)[:1])
    assert "48.0 Hz, not 50 Hz" in found[-1].speed_doubt and "fast" in found[-1].speed_doubt
    assert found[-1].rotation.speed_hz == pytest.approx(0.96 * 1508.5 / 60, rel=0.001)


DIRECT = Machine("T", (60, 120), THREE_CURRENTS, "synchronous", 8, rated_current_a=0.707)


def test_frames_that_ask_go_on_through_a_lull():
    times_s = np.arange(200 * 30) / 200
    size = np.interp(times_s, [10, 13, 17, 20], [0.3, 0.01, 0.01, 0.3])
    size *= 1 + 0.01 * np.cos(2 * np.pi * 3.5 * 1.5 * times_s)
    currents = size * np.cos(2 * np.pi * (12 * times_s - np.arange(3)[:, np.newaxis] / 3))
    frames = {}
    for lasting in (False, True):
        found = hops(DIRECT, 200, currents, [Framing(GENERATOR, 5, 32, 32, lasting)])
        frames[lasting] = [frame for hop in found for frame in hop.frames]
        assert found[7].running is False and not found[7].track
    assert not frames[False]
    assert abs(frames[True][0].amplitude[round(3.5 * 32)]) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize(
    ("hz", "size", "limit", "running"),
    [
        (12, 1, 9, True),
        (12, 0.01, 9, False),
        (12, 0, 9, False),
        (12, 1, 0.5, True),
        (47, 1, 9, True),
    ],
    ids=["loaded", "idling", "standing", "clipped", "out of range"],
)
def test_running_is_told_even_when_nothing_can_be_judged(hz, size, limit, running):
    cycles = hz * np.arange(6000) / 1000 - np.arange(3)[:, np.newaxis] / 3
    noise = 0.001 * np.random.default_rng(1).standard_normal(cycles.shape)
    currents = np.clip(size * np.cos(2 * np.pi * cycles) + noise, -limit, limit)
    assert hops(DIRECT, 1000, currents)[1].running is running


def test_vibration_alone_tells_two_speeds_by_the_shafts_line():
    times_s = np.arange(5000) / 1000
    felt = np.random.default_rng(1).standard_normal(5000) + np.cos(2 * np.pi * 16.8 * times_s)
    machine = replace(TWO_SPEED, channels=(ACCELEROMETER,))
    assert rpms(hops(machine, 1000, felt[np.newaxis]))[-3:] == [1006] * 3


def test_a_converters_harmonics_and_a_chance_line_do_not_outvote_steady_meshes():
    machine = draw(3000, "doubly-fed").machine
    machine = replace(machine, channels=(ACCELEROMETER,), generator=None)
    felt, revs = gearbox(machine, 8000, 10, 3000, swing=0)
    assert np.nanmax(np.abs(errors(hops(machine, 8000, felt), 8000, revs))) < 0.005
