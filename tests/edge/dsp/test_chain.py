from dataclasses import replace

import numpy as np
import pytest

from edge.dsp.chain import Chain
from edge.dsp.current.frames import Framer
from edge.dsp.current.spline import summed_at
from edge.dsp.decimate import OVERSAMPLING, Decimator
from edge.dsp.signals import Framing, Rotation, Track
from edge.machine import GENERATOR, Channel, Machine, Shaft
from tests.support.plain import phases, shaft_angle
from tests.support.simulated import ONE_CURRENT, PAPER, THREE_CURRENTS

RATE = 2000
FRAMING = Framing(GENERATOR, 5.5)


def hops_of(machine, samples, rate_hz=RATE, framings=(FRAMING,)):
    chain = Chain(machine, rate_hz, framings)
    return [*chain.feed(np.atleast_2d(samples)), *chain.flush()]


def frames_of(*arguments, **options):
    return [frame for hop in hops_of(*arguments, **options) for frame in hop.frames]


def times(seconds, rate_hz=RATE):
    return np.arange(round(seconds * rate_hz)) / rate_hz


def gain(factor, cycles_an_output):
    angle = 2 * np.pi * cycles_an_output / factor * np.arange(400 * factor)
    return np.hypot(*Decimator(factor).apply(np.array([np.cos(angle), np.sin(angle)]))).max()


@pytest.mark.parametrize("factor", [2, 5, 16])
def test_decimation_passes_its_band_and_stops_what_would_alias(factor):
    assert gain(factor, 1 / OVERSAMPLING) == pytest.approx(1, abs=1e-3)
    for frequency in np.linspace(1 - 1 / OVERSAMPLING, factor / 2, 25):
        assert gain(factor, frequency) < 10 ** (-78 / 20)


def test_decimation_keeps_time_and_ignores_how_its_input_is_cut():
    ramp = np.arange(3000.0)[np.newaxis]
    decimator = Decimator(7)
    pieces = [decimator.feed(piece) for piece in np.split(ramp, [1, 2, 50, 51, 777], axis=1)]
    output = np.concatenate(pieces, axis=1)[0]
    assert output == pytest.approx(7 * (np.arange(len(output)) + decimator.delay))


@pytest.mark.parametrize("cycles", [0.01, 0.1, 0.25])
def test_the_spline_follows_a_tones_running_sum_between_its_samples(cycles):
    turn = np.exp(2j * np.pi * cycles)
    steps, positions = turn ** np.arange(200), np.linspace(20, 180, 777)
    exact = turn ** (positions + 1) / (turn - 1)
    error = summed_at(steps.real, steps.imag, positions) - exact
    assert np.std(error) < 0.005 * abs(exact[0])


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("frequency_hz", [3, 11.3, 50, 400])
def test_fundamentals_from_3_to_400_hz_are_followed(frequency_hz, count):
    rpm = frequency_hz * 15
    machine = Machine("m", (rpm, 1.5 * rpm), THREE_CURRENTS[:count], "synchronous", 4)
    angle = 2 * np.pi * frequency_hz * times(12, 4000)
    noise = np.random.default_rng(1).normal(0, 0.1, (count, len(angle)))
    hops = hops_of(machine, phases(angle, count, 7.0) + 2 + noise, 4000, ())
    assert [hop.track.frequency_hz for hop in hops] == pytest.approx(
        [frequency_hz] * len(hops), rel=3e-3
    )
    assert hops[1].track.amplitude_a == pytest.approx(7, rel=2e-3)
    assert hops[1].rotation.speed_hz == pytest.approx(frequency_hz / 4, rel=1e-3)


@pytest.mark.parametrize("rows", [[0], [0, 1, 2], [0, 2, 1]])
def test_modulation_is_read_at_its_order_while_speed_and_load_swing(rows):
    t = times(40)
    speed_hz = 9.5 + 3 * np.sin(t / 12)
    angle = shaft_angle(speed_hz, RATE)
    amplitude = speed_hz * (1 + 0.002 * np.cos(3.05 * angle))
    electrical = 6 * angle + 0.003 * np.cos(0.38 * angle) + 0.001 * np.cos(4.9 * angle)
    machine = replace(PAPER, channels=THREE_CURRENTS[: len(rows)])
    frames = frames_of(machine, phases(electrical, 3, amplitude)[rows])
    assert len(frames) == int(angle[-1] / (2 * np.pi) / 50) - 1
    for frame in frames:
        assert abs(frame.amplitude[305]) == pytest.approx(0.002, rel=0.03)
        assert np.abs(frame.phase[[38, 490]]) == pytest.approx([0.003, 0.001], rel=0.05)
        assert np.abs(frame.amplitude[[38, 250, 490]]).max() < 2e-5
        assert np.abs(frame.phase[[30, 250, 305]]).max() < 2e-5
        middle = slice(round(frame.start_s * RATE), round(frame.end_s * RATE))
        assert frame.speed_hz == pytest.approx(speed_hz[middle].mean(), rel=2e-3)


def test_an_added_tone_lies_on_one_side_only():
    t = times(12)
    (frame,) = frames_of(PAPER, np.cos(2 * np.pi * 60 * t) + 0.01 * np.cos(2 * np.pi * 91 * t))
    assert abs(frame.upper[310]) == pytest.approx(0.01, rel=0.02)
    assert abs(frame.lower[310]) < 2e-4


def test_frames_of_a_slower_shaft_count_its_own_revolutions():
    angle = shaft_angle(np.full(100 * RATE, 12.0), RATE)
    current = phases(6 * angle, 1, 1 + 0.004 * np.cos(4.2 * angle / 10))
    (frame,) = frames_of(PAPER, current, framings=[Framing(Shaft("slow", 0.1), 5)])
    assert (frame.speed_hz, abs(frame.amplitude[420])) == pytest.approx((1.2, 0.004), rel=0.02)


@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 2, 1]])
def test_sequence_components_in_either_phase_order(rows):
    machine = replace(PAPER, channels=THREE_CURRENTS)
    currents = phases(2 * np.pi * 57.3 * times(3), 3, 10.0, negative=0.3 + 0.4j)[rows]
    track = hops_of(machine, currents)[1].track
    assert track.reversed_order == (rows[1] == 2)
    assert track.sequences.mean(axis=0) == pytest.approx([10, 0.3 + 0.4j, 0], abs=0.003)


def test_lock_is_lost_at_a_stop_and_regained_and_no_frame_spans_it():
    t = times(50)
    running = (t < 20) | (t > 27)
    noise = np.random.default_rng(2).normal(0, 0.02, len(t))
    hum = 0.02 * np.cos(2 * np.pi * 50 * t)
    hops = hops_of(PAPER, running * np.cos(2 * np.pi * 60 * t) + noise + hum)
    assert all(hop.track for hop in hops if hop.end_s < 19.5 or hop.start_s > 27.5)
    assert all(not hop.track and hop.trouble for hop in hops if 20 <= hop.start_s < 26)
    frames = [frame for hop in hops for frame in hop.frames]
    assert {frame.end_s < 20.1 for frame in frames} == {True, False}
    assert all(frame.end_s < 20.1 or frame.start_s > 26.9 for frame in frames)


def test_no_frame_spans_a_gap_and_time_counts_what_was_lost():
    chain = Chain(PAPER, RATE, [FRAMING])
    current = np.cos(2 * np.pi * 60 * times(13))[np.newaxis]
    hops = [*chain.feed(current), *chain.feed(current, gap=True, lost_s=4), *chain.flush()]
    spans = [(frame.start_s, frame.end_s) for hop in hops for frame in hop.frames]
    assert spans == [pytest.approx((0, 10), abs=0.05), pytest.approx((17, 27), abs=0.05)]
    assert chain.time_s == 30


@pytest.mark.parametrize("pulses", [None, 1, 16])
def test_a_speed_channel_gives_the_angle_on_a_grid_tied_machine(pulses):
    t = times(14, 5000)
    speed_hz = 24 + 3 * np.sin(t / 4)
    angle = shaft_angle(speed_hz, 5000)
    current = phases(2 * np.pi * 50 * t, 1, 1 + 0.01 * np.cos(2.1 * angle))[0]
    sensor = 5.0 * (np.sin(pulses * angle) > 0.3) if pulses else 60 * speed_hz
    sensor = sensor + np.random.default_rng(3).normal(0, 0.05, len(t))
    channels = (*ONE_CURRENT, Channel("tacho", "speed", pulses_per_rev=pulses))
    machine = Machine("m", (1100, 1800), channels, "doubly-fed", 2, 50)
    frames = frames_of(machine, np.array([current, sensor]), 5000)
    assert len(frames) == 6
    assert [abs(frame.amplitude[210]) for frame in frames] == pytest.approx([0.01] * 6, rel=0.03)


def test_a_dead_speed_sensor_gives_no_speed():
    channels = (*ONE_CURRENT, Channel("tacho", "speed", pulses_per_rev=4))
    machine = Machine("m", (1100, 1800), channels, "doubly-fed", 2, 50)
    noise = np.random.default_rng(4).normal(0, 0.05, 5 * RATE)
    for dead in (noise, 0 * noise):
        hops = hops_of(machine, np.array([np.cos(2 * np.pi * 50 * times(5)), dead]))
        assert all(hop.track and not hop.rotation and "tacho" in hop.trouble for hop in hops)


@pytest.mark.parametrize("ripple_hz", [76, 100, 120])
def test_a_strong_line_beyond_a_frames_orders_leaves_its_images_66_db_down(ripple_hz):
    # The frames are made at 250 Hz, where interpolation mirrors such a line about 125 Hz.
    times_s = np.arange(60_000) / 1000
    steps = np.diff(0.03 * np.cos(2 * np.pi * ripple_hz * times_s) + 100j * np.pi * times_s)
    track = Track(0, 1000, True, None, None, steps, 50, 1, 3, False, 1, None)
    framer = Framer(Framing(GENERATOR, 30), 1000, 2.1)
    [frame] = framer.feed(track, Rotation(times_s, 2.08 * times_s))
    assert np.abs(frame.amplitude[100:]).max() < 0.03 / 2000
