"""The share of the running time in which an accelerometer's signal is unfit to judge."""

from dataclasses import replace

from edge.dsp.signals import Hop
from edge.dsp.vibration.accelerometer import Trouble
from edge.faults import SENSOR
from edge.findings import Subject
from edge.methods.base import Observation

SENSOR_S = 30.0
FAILED_SHARE = 1 / 3  # of that time, for a finding on the sensor

SYMPTOMS: dict[Trouble, str] = {
    "invalid": "gives values that are not numbers",
    "silent": "is silent while the shaft turns",
    "saturated": "is saturated",
    "intermittent": "cuts out",
}


class Health:
    def __init__(self, channel: str, shows_stops: bool) -> None:
        self._channel = channel
        self._shows_stops = shows_stops
        self._examined_s = self._failed_s = self._since_s = 0.0
        self._failure: Trouble = "silent"
        self._judged = False

    def update(self, hop: Hop, trouble: Trouble | None, doubtful: bool) -> list[Observation]:
        """`doubtful`: the signal is well formed, but may be only noise."""
        turning = hop.running or (self._shows_stops and hop.rotation is not None)
        # A standing machine's signal is quiet, and rests on the converter's steps.
        unsure = trouble in ("silent", "intermittent") or (self._shows_stops and not trouble)
        if turning or not unsure:
            if not self._examined_s:
                self._since_s = hop.start_s
            self._examined_s += hop.end_s - hop.start_s
            if trouble:
                self._failed_s += hop.end_s - hop.start_s
                self._failure = trouble
        least_s = (1e-9 if self._judged else 0.5) if hop.final else SENSOR_S
        if self._examined_s < least_s:
            return []
        share = self._failed_s / self._examined_s
        scrap = self._judged and self._examined_s < SENSOR_S
        self._examined_s, self._failed_s, self._judged = 0.0, 0.0, True
        sound = Observation(Subject(SENSOR, self._channel), self._since_s, hop.end_s)
        if share < FAILED_SHARE or scrap:
            return [] if share or doubtful else [sound]
        problem = self._failure
        seen, cause = f"{self._channel} {SYMPTOMS[problem]}", f"vibration {problem}"
        return [replace(sound, score=1.0, seen=seen, cause=cause, evidence={"problem": problem})]
