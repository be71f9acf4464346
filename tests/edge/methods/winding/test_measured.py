"""The doubly-fed rig's smallest shorts."""

import numpy as np
import pytest

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from edge.machine import Machine
from edge.offline.analysis import analyze
from tests.support.learned import found, learned
from tests.support.plain import ArraySource
from tests.support.simulated import THREE_CURRENTS

RIG = Machine("rig", (1050, 1950), THREE_CURRENTS, "doubly-fed", 2, 50, grid_unbalance_percent=0)
INPUTS = [Input(name=f"i{number}", kind="current", input=number) for number in (1, 2, 3)]


def records(shared, pattern):
    paths = sorted((shared / "recordings/dfig").glob(pattern))
    return [RecordingSource(path, INPUTS, None) for path in paths]


def with_negative_sequence(record, peak_a, degrees):
    rate_hz = record.open()
    currents = np.hstack([block.samples for block in iter(record.read, None)])
    record.close()
    axes = np.exp(2j * np.pi / 3 * np.arange(3))
    spectrum = np.fft.fft(2 / 3 * axes @ currents)
    hz = np.fft.fftfreq(len(spectrum), 1 / rate_hz)
    fundamental = np.fft.ifft(spectrum * (abs(hz - hz[abs(spectrum).argmax()]) < 10))
    backward = fundamental.conj() / abs(fundamental)
    wanted = peak_a * np.exp(1j * np.radians(degrees) * np.sign(hz[abs(spectrum).argmax()]))
    added = (wanted - np.mean(2 / 3 * axes @ currents / backward)) * backward
    return ArraySource(currents + np.outer(axes.conj(), added).real, rate_hz)


@pytest.mark.parametrize("more", [[], [(0.020, -78)], [(0.020, -78), (0.022, -148)]])
def test_healthy_records_at_any_angle_leave_two_and_four_turns_in_sight(shared, more):
    (light,) = records(shared, "h_1*_1000w*")
    healthy = records(shared, "h_1*000w*") + [with_negative_sequence(light, *it) for it in more]
    baselines = learned(RIG, healthy)
    for short in records(shared, "sf_[24]t*"):
        assert found(analyze(short, RIG, baselines=baselines)) == {("stator_winding", "stator")}
    for record in healthy:
        assert not found(analyze(record, RIG, baselines=baselines))
