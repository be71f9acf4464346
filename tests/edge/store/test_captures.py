import numpy as np
import pytest

from drivers.errors import RunError
from edge.alarms.book import AlarmBook
from edge.machine import Channel
from edge.store.captures import RING_BYTES, Ring, read_captures, write_capture
from tests.support.service import finding

CHANNELS = (Channel("ia", "current", 10.0), Channel("ib", "current"))


def raised(time_s):
    return AlarmBook().judge([finding(time_s=time_s)], "measured")[0]


def feed(ring, start, stop, block):
    """At 100 Hz, each sample's value being its number. Returns the captures that complete."""
    done = []
    for first in range(start, stop, block):
        numbers = np.arange(first, min(first + block, stop), dtype=float)
        ring.add(np.stack([numbers, -numbers]), (numbers[-1] + 1) / 100)
        done += ring.take()
    return done


@pytest.mark.parametrize("block", [1, 25, 37, 100])
def test_a_capture_surrounds_its_event(tmp_path, block):
    ring, event = Ring(CHANNELS, 100.0), raised(50.0)
    feed(ring, 0, 5000, block)
    ring.trigger(event)
    ((alarm, capture),) = feed(ring, 5000, 6000, block)
    write_capture(tmp_path, alarm, capture)
    (stored,) = read_captures(tmp_path, alarm)
    assert 30 <= stored.start_s < 31 and stored.event_s == 50 and stored.scales == [10, 1]
    expected = round(stored.start_s * 100) + np.arange(2200)
    assert stored.samples.dtype == np.float32
    np.testing.assert_array_equal(stored.samples, [expected, -expected])


def test_no_capture_spans_a_gap():
    ring = Ring(CHANNELS, 100.0)
    feed(ring, 0, 300, 100)
    ring.trigger(raised(3.0))
    assert ring.take(cut=True)[0][1].samples.shape == (2, 300)
    ring.trigger(raised(10.0))
    ((_, capture),) = feed(ring, 900, 1300, 100)
    assert capture.samples[0].tolist() == list(range(900, 1200))


def test_the_ring_is_bounded_at_any_rate():
    ring = Ring(CHANNELS, 1e6)
    ring.trigger(raised(0.5))
    ring.add(np.full((2, 10**6), 1e300), 1.0)
    assert ring.take()[0][1].samples.nbytes == RING_BYTES


def test_a_damaged_capture_gets_a_message(tmp_path):
    ring, event = Ring(CHANNELS, 100.0), raised(0.0)
    ring.trigger(event)
    write_capture(tmp_path, *feed(ring, 0, 300, 100)[0])
    (path,) = (tmp_path / "captures").iterdir()
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(RunError, match="cannot read this waveform"):
        read_captures(tmp_path, event.alarm)
