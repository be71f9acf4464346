"""The doubly-fed rig's smallest shorts."""

from drivers.sources.base import Input
from drivers.sources.recording import RecordingSource
from edge.machine import Machine
from edge.offline.analysis import analyze
from tests.support.learned import found, learned
from tests.support.simulated import THREE_CURRENTS

RIG = Machine("rig", (1050, 1950), THREE_CURRENTS, "doubly-fed", 2, 50, grid_unbalance_percent=0)
INPUTS = [Input(name=f"i{number}", kind="current", input=number) for number in (1, 2, 3)]


def test_a_baseline_across_speeds_and_loads_finds_two_and_four_turns(shared):
    def records(pattern):
        paths = sorted((shared / "recordings/dfig").glob(pattern))
        return [RecordingSource(path, INPUTS, None) for path in paths]

    baselines = learned(RIG, records("h_1*000w*"))
    named = [found(analyze(short, RIG, baselines=baselines)) for short in records("sf_[24]t*")]
    assert named == [{("stator_winding", "stator")}] * 3
