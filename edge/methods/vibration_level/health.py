"""The share of the running time in which an accelerometer's signal is unfit to judge."""

from dataclasses import replace

from edge.dsp.signals import Hop
from edge.dsp.vibration.accelerometer import Trouble
from edge.faults import SENSOR
from edge.findings import Subject
from edge.methods.base import Observation

SENSOR_S = 30.0
FAILED_SHARE = 0.35  # of that time, for a finding; one of the level meter's steps is not enough

SYMPTOMS = {
    "invalid": "gives values that are not numbers",
    "silent": "is silent while the turbine runs",
    "lifeless": "hears nothing of the machine while the turbine runs",
    "saturated": "is saturated",
    "intermittent": "cuts out",
}


class Health:
    def __init__(self, channel: str) -> None:
        self._channel = channel
        self._examined_s = self._failed_s = self._since_s = 0.0
        self._problem = ""
        self._judged = False

    def add(self, hop: Hop, trouble: Trouble | None) -> None:
        # A standing machine's signal is quiet, and rests on the converter's steps.
        quiet = trouble in ("silent", "intermittent")
        if (
            hop.running
            or trouble in ("invalid", "saturated")
            or (hop.running is None and not quiet)
        ):
            if not self._examined_s:
                self._since_s = hop.start_s
            self._examined_s += hop.end_s - hop.start_s
            if trouble:
                self.fail(trouble, hop.end_s - hop.start_s)

    def fail(self, problem: str, seconds: float) -> None:
        self._problem, self._failed_s = problem, self._failed_s + seconds

    def observe(self, hop: Hop, doubtful: bool) -> list[Observation]:
        """`doubtful`: the signal is well formed, but may be only noise."""
        least_s = (1e-9 if self._judged else 0.5) if hop.final else SENSOR_S
        if self._examined_s < least_s:
            return []
        share = self._failed_s / self._examined_s
        scrap = self._judged and self._examined_s < SENSOR_S
        self._examined_s, self._failed_s, self._judged = 0.0, 0.0, True
        sound = Observation(Subject(SENSOR, self._channel), self._since_s, hop.end_s)
        if share < FAILED_SHARE or scrap:
            return [] if share or doubtful else [sound]
        problem = self._problem
        seen, cause = f"{self._channel} {SYMPTOMS[problem]}", f"vibration {problem}"
        return [replace(sound, score=1.0, seen=seen, cause=cause, evidence={"problem": problem})]
