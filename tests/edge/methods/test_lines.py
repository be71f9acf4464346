import numpy as np
import pytest

from edge.catalogue import electrical
from edge.dsp.current.line_levels import LineWindows, OrderLine
from edge.dsp.signals import Frame
from edge.machine import GENERATOR
from tests.support.simulated import DOUBLY_FED

PER_REV = 16
LINES = [OrderLine("one", 1.0, 0.04), OrderLine("two", 2.0, 0.005)]


def frame_of(modulation, speed_hz=10.0):
    """As the framer scales it: a cosine of depth a gives a peak of a."""
    window = np.hanning(len(modulation) + 1)[:-1]
    spectrum = np.fft.rfft(modulation * window, 100 * PER_REV) * 2 / window.sum()
    revs = len(modulation) / PER_REV
    speeds = np.array([speed_hz])
    return Frame(GENERATOR, 100, revs, 0, 1, speed_hz, speeds, 50, 1, 3, spectrum, spectrum)


def measure(modulation):
    frame = frame_of(modulation)
    return LineWindows(LINES, 4.0, frame).measure(np.abs([frame.amplitude[:401]]) ** 2)


@pytest.mark.parametrize("revs", [8, 12, 40, 100])
@pytest.mark.parametrize("order", [0.97, 1.0, 1.025])
def test_a_level_is_the_depth_whatever_the_length_and_the_slip(revs, order):
    angle = 2 * np.pi * np.arange(revs * PER_REV) / PER_REV
    level = measure(0.01 * np.cos(order * angle)).level[0]
    assert level[0] == pytest.approx(0.01, rel=0.02)
    assert level[1] < 2e-5


@pytest.mark.parametrize("revs", [10, 100])
def test_noise_passes_its_limit_no_more_often_than_asked(revs):
    rng = np.random.default_rng(revs)
    readings = [measure(rng.normal(size=revs * PER_REV)) for _ in range(2000)]
    over = np.mean([r.level > r.noise_limit(0.01) for r in readings], axis=0)
    assert (over <= 0.01).all()
    assert np.mean([r.level > r.noise_limit(0.01) / 2 for r in readings]) > 0.01


@pytest.mark.parametrize(("rpm", "clear"), [(1350, [1, 0]), (1200, [0, 0]), (1440, [0, 0])])
def test_lines_under_slip_sidebands_or_the_grid_frequency_are_set_aside(rpm, clear):
    # The shaft's speed is twice the slip frequency at 1200 rpm, and twelve times at 1440.
    frame = frame_of(np.zeros(100 * PER_REV), rpm / 60)
    lines = [LINES[0], OrderLine("grid", 3000 / rpm, 0.005)]
    rivals = electrical(DOUBLY_FED).orders(GENERATOR, frame.running(DOUBLY_FED))
    assert LineWindows(lines, 4.0, frame).clear_of(rivals).tolist() == clear
