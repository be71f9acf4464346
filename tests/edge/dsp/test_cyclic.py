import numpy as np
import pytest
import scipy.signal

from edge.dsp.vibration.cyclic import AnglePower, FixedLines, Layout, OrderAverager
from edge.dsp.vibration.whiten import Whitener
from tests.support.vibration import RATE_HZ, Parts

SPEED_HZ = 25.0


def order_map(signal, revs, piece=RATE_HZ, speed_hz=SPEED_HZ):
    layout = Layout(RATE_HZ, speed_hz, 22)
    power, averager = AnglePower(layout), OrderAverager(layout)
    turned = np.append(0, revs)
    for start in range(0, len(signal), piece):
        part = signal[start : start + piece].astype("f4")
        at = np.arange(1, len(part) + 1)
        averager.feed(power.feed(part, part, at, turned[start + at] - turned[start])[0])
    averager.finish()
    return averager.take(speed_hz)


def direct_coherence(signal, cyclic_hz, length=256):
    """Ma's equations 14 to 18, with numerator and denominator each averaged over segments."""
    shift = np.exp(1j * np.pi * cyclic_hz * np.arange(len(signal)) / RATE_HZ)
    settings = {"fs": RATE_HZ, "nperseg": length, "noverlap": length * 3 // 4, "detrend": False}
    u, v = signal / shift, signal * shift
    carriers_hz, cross = scipy.signal.csd(v, u, return_onesided=False, **settings)
    uu, vv = (scipy.signal.welch(x, return_onesided=False, **settings)[1] for x in (u, v))
    return carriers_hz, np.abs(cross) / np.sqrt(uu * vv)


@pytest.mark.parametrize("order", [1, 3.5, 12, 20])
def test_modulated_noise_has_its_closed_form(order):
    parts, depth = Parts(speed_hz=SPEED_HZ), 0.5
    spectrum = order_map(parts.noise() * (1 + depth * parts.wave(order)), parts.revs)
    whole = spectrum.coherence[-1]
    assert spectrum.orders[whole.argmax()] == order
    assert whole.max() == pytest.approx(depth / (1 + depth**2 / 2), rel=0.04)
    assert spectrum.orders[spectrum.envelope.argmax()] == order


@pytest.mark.parametrize("harmonic", [1, 2, 3])
def test_it_agrees_with_the_direct_averaged_estimator(harmonic):
    parts = Parts(speed_hz=SPEED_HZ)
    signal = parts.noise() + 14 * parts.impacts(3.5, 9000, slip=0, decay_s=1.5e-4)
    spectrum = order_map(signal, parts.revs)
    carriers_hz, direct = direct_coherence(signal, harmonic * 3.5 * SPEED_HZ)
    expected = [
        direct[(carriers_hz >= low) & (carriers_hz <= high)].mean()
        for low, high in spectrum.bands_hz[: spectrum.slices]
    ]
    fast = spectrum.coherence[: spectrum.slices, round(harmonic * 3.5 * spectrum.revs)]
    assert max(expected) > 0.6 and min(expected) < 0.1
    np.testing.assert_allclose(fast, expected, atol=0.05)


def test_a_line_keeps_its_height_while_speed_swings():
    heights = []
    for swing in (0, 0.15):
        parts = Parts(speed_hz=SPEED_HZ, swing=swing)
        signal = parts.noise() * (1 + 0.5 * parts.wave(3.5))
        heights.append(order_map(signal, parts.revs).coherence[-1, 224])
    unfollowed = order_map(signal, SPEED_HZ * parts.times_s).coherence[-1].max()
    assert heights[1] == pytest.approx(heights[0], rel=0.02)
    assert unfollowed < heights[0] / 2


def test_a_slow_shaft_averages_many_windows_to_a_point():
    parts = Parts(speed_hz=2.0)
    spectrum = order_map(parts.noise() * (1 + 0.5 * parts.wave(10)), parts.revs, speed_hz=2.0)
    assert spectrum.revs == 19
    assert spectrum.coherence[-1, 190] == pytest.approx(0.5 / 1.125, rel=0.03)


def test_how_the_signal_is_cut_does_not_matter():
    parts = Parts(seconds=4, speed_hz=SPEED_HZ, swing=0.05)
    signal = parts.ma(2)
    whole, cut = (order_map(signal, parts.revs, piece) for piece in (len(signal), 7001))
    np.testing.assert_allclose(cut.coherence, whole.coherence, atol=2e-3)


def test_one_loud_knock_does_not_spoil_the_other_frames():
    parts = Parts(speed_hz=SPEED_HZ)
    signal = parts.noise() * (1 + 0.3 * parts.wave(3.5))
    signal[100_000] = 3000
    whole = order_map(signal, parts.revs).coherence[-1]
    assert whole[224] > 5 * np.median(whole)


def test_fixed_lines_tell_hertz_from_orders():
    parts, layout = Parts(seconds=2, speed_hz=SPEED_HZ, swing=0.15), Layout(RATE_HZ, 29, 22)
    signal = (parts.noise() * (1 + 0.5 * parts.tone(100))).astype("f4")
    fixed = FixedLines(layout, [100.0, 120.0])
    fixed.feed(*AnglePower(layout).feed(signal, signal, np.arange(len(signal)) + 1, parts.revs))
    lines = fixed.take()
    assert lines[100][-1] == pytest.approx(0.5 / 1.125, rel=0.06)
    assert lines[120][-1] < 0.03


def test_whitening_keeps_timing_and_takes_out_slopes_and_tones():
    parts = Parts(seconds=4)
    signal = scipy.signal.lfilter([1], [1, -0.9], parts.noise()) + 10 * parts.tone(5000)
    signal[50_000] += 300
    whitener = Whitener(RATE_HZ)
    pieces = np.array_split(signal.astype("f4"), 5)
    white = np.concatenate([whitener.feed(piece, piece is pieces[-1]) for piece in pieces])
    assert len(white) == len(signal)
    assert np.abs(white).argmax() == 50_000
    hz, power = scipy.signal.welch(white[60_000:], RATE_HZ, nperseg=64)
    slope, tone = power[(hz > 2000) & (hz < 12000) & (np.abs(hz - 5000) > 600)], power[hz == 5200]
    assert slope.max() < 2 * slope.min()  # it was 11 times
    assert tone < 3 * slope.mean()  # it was over 1000 times
    tonal, noisy = whitener.tonal_shares(np.array([[4600, 5400], [8000, 9000]]))
    assert tonal > 0.9 and noisy < 0.05
