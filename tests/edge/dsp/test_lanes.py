"""A source without a speed of its own is given the angle of another's."""

import numpy as np
import pytest

from edge.dsp.lanes import Feed, Lanes
from edge.machine import Channel, Machine
from tests.support.two_hats import revs

CURRENTS = tuple(Channel(name, "current") for name in "abc")
MACHINE = Machine("T", (900, 1800), (Channel("v", "vibration"), *CURRENTS), "synchronous", 3)
# Each source's rate, when it began, and the true seconds in one of its own.
CLOCKS = {"amps": (1000, 0.0, 1.0), "shakes": (500, 0.37, 1.003)}


def blocks(name, size, until_s):
    rate_hz, start_s, pace = CLOCKS[name]
    for first in range(0, until_s * rate_hz, size):
        times_s = start_s + pace * np.arange(first, first + size) / rate_hz
        samples = np.cos(2 * np.pi * (3 * revs(times_s) - np.c_[: 3 if name == "amps" else 1] / 3))
        yield name, samples, False, 0.0, times_s[-1] + pace / rate_hz, pace


def followed(sizes, amps_until_s=20):
    lanes = Lanes(MACHINE, [Feed("shakes", 500, (0,)), Feed("amps", 1000, (1, 2, 3))])
    lanes.start({"amps": [], "shakes": []})
    both = [*blocks("amps", sizes[0], amps_until_s), *blocks("shakes", sizes[1], 20)]
    taken = (pair for block in sorted(both, key=lambda b: b[4]) for pair in lanes.feed_one(*block))
    return [hop for lane, hop in taken if lane.name == "shakes"]


@pytest.mark.parametrize("sizes", [(250, 125), (4000, 50), (100, 2000)])
def test_the_angle_is_that_of_the_same_moment_whatever_the_clocks_and_the_blocks(sizes):
    hops = followed(sizes)
    assert len(hops) >= 17
    for hop in hops[1:]:
        true = revs(0.37 + 1.003 * hop.rotation.times_s)
        np.testing.assert_allclose(
            hop.rotation.revs - hop.rotation.revs[0], true - true[0], atol=2e-3
        )
        assert hop.track.amplitude_a == pytest.approx(1, abs=0.01)
        assert hop.running


def test_a_leader_that_falls_silent_holds_nobody_up_and_no_angle_is_made_up():
    hops = followed((250, 125), amps_until_s=5)
    assert hops[-1].end_s >= 13
    assert [bool(hop.rotation) for hop in hops] == [True] * 3 + [False] * (len(hops) - 3)
    assert 'source "amps"' in hops[-1].trouble
    assert hops[-1].running is None
